import csv
import gzip

import numpy as np
import pytest
import scipy.io

from sparsecp.formats import FormatError, read_vector

pytestmark = pytest.mark.filterwarnings("error")

Q = [-1.5, 2.25, 30.0]
SPELLINGS = {
    "column": "-1.5\n2.25\n30\n",
    "no last line end": "-1.5\n2.25\n30",
    "blank lines": "\n\n-1.5\n\n  2.25\t\n30\n\n \n",
    "row": "-1.5 2.25\t30\n",
    "row with commas": "-1.5, 2.25,30\n",
    "row with semicolons": "-1,5;2,25;30\n",
    "row with decimal commas": "-1,5 2,25 30,0\n",
    "list": "[-1.5, 2.25, 30.]\n",
    "matlab column": "[-1.5; 2.25; 30];\n",
    "wrapped": "-1.5 2.25\n30\n",
    "heading": "q\n-1.5\n2.25\n30\n",
    "title and heading": "2024 load case, q\n=====\n\nLast für Träger [kN]\n-1.5\n2.25\n30\n",
    "title and empty row": 'Report\n""\nq\n-1.5\n2.25\n30\n',
    "comments": "# one\n% two\n-1.5 # three\n2.25\n30\n",
    "fortran": " -0.15D+01\n +0.225d1\n 3.D+01\n",
    "decimal commas": "-1,5\n2,25\n30\n",
    "decimal commas on every line": "-1,5\n2,25\n30,00\n",
    "decimal commas under a title": "Load, q\n-1,5\n2,25\n30,00\n",
    "quoted decimal commas": '"q"\n"-1,5"\n"2,25"\n"30,0"\n',
    "typographic": "\u22121.5\u00a0\n２．２５\n30\n",
    "empty cells around": ",,\n,-1.5,\n,2.25,\n,30,\n,,\n",
    "pandas": ",0\n0,-1.5\n1,2.25\n2,30.0\n",
    "pandas with a name": ",q\n0,-1.5\n1,2.25\n2,30.0\n",
    "r": '"q"\n"1" -1.5\n"2" 2.25\n"3" 30\n',
    "table": 'node,Q,remark\nA,-1.5,"left, top"\nB,2.25,\n\nC,30,fixed end\n',
    "european table": "sep=;\nlower;q\n0;-1,5\n0;2,25\n0;30\n",
    "table with spaces": "lower   q\n0 -1.5\n0\t2.25\n 0 30\n",
    "table with tabs": "q\tremark\n-1.5\tleft end\n2.25\t\n30\tno\n",
    "matrix market": "%%MatrixMarket matrix array real general\n3 1\n-1.5\n2.25\n30\n",
    "sparse row": "%%MatrixMarket matrix coordinate real general\n1 3 3\n1 3 30\n1 1 -1.5\n1 2 2.25\n",
    "vector object": "%%MatrixMarket vector coordinate real general\n3 3\n3 30\n1 -1.5\n2 2.25\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_vector(tmp_path, spelling):
    (tmp_path / "q.txt").write_text(SPELLINGS[spelling], encoding="utf-8")
    assert read_vector(tmp_path / "q.txt", 3, name="q").tolist() == Q


@pytest.mark.parametrize(
    ("text", "n", "message"),
    [
        ("1,5\n2,25\n", 2, "line 1: '1,5' is ambiguous"),
        ("1,5\n2,25\n", 4, "ambiguous"),
        ("1,5\n", None, "ambiguous"),
        ("1,234\n5\n", 2, "line 1: the comma in '1,234' is ambiguous"),
        ("1,234.5\n2,345.5\n", 2, "ambiguous"),
        ('2.5\n"1,234.5"\n', 2, "line 2: '1,234.5' has a comma"),
        ("1\n1\u00a0234\n", None, "line 2: .* is not a number"),
        ("1\n2\n3x\n", 3, "line 3: '3x' is not a number"),
        ("1.2.3\n2\n", None, "line 1: '1.2.3' is not a number"),
        ("1_000\n2\n", None, "line 1: '1_000' is not a number"),
        ("5%\n2\n", None, "line 1: '5%' is not a number"),
        ("#N/A\n2\n", None, "line 1: '#N/A' is not a number"),
        ("q\nn/a\n2\n", None, "line 2: 'n/a' is not a number"),
        ('q\n""\n2\n', None, "line 2: a cell is empty"),
        ("about 1.5\n2\n", None, "line 1: .* a title or a damaged number"),
        ("l.5\n2\n", 2, "line 1: .*'l.5' was taken for a title"),
        ("q\n1\n\nNaN\n", 2, "line 4: q must be a finite number"),
        ("1\n1e999\n", 2, "line 2: q must be a finite number"),
        ("1.5,,2.5\n", 2, "line 1: a cell is empty"),
        ("a,q\n1,2\n3,\n", 2, "line 3: expected 2 cells"),
        ("a,q\n1,2\n3,4,5\n", 2, "line 3: expected 2 cells"),
        ("q,q\n1,2\n", 1, "two columns"),
        ("5 6\n7 8\n", 4, "there are 2 columns"),
        ("x,y\n0.0,1.5\n1.0,0.0\n", 2, "the numbers are headed 'y'"),
        ("1\n2 3\n", None, "line 2: this line has 2 numbers"),
        ("1\n2\n", 3, "must have 3 entries, but the file holds 2"),
        ("", None, "no line holds"),
        ("1.000000e+02\n2.000000e+02\n3.000000e+0", 3, "line 3: .*cut short"),
    ],
)
def test_doubtful_text_is_refused_with_the_cause(tmp_path, text, n, message):
    (tmp_path / "q.csv").write_text(text, encoding="utf-8")
    with pytest.raises(FormatError, match=rf"q\.csv.*{message}"):
        read_vector(tmp_path / "q.csv", n, name="q")


def test_the_expected_length_settles_a_lone_comma(tmp_path):
    (tmp_path / "q").write_text("1,5\n")
    assert read_vector(tmp_path / "q", 1).tolist() == [1.5]
    assert read_vector(tmp_path / "q", 2).tolist() == [1, 5]


def test_a_last_number_far_shorter_than_the_others_is_taken_for_a_cut(tmp_path):
    (tmp_path / "q").write_text("0.123456789\n0.12345678901\n0.12")
    with pytest.raises(FormatError, match="line 3: .*cut short"):
        read_vector(tmp_path / "q")
    for values in np.random.default_rng(0).normal(size=(30, 20)).tolist():
        (tmp_path / "q").write_text("\n".join(map(str, values)))
        assert read_vector(tmp_path / "q").tolist() == values


def test_bounds_may_be_infinite(tmp_path):
    (tmp_path / "lower").write_text("-Inf\n0\n-INFINITY\n")
    assert read_vector(tmp_path / "lower", name="lower").tolist() == [-np.inf, 0, -np.inf]


def test_binary_files_hold_vectors_too(tmp_path):
    np.save(tmp_path / "a.npy", np.array(Q, dtype=">f4")[:, None])
    np.savez(tmp_path / "b.npz", Q)
    np.savez(tmp_path / "c.npz", q=Q, other=[1])
    scipy.io.savemat(tmp_path / "d.mat", {"rhs": Q})
    (tmp_path / "e.npy.gz").write_bytes(gzip.compress((tmp_path / "a.npy").read_bytes()))
    for path in tmp_path.iterdir():
        assert read_vector(path, 3, name="q").tolist() == Q


def test_an_array_named_as_one_bound_is_not_the_other(tmp_path):
    np.savez(tmp_path / "a.npz", upper=Q)
    scipy.io.savemat(tmp_path / "b.mat", {"ub": Q})
    for path in tmp_path.iterdir():
        assert read_vector(path, 3, name="upper").tolist() == Q
        with pytest.raises(FormatError, match="'lower' is missing; it holds 'u"):
            read_vector(path, 3, name="lower")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.eye(2), "one row or one column"),
        ([1, np.nan], r"x\[1\] is NaN"),
        ([1j], "complex"),
        (["a"], "real"),
    ],
)
def test_an_array_that_is_no_vector_is_refused(tmp_path, array, message):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(FormatError, match=rf"x\.npy.*{message}"):
        read_vector(tmp_path / "x.npy")


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("label", ["left\nend", 'a "b"\n\n7, 8; 9\n', "Träger\r\n#2", "50%\nload", "12\n13"])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_quoted_label_may_hold_line_breaks(mark, label, place, tmp_path):
    rows = [["node", "q", "note"], *([f"n{k}", value, "x"] for k, value in enumerate(Q))]
    rows[place][0] = rows[place][2] = label
    with (tmp_path / "q.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=mark).writerows(rows)
    assert read_vector(tmp_path / "q.csv", 3, name="q").tolist() == Q


def test_a_quoted_label_holds_no_comment(tmp_path):
    (tmp_path / "q.csv").write_text('"# by hand, once"\nnode,q\n"pier #1",1.5 # a comment\n"50 % load",-2\n')
    assert read_vector(tmp_path / "q.csv", 2, name="q").tolist() == [1.5, -2]


def test_far_too_many_empty_lines_are_refused(tmp_path):
    (tmp_path / "q.gz").write_bytes(gzip.compress(b"i,q\n0,1\n1,1\n" + b"\n" * 4_000_000))
    with pytest.raises(FormatError, match="4,000,003 lines would take"):
        read_vector(tmp_path / "q.gz", 2, name="q")


@pytest.mark.parametrize("between", [b" ", b",", b"\n", b"#\n"])
def test_far_too_many_numbers_are_refused_before_they_are_parsed(between, tmp_path):
    (tmp_path / "q.gz").write_bytes(gzip.compress((b"10" + between) * 4_000_000))
    with pytest.raises(FormatError, match="must have 2 entries, and the file's 4,000,000 values would take"):
        read_vector(tmp_path / "q.gz", 2, name="q")
