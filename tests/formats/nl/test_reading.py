"""What an .nl file means, and what is said of one that cannot be solved."""

import csv
import gzip

import numpy as np
import pytest
from nl_files import nl_text, written

from sparsecp import LCP, NCP, Solver, read, solve
from sparsecp.cli import main
from sparsecp.formats import FormatError, read_vector, write_problem

# x₀ ≥ 0 ⟂ x₀² + x₁ − 5, and the equation exp(x₁ − 1) = 1 through a defined variable: x = (2, 1).
SMALL = {
    "trees": ["o54 3 o5 v0 n2 v1 n-5", "v2"],
    "ranges": ["5 1 1", "4 1"],
    "bounds": ["2 0", "3"],
    "start": [1, 0.5],
    "defined": ["o44 o1 v1 n1"],
}


def test_rows_go_to_their_variables_whatever_their_order(tmp_path):
    linear = [{2: 1}, {0: 2, 1: 1}, {1: 1}, {3: 1}]
    ranges, bounds = ["5 3 3", "5 2 1", "4 7", "5 1 4"], ["1 1", "3", "0 -1 2", "4 3"]
    problem = read(written(tmp_path, ["n-5", "o2 n3 o16 n1", "n0", "n9"], ranges, bounds, linear))
    assert isinstance(problem, LCP) and np.allclose(solve(problem).x, [-2, 7, 2, 3])


def test_the_start_picks_the_root(tmp_path):
    for start in -3, 3:
        problem = read(written(tmp_path, ["o5 v0 n2"], ["4 4"], ["3"], start=[start]))
        assert isinstance(problem, NCP) and np.allclose(Solver(problem).solve().x, np.sign(start) * 2)
        assert np.allclose(solve(problem, x0=[-start]).x, -np.sign(start) * 2)


def test_a_fixed_variable_takes_an_undefined_row_with_it(tmp_path):
    path = written(tmp_path, ["o43 v0", "o0 o39 v0 o1 o44 v1 n2"], ["5 1 1", "5 1 2"], ["4 0", "2 0"])
    result = solve(read(path))
    assert result.success and np.allclose(result.x, [0, np.log(2)])


@pytest.mark.parametrize(
    ("tree", "row", "bounds", "answer"),
    [
        ("o1 n4 o5 v0 n2", "4 0", "2 0", 2),
        ("o1 n4 o2 n2 v0", "4 0", "2 0", 2),
        ("o0 n4 o5 v0 n2", "4 0", "2 0", None),
        ("o0 n4 v0", "4 0", "2 0", None),
        ("o0 n4 v0", "4 0", "4 1", None),
        ("o1 v0 n4", "5 1 1", "0 0 1", None),
        ("o1 o5 v0 n3 n4", "5 1 1", "0 0 1", None),
        ("o1 v0 n4", "5 3 1", "0 0 1", 1),
    ],
)
def test_a_bound_that_no_condition_states_excuses_no_row(tree, row, bounds, answer, tmp_path):
    result = solve(read(written(tmp_path, [tree], [row], [bounds], start=[0.5])))
    assert result.status == ("solved" if answer else "stalled")
    assert np.allclose(result.x, answer) if answer else "bound" in result.message


def test_such_a_bound_is_not_lost_in_another_format(tmp_path):
    with pytest.raises(ValueError, match="cannot keep bounds .* variable 0"):
        write_problem(tmp_path / "p.npz", read(written(tmp_path, ["o0 n4 v0"], ["4 0"], ["2 0"])))
    write_problem(tmp_path / "p.npz", read(written(tmp_path, ["o0 n4 v0"], ["5 1 1"], ["2 0"])))
    assert read(tmp_path / "p.npz").q == 4


