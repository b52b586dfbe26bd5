"""PETSc's binary files, of which each rank reads only its own rows.

A file is a sequence of objects, all big-endian. Integers have 4 bytes, or 8 from a build with 64-bit indices.

    matrix:  1211216, rows, columns, nonzeros, each row's length, the column indices, the values
    vector:  1211214, length, the values

PETSc's own loader meets a damaged file on one rank alone, and leaves the others waiting.
"""

import os
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.text.source import FormatError, PathLike

MATRIX, VECTOR = 1211216, 1211214
REAL = np.dtype(">f8")


def integer_type(path: PathLike) -> np.dtype[Any] | None:
    """The type of the integers in a PETSc binary file; None for any other file, or for no file."""
    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    with open(path, "rb") as file:
        head = file.read(8)
    for width in (4, 8):
        if head[:width] in (MATRIX.to_bytes(width), VECTOR.to_bytes(width)):
            return np.dtype(f">i{width}")
    return None


class BinaryFile:
    """Walks through the objects of a file, and reads parts of them. Nothing here is collective."""

    def __init__(self, path: PathLike) -> None:
        self._path, self._size, self._at = os.fspath(path), os.path.getsize(path), 0
        integer = integer_type(path)
        if integer is None:
            raise self.error("it is not a PETSc binary file")
        self._integer = integer

    def error(self, cause: str) -> FormatError:
        return FormatError(f"{self._path}: {cause}")

    @property
    def exhausted(self) -> bool:
        return self._at == self._size

    def _skip(self, kind: np.dtype[Any], count: int, what: str) -> int:
        """Step over `count` numbers, and return where they begin."""
        begin, self._at = self._at, self._at + count * kind.itemsize
        if self._at > self._size:
            raise self.error(
                f"it ends at byte {self._size}, within {what}, which needs {self._at}. "
                "It is truncated, or not in double precision"
            )
        return begin

    def _read(self, kind: np.dtype[Any], begin: int, part: range) -> Vector:
        numbers = np.fromfile(self._path, kind, len(part), offset=begin + part.start * kind.itemsize)
        return numbers.astype(kind.newbyteorder("="))

    def _header(self, mark: int, count: int, what: str) -> list[int]:
        def integers(count: int) -> list[int]:
            return list(
                map(int, self._read(self._integer, self._skip(self._integer, count, what), range(count)))
            )

        (found,) = integers(1)
        if found != mark:
            kinds = {MATRIX: "a matrix", VECTOR: "a vector"}
            raise self.error(
                f"{what} should begin at byte {self._at - self._integer.itemsize}, but there is "
                + kinds.get(found, "something else. It is damaged, or its numbers are not real doubles")
            )
        return integers(count)

    def begin_matrix(self) -> int:
        """Step over a matrix, and return its order."""
        n, columns, self.nonzeros = self._header(MATRIX, 3, "the matrix")
        if n != columns or n < 0:
            raise self.error(f"the matrix must be square, but has shape {(n, columns)}")
        if self.nonzeros < 0:
            raise self.error("the matrix is stored densely; write it from the type aij")
        self._n = n
        self._lengths_at = self._skip(self._integer, n, "the matrix")
        self._indices_at = self._skip(self._integer, self.nonzeros, "the matrix")
        self._values_at = self._skip(REAL, self.nonzeros, "the matrix")
        return n

    def row_pointers(self, rows: range) -> Vector:
        """Where these rows of the matrix begin and end, counted from the first of them."""
        lengths = self._read(self._integer, self._lengths_at, rows)
        if ((lengths < 0) | (lengths > self.nonzeros)).any():
            raise self.error("the matrix has a row of impossible length")
        return np.r_[0, np.cumsum(lengths, dtype=np.int64)]

    def rows(self, pointers: Vector, first_entry: int) -> Matrix:
        entries = range(first_entry, first_entry + int(pointers[-1]))
        indices = self._read(self._integer, self._indices_at, entries)
        if ((indices < 0) | (indices >= self._n)).any():
            raise self.error(f"the matrix has a column index outside 0 to {self._n - 1}")
        values = self._read(REAL, self._values_at, entries)
        return sp.csr_array((values, indices, pointers), shape=(pointers.size - 1, self._n))

    def vector(self, name: str, n: int, rows: range) -> Vector:
        """Step over a vector, and return these rows of it."""
        (length,) = self._header(VECTOR, 1, f"the vector {name}")
        if length != n:
            raise self.error(f"{name} must have {n} entries, but has {length}")
        return self._read(REAL, self._skip(REAL, n, f"the vector {name}"), rows)
