import gzip
import tracemalloc

import numpy as np
import pytest

import sparsecp
from sparsecp.formats import FormatError

pytestmark = pytest.mark.filterwarnings("error")

M = [[4.5, 0, 1], [2, 5, 0], [0, 0, 6]]
BANNER = "CSparse Version 3.1.9, May 4, 2016.\n"
STORAGES = {
    "dense": "0 3 3\n3 3\n4.5 2 0\n0 5 0\n1 0 6\n",
    "blocks": "1 3 3\n3\n2 2\n2 3\n2 3\n3 3\n0 2 3\n0 1 1\n0\n4.5 2 0 5\n1\n1 0\n2\n6\n",
    "triplets": f"2 3 3\n1\n{BANNER}triplet: 3-by-3, nzmax: 9 nnz: 5\n"
    "0 0 : 4.5\n0 2 : 1\n1 0 : 2\n1 1 : 5\n2 2 : 6\n",
    "columns": f"2 3 3\n2\n{BANNER}3-by-3, nzmax: 5 nnz: 5, 1-norm: 7\n"
    "col 0 : locations 0 to 1\n0 : 4.5\n1 : 2\ncol 1 : locations 2 to 2\n1 : 5\n"
    "col 2 : locations 3 to 4\n0 : 1\n2 : 6\n",
    "rows": f"2 3 3\n3\n{BANNER}csr: 3-by-3, nzmax: 5 nnz: 5, 1-norm: 7\n"
    "row 0 : locations 0 to 1\n0 : 4.5\n2 : 1\nrow 1 : locations 2 to 3\n0 : 2\n1 : 5\n"
    "row 2 : locations 4 to 4\n2 : 6\n",
}
LCP = f"3\n{STORAGES['dense']}-1 2 -3\n"
# One equality and two inequalities: A, B, C, D, a, b.
FOUR_BLOCKS = "4.5\n5 0\n0 6\n0 1\n2\n0\n-1\n2 -3\n"


def read(tmp_path, contents, kind="lcp", **options):
    (tmp_path / "p.dat").write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return sparsecp.read(tmp_path / "p.dat", format=f"siconos-{kind}", **options)


@pytest.mark.parametrize("storage", STORAGES)
def test_every_storage_and_spelling_gives_the_same_problem(tmp_path, storage):
    text = f"3\n{STORAGES[storage]}-1 2 -3\n"
    for contents in [
        text,
        text + "\nA remark, 100% prose.",
        text.upper().replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        gzip.compress(text.replace("4.5", "0.45D+01").encode()),
        text.replace("4.5", "4,5"),
    ]:
        lcp = read(tmp_path, contents)
        assert lcp.M.toarray().tolist() == M and lcp.q.tolist() == [-1, 2, -3]


@pytest.mark.parametrize("storage", STORAGES)
def test_a_truncated_file_is_never_half_read(tmp_path, storage):
    whole = f"3\n{STORAGES[storage]}{-1:e} {2:e} {-300:e}"
    for length in range(len(whole)):
        with pytest.raises(FormatError):
            read(tmp_path, whole[:length])


def test_a_relay_problem_has_both_bounds(tmp_path):
    relay = read(tmp_path, LCP + "-1 -2 -inf\n1 2 3\n", "relay")
    assert relay.lower.tolist() == [-1, -2, -np.inf] and relay.upper.tolist() == [1, 2, 3]
    with pytest.raises(FormatError, match="use siconos-relay"):
        read(tmp_path, LCP + "-1 -2 -3\n1 2 3\nA relay.\n")


@pytest.mark.parametrize(
    ("text", "free"),
    [
        (f"1 1 1 2\n0 1 3\n0 1\n{LCP[2:]}{FOUR_BLOCKS}", [True, False, False]),
        (f"0 1 1 2\n{FOUR_BLOCKS}", [True, False, False]),
        (f"1 0 1 2\n0 1 2 3\n1 0 1\n{LCP[2:]}", [False, True, False]),
    ],
    ids=["both copies", "four blocks", "interleaved"],
)
def test_a_mixed_problem_keeps_the_order_of_its_variables(tmp_path, text, free):
    lcp = read(tmp_path, text, "mlcp")
    assert lcp.M.toarray().tolist() == M and lcp.q.tolist() == [-1, 2, -3]
    assert lcp.lower.tolist() == [-np.inf if is_free else 0 for is_free in free]