def test_depth_is_no_limit(tmp_path):
    chain = [f"o0 v{k} n1" for k in range(3000)]
    problem = read(written(tmp_path, ["o16 " * 300_000 + "o44 v3000"], ["4 1"], ["3"], defined=chain))
    assert problem.f(np.array([-3000.0])) == 0 and problem.jac(np.array([-3000.0]))[0, 0] == 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"more": "O0 0\no41\nv0", "objectives": 1}, "objective to optimize"),
        ({"more": "O0 0\nn0\nG0 1\n0 1", "objectives": 1}, "objective to optimize"),
        ({"integers": 1}, "no integer variables, but the model has price"),
        ({"more": "F0 1 -1 gamma"}, "imported function 'gamma'"),
        ({"ranges": ["5 1 1", "2 1"]}, "inequality in balance"),
        ({"ranges": ["5 1 1", "3"]}, "No equation is left for price"),
        ({"ranges": ["5 1 1", "5 1 1"]}, "output is complementary to profit and balance"),
        ({"ranges": ["5 1 3", "4 1"]}, "line 30: the variable, counted from 1, cannot be 3"),
        ({"trees": ["o57 v0 n1", "v2"]}, "line 17: o57 is round"),
        ({"trees": ["o2 v0", "v2"]}, "line 16: the expression has too few"),
        ({"trees": ["o54 999999999999 v0", "v2"]}, "line 18: the number of operands"),
        ({"trees": ["n1,5", "v2"]}, "line 17: expected a number"),
        ({"defined": ["o44 v2"]}, "line 13: this variable is used before"),
    ],
)
def test_refusals_name_the_cause(change, words, tmp_path):
    (tmp_path / "model.col").write_text("output\nprice\n")
    (tmp_path / "model.row").write_text("profit\nbalance\n")
    with pytest.raises(FormatError, match=words):
        read(written(tmp_path, **SMALL | change))


def test_names_reach_the_csv_file_as_text(tmp_path):
    (tmp_path / "model.col").write_text('x["é",2%]\n=1+1\n', encoding="utf-8")
    assert main(["solve", written(tmp_path, **SMALL), "-q", "-o", tmp_path / "x.csv"]) == 0
    with (tmp_path / "x.csv").open(encoding="utf-8") as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["x['é',2%]", "'=1+1"]
    assert np.allclose(read_vector(tmp_path / "x.csv"), [2, 1])


def test_names_of_another_model_are_not_used(tmp_path):
    (tmp_path / "model.col").write_text("x\n")
    with pytest.warns(UserWarning, match="model.col is not used"):
        read(written(tmp_path, **SMALL))


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace("\n", "\t# Größe F1 2 3 x_1\n\n").encode("latin-1"),
        lambda text: text.replace("\nr\n", "\nS4 1 scaling_factor\n0 2.5\n  r \n").encode("utf-8-sig"),
        lambda text: gzip.compress(text.rstrip().encode()),
    ],
)
def test_however_it_was_saved(saved, tmp_path):
    (tmp_path / "model").write_bytes(saved(nl_text(**SMALL)))
    assert np.allclose(solve(read(tmp_path / "model")).x, [2, 1])


def test_every_cut_is_noticed(tmp_path):
    lines = nl_text(**SMALL).splitlines(keepends=True)
    for count in range(len(lines)):
        (tmp_path / "model.nl").write_text("".join(lines[:count]))
        with pytest.raises(FormatError):
            read(tmp_path / "model.nl")


def test_damaged_files_are_read_or_refused(tmp_path):
    rng, whole, refused = np.random.default_rng(0), nl_text(**SMALL).replace("\n", " \n ").split(" "), 0
    strangers = [
        *whole,
        "",
        "-1",
        "1e400",
        "nan",
        "0.5",
        "9" * 30,
        "o",
        "v9",
        "o11",
        "\0",
        "é",
        "V2",
        "h3:abc",
    ]
    for _ in range(1500):
        words = list(whole)
        for at in rng.integers(len(words), size=rng.integers(1, 3)):
            words[at] = strangers[rng.integers(len(strangers))]
        (tmp_path / "model.nl").write_text(" ".join(words), encoding="utf-8")
        try:
            problem = read(tmp_path / "model.nl")
        except FormatError:
            refused += 1
        else:
            assert problem.jac(np.ones(problem.n)).shape == (problem.f(np.ones(problem.n)).size,) * 2
    assert 700 < refused < 1500


def test_special_ordered_sets_are_refused(tmp_path):
    with pytest.raises(FormatError, match="line 26: the model has special ordered sets"):
        read(written(tmp_path, **SMALL, more="S0 2 sosno\n0 1\n1 1"))
