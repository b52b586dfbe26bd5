"""A small compressed file with far too many values is refused by their count alone."""

import gzip

import pytest
from needs import ROOT

import sparsecp
from sparsecp.formats import FormatError

MANY = 2_000_000
NET, TRIPS = (ROOT / "datasets" / f"town_{part}.tntp" for part in ("net", "trips"))
BANNER = b"%%MatrixMarket matrix coordinate real general\n"
NL_HEADER = b"g3 1 1 0\n1 1 0 0 1\n0 0\n0 0\n0 0 0\n0 0 0 1\n0 0 0 0 0\n1 0\n0 0\n0 0 0 0 0\n"
FILES = {
    "entries": (BANNER + b"2 2 2\n", b"1 1 1\n", lambda path: [path, [1, 1]]),
    "size": (BANNER, b"10 ", lambda path: [path, [1, 1]]),
    "wide spaces": (BANNER + b"2 2 2\n", "10\xa0".encode(), lambda path: [path, [1, 1]]),
    "controls": (BANNER + b"2 2 2\n", b"1\x1c", lambda path: [path, [1, 1]]),
    "nodes": (NL_HEADER + b"C0\n", b"n1\n", lambda path: [path]),
    "links": (NET.read_bytes(), b"10 ", lambda path: [path, TRIPS]),
    "trips": (TRIPS.read_bytes(), b"1 : 10; ", lambda path: [NET, path]),
    "nl": (NL_HEADER + b"k0\n", b"10\n", lambda path: [path]),
}


@pytest.mark.parametrize("name", FILES)
def test_the_count_is_named(name, tmp_path):
    head, repeated, arguments = FILES[name]
    (tmp_path / "file.gz").write_bytes(gzip.compress(head + repeated * MANY + b"\n", 6))
    with pytest.raises(FormatError, match=r"the file's \d,00\d,\d{3} values would take .* max_bytes"):
        sparsecp.read(*arguments(tmp_path / "file.gz"))


def test_as_many_as_the_header_promises_are_read(tmp_path):
    text = b"%%MatrixMarket matrix array real general\n1500 1500\n" + b"0\n" * 1500**2
    (tmp_path / "file.gz").write_bytes(gzip.compress(text, 6))
    assert sparsecp.read(tmp_path / "file.gz", [1] * 1500).n == 1500
