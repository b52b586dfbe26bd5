import itertools
import re

import numpy as np
import pytest
import scipy.sparse as sp

import sparsecp
from sparsecp.formats import FormatError, write_problem
from sparsecp.formats.text import tidy_rows

VALUE = r"-?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?"


@pytest.mark.parametrize(
    ("columns", "front", "pattern"),
    [(1, "", f" *{VALUE}"), (2, "", r" *\d+ +\d+"), (3, "7 ", rf" *\d+ +\d+ +{VALUE}")],
)
def test_exactly_the_tidy_lines_are_taken_and_read_as_python_reads_them(columns, front, pattern):
    sound = " ".join(["1"] * columns)
    for length in range(5):
        for characters in itertools.product("2 -+.e,", repeat=length):
            for line in {front + "".join(characters), front * 2 + "".join(characters)}:
                table = tidy_rows.parse(f"{line}\n{sound}\n".encode(), 0, columns)
                assert (table is not None) == bool(re.fullmatch(pattern, line)), line
                assert table is None or table[0].tolist() == [float(word) for word in line.split()], line


@pytest.mark.parametrize("value", ["1.5e-3.2", "1.5e3e2", "1.5e-3-2", "1.5D-03", "-1.5e+", "1.5e-3 4"])
def test_longer_faults_are_left_to_the_strict_reader(value):
    assert tidy_rows.parse(f"1 1 {value}\n".encode(), 0, 3) is None


def test_a_large_file_is_exact_and_a_fault_deep_inside_it_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(tidy_rows, "_BLOCK", 2**19)
    rng = np.random.default_rng(0)
    n = 60_000
    lcp = sparsecp.LCP(
        sp.diags_array(rng.normal(size=n) * 10.0 ** rng.integers(-300, 300, n)), rng.normal(size=n)
    )
    path = write_problem(tmp_path / "p.mtx", lcp)[0]
    back = sparsecp.read(path)
    assert (back.M != lcp.M).nnz == 0 and np.array_equal(back.q, lcp.q)

    lines = path.read_text().splitlines(keepends=True)
    lines[50_002] = "50000 50000 1.5D3\n"
    path.write_text("".join(lines))
    assert sparsecp.read(path).M.diagonal()[49_999] == 1500
    for line, message in {
        "1 1 1.5.2\n": "not a number",
        "0 1 1\n": "the row",
        "1 60001 1\n": "the column",
    }.items():
        lines[50_002] = line
        path.write_text("".join(lines))
        with pytest.raises(FormatError, match=f"line 50003: .*{message}"):
            sparsecp.read(path)
