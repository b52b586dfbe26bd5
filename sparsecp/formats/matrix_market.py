"""Matrix Market files. One holds one matrix, so a problem that we write has sibling files for the rest."""

import dataclasses
import os
import re
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecp.formats import stored
from sparsecp.formats.text.numerals import Rows, check_ending, plain, shown
from sparsecp.formats.text.surplus import refuse_surplus
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.text.source import Source

_BANNER = re.compile(rb"\s*+%%?[ \t]*matrix[ \t]?market(.*)", re.IGNORECASE)
_SIZE_LINE = re.compile(rb"^[ \t]*+[^\s%].*\n?", re.MULTILINE)
_STAMP = re.compile(rb"% ?sparsecp format_version=(\d{1,9})(?: siblings=([a-z_,]+))?", re.IGNORECASE)
_VALUES_IN_FIELD = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SIGN_OF_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_BANNER_WORDS = (("matrix", "vector"), ("coordinate", "array"), _VALUES_IN_FIELD, _SIGN_OF_MIRROR)


def has_banner(source: Source) -> bool:
    """Whether the file calls itself Matrix Market."""
    return _BANNER.match(source.opening().encode()) is not None


def read_matrix(source: Source, *, finite: bool = True) -> Any:
    """Return a CSR array for a coordinate file, and a dense array for an array file."""
    text = source.utf8()
    (kind, layout, field, symmetry), banner_end = _banner(source, text)
    size_line = _SIZE_LINE.search(text, banner_end)
    if size_line is None:
        raise source.error("the file ends before the line with its size", text.rstrip().count(b"\n") + 1)
    if stamp := _STAMP.search(text, 0, size_line.start()):
        stored.check_version(source, int(stamp[1]))
    line = text.count(b"\n", 0, size_line.start()) + 1
    axes, sparse, sign = 1 + (kind == "matrix"), layout == "coordinate", _SIGN_OF_MIRROR[symmetry]
    refuse_surplus(source, size_line[0], 3, "the size is a few numbers")
    header = Rows(source, size_line[0], axes + sparse, comments=True, line_of=lambda _: line)
    if not header.values.size:
        raise source.error("expected the size of the matrix", line)
    sizes = [int(header.integers(k, "a size")[0]) for k in range(axes + sparse)]
    rows, columns = shape = stored.check_shape(source, "the matrix", (*sizes[:axes], 1)[:2], line)
    if sign and rows != columns:
        raise source.error(f"a {symmetry} matrix must be square, but this is {rows} × {columns}", line)
    count = sizes[-1] if sparse else rows * (rows + sign) // 2 if sign else rows * columns
    if count > len(text):
        raise source.error(f"{count} entries cannot fit in {len(text)} bytes; is the file cut short?", line)

    first_value = axes if sparse else 0
    width = first_value + _VALUES_IN_FIELD[field]
    refuse_surplus(source, text, count * width, f"the header promises {count} entries")
    body = Rows(source, text, width, start=size_line.end(), comments=True)
    if (found := len(body.values)) != count:
        cause = "is it cut short?" if found < count else "the rest begin here"
        raise body.error(f"the header promises {count} entries, but the file has {found}; {cause}", count)
    check_ending(source, text)
    values = _values(body, first_value, field, finite)
    if not sparse:
        return _dense(values, shape, sign)
    row = body.integers(0, "the row", 1, rows) - 1
    column = body.integers(1, "the column", 1, columns) - 1 if axes == 2 else np.zeros_like(row)
    if sign:
        _check_triangle(body, row, column, values, symmetry)
    del body, text, size_line, stamp  # together they are three times the size of the matrix
    return _sparse(row, column, values, shape, sign)


def read_parts(source: Source, given: Collection[str] = ()) -> stored.LinearParts:
    """Read M, and the sibling files that its header names, except those `given` otherwise."""
    parts = stored.LinearParts(read_matrix(source))
    stamp = _STAMP.search(source.opening().encode())
    siblings = (stamp[2] or b"").decode().lower().split(",") if stamp else []
    for name in stored.PARTS:
        if name in siblings and name not in given:
            candidates = _sibling_candidates(Path(source.path), name)
            path = next((path for path in candidates if path.exists()), None)
            if path is None:
                raise source.error(f"its {name} was written to {candidates[0]}, which is missing")
            with Source(path, source.max_bytes, expected_bytes=source.size) as file:
                parts = dataclasses.replace(parts, **{name: read_matrix(file, finite=name == "q")})
    return parts