def test_copies_that_differ_are_refused(tmp_path):
    with pytest.raises(FormatError, match="copies of the problem differ"):
        read(tmp_path, f"1 1 1 2\n0 1 3\n0 1\n{LCP[2:]}{FOUR_BLOCKS.replace('4.5', '7')}", "mlcp")


def test_a_local_contact_problem_gives_its_normal_part(tmp_path):
    text = f"3 1\n{LCP[2:]}0.3\n"
    lcp = read(tmp_path, text, "contact", frictionless=True)
    assert lcp.M.toarray().tolist() == [[4.5]] and lcp.q.tolist() == [-1]
    whole = read(tmp_path, text, "contact")
    assert (whole.n, whole.mu.tolist(), whole.W[0, 0]) == (3, [0.3], 4.5)
    with pytest.raises(FormatError, match="contact 0 is -0.3"):
        read(tmp_path, text.replace("0.3", "-0.3"), "contact")
    assert read(tmp_path, text.replace("0.3", "0"), "contact").n == 1


def test_a_global_problem_is_recognized_even_when_its_mass_matrix_has_the_size_of_w(tmp_path):
    # A mass of 2 under a load of −6 rests on the floor, at a distance of 1: r = 6 − 2·1.
    text = "2 1\n0 2 2 2 2\n2 0 0 2\n0 2 2 2 2\n0 1 1 0\n0 -6\n1 0\n0.5\n"
    problem = read(tmp_path, text, "contact", frictionless=True)
    assert problem.forces(sparsecp.solve(problem).x) == pytest.approx([4])


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("lcp", LCP.replace("0 5 0", "0 five 0"), "line 5: 'five' is not a number"),
        ("lcp", LCP.replace("0 5 0", "0 nan 0"), "line 5: an entry of M must be a finite"),
        ("lcp", "2" + LCP[1:], "line 2: M must be square, 2 × 2, but is 3 × 3"),
        ("lcp", "3\n7 3 3\n", "line 2: the storage code of M must be"),
        ("lcp", "1000000 0 1000000 1000000 1000000 1000000\n1\n", "line 2: the file ends in M"),
        ("lcp", "9000000000 1 9000000000 9000000000\n", "raise max_bytes"),
        ("lcp", f"3\n{STORAGES['blocks'].replace('0 2 3', '0 3 2')}", "line 8: the block pointers"),
        ("lcp", f"3\n{STORAGES['triplets'].replace('2 2 :', '3 2 :')}", "line 10: the row must be"),
        ("relay", LCP, "line 7: the file ends in lower"),
        ("mlcp", f"1 0 2 1\n0 1 3\n0 1\n{LCP[2:]}", "1 equalities, but the header says 2"),
        ("contact", f"4 1\n{LCP[2:]}", "line 1: the dimension must be"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_faults_are_refused_with_file_line_and_cause(tmp_path, kind, text, message):
    with pytest.raises(FormatError, match=rf"p\.dat.*{message}"):
        read(tmp_path, text, kind)


@pytest.mark.parametrize("dimension", [3, 5])
def test_rolling_friction_is_refused_by_name(dimension, tmp_path):
    n = 2 * dimension
    numbers = " ".join(map(str, [*np.eye(n).ravel(), *-np.ones(n)]))
    with pytest.raises(FormatError, match="rolling friction"):
        read(tmp_path, f"{dimension} 2\n0 {n} {n}\n{n} {n}\n{numbers}\n0.3 0.3\n0.1 0.1\n", "contact")


def test_words_are_no_second_list_and_neither_is_a_flag(tmp_path):
    def text(count, ending):
        n = 3 * count
        numbers = " ".join(map(str, [*np.eye(n).ravel(), *-np.ones(n), *[0.3] * count]))
        return f"3 {count}\n0 {n} {n}\n{n} {n}\n{numbers}\n{ending}\n"

    assert read(tmp_path, text(2, "two spheres"), "contact").n == 6
    assert read(tmp_path, text(1, "1"), "contact").n == 3
    for count, ending in (1, "0.1"), (1, "0.1 1"), (2, "0.1 0.1 0"), (2, "0.1 0.1 two spheres"):
        with pytest.raises(FormatError, match="rolling friction"):
            read(tmp_path, text(count, ending), "contact")


def test_words_after_the_problem_are_not_even_split(tmp_path):
    contents = gzip.compress(LCP.encode() + b"10 " * 5_000_000)
    tracemalloc.start()
    try:
        assert read(tmp_path, contents).M.toarray().tolist() == M
        assert tracemalloc.get_traced_memory()[1] < 8 * 15e6
    finally:
        tracemalloc.stop()