def sibling(path: Path, name: str) -> Path:
    """Where the part called `name` goes when M goes to `path`."""
    return path.with_name(f"{path.stem}_{name}{path.suffix}")


def siblings_present(path: Path) -> list[Path]:
    """The files beside `path` that reading it may open too."""
    candidates = (file for name in stored.PARTS for file in _sibling_candidates(path, name))
    return [file for file in candidates if os.path.exists(file)]


def write_matrix(path: Path, matrix: Any, note: str = "") -> None:
    """Write a sparse matrix, a dense one or a vector at full precision, with `note` after the version."""
    import scipy.io

    comment = f" sparsecp format_version={stored.FORMAT_VERSION} {note}".rstrip()
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    with path.open("wb") as file:
        if 0 in matrix.shape:  # SciPy's writer hangs or crashes on an empty array
            size = f"{matrix.shape[0]} {matrix.shape[1]}"
            file.write(f"%%MatrixMarket matrix array real general\n%{comment}\n{size}\n".encode())
        else:
            scipy.io.mmwrite(file, matrix, comment=comment, field="real", symmetry="general")


def _sibling_candidates(path: Path, name: str) -> list[Path]:
    if path.suffix.lower() not in (".gz", ".bz2", ".xz"):
        return [sibling(path, name)]
    unpacked = sibling(path.with_suffix(""), name)
    return [unpacked.with_name(unpacked.name + path.suffix), unpacked]


def _banner(source: Source, text: bytes) -> tuple[list[str], int]:
    banner = _BANNER.match(text)
    example = "'%%MatrixMarket matrix coordinate real general'"
    if banner is None:
        raise source.error(f"a Matrix Market file must begin with a line like {example}", 1)
    line = text.count(b"\n", 0, banner.end()) + 1
    words = plain(banner[1]).decode(errors="replace").lower().split()
    if len(words) != len(_BANNER_WORDS):
        raise source.error(f"the banner must have five words, as in {example}", line)
    for word, known in zip(words, _BANNER_WORDS, strict=True):
        if word not in known:
            raise source.error(f"the banner has {shown(word.encode())} for one of {', '.join(known)}", line)
    if words[1:3] == ["array", "pattern"]:
        raise source.error("an array cannot be a pattern", line)
    return words, banner.end()


def _values(body: Rows, column: int, field: str, finite: bool) -> Vector:
    if field == "pattern":
        return np.ones(len(body.values))
    if field == "complex" and (imaginary := body.values[:, column + 1] != 0).any():
        raise body.error("this entry is complex; only real problems can be solved", int(imaginary.argmax()))
    return body.numbers(column, "an entry", finite=finite).copy()


def _check_triangle(body: Rows, row: Vector, column: Vector, values: Vector, symmetry: str) -> None:
    above, below = row < column, row > column
    if above.any() and below.any():
        # Mirroring would double a pair that is stored twice, and keeping one of them would be a guess.
        pair = np.minimum(row, column).astype(np.int64) * (int(max(row.max(), column.max())) + 1)
        pair += np.maximum(row, column)
        if (twice := above & np.isin(pair, pair[below])).any():
            raise body.error(
                f"a {symmetry} file stores one triangle, but this entry's mirror image is there too;"
                " if the file holds the whole matrix, write 'general' in its banner",
                int(twice.argmax()),
            )
    if symmetry == "skew-symmetric" and (diagonal := (row == column) & (values != 0)).any():
        oddity = body.error(
            "a skew-symmetric matrix has a diagonal entry; it is kept", int(diagonal.argmax())
        )
        warnings.warn(str(oddity), stacklevel=2)


def _sparse(row: Vector, column: Vector, values: Vector, shape: tuple[int, int], sign: int) -> Matrix:
    if sign:
        off = row != column
        row, column = np.concatenate([row, column[off]]), np.concatenate([column, row[off]])
        values = np.concatenate([values, sign * values[off]])
    return sp.csr_array((values, (row, column)), shape=shape)


def _dense(values: Vector, shape: tuple[int, int], sign: int) -> Vector:
    if not sign:
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape)
    column, row = np.triu_indices(shape[0], k=int(sign < 0))
    matrix[column, row] = sign * values
    matrix[row, column] = values
    return matrix
