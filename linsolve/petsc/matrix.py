"""A PETSc matrix that works on NumPy vectors of this process's rows.

Whatever involves other rows is collective: every process of the communicator must call it.
"""

import copy
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from linsolve.petsc.library import mpi, petsc
from linsolve.protocol import Matrix, Vector


class RowMatrix:
    """A square matrix whose rows are spread over `comm` in consecutive blocks. It is never changed."""

    def __init__(self, rows: Matrix, comm: Any) -> None:
        """`rows` is a canonical CSR array of this process's rows, with all columns."""
        PETSc = petsc()
        self.comm, n = comm, rows.shape[1]
        self.size: int = rows.shape[0]
        self.shape, self.first = (n, n), comm.scan(self.size) - self.size
        self.nnz = int(self.sum(rows.nnz))
        if self.any(max(n, rows.nnz + self.size) > np.iinfo(PETSc.IntType).max):
            raise ValueError("the matrix needs a PETSc that is built with 64-bit indices")
        rows = _with_diagonal(rows, self.first)
        indptr, indices = (np.ascontiguousarray(part, PETSc.IntType) for part in (rows.indptr, rows.indices))
        self._pattern = hashlib.sha256(indptr.data).digest() + hashlib.sha256(indices.data).digest()
        self.release_unused()
        self.mat = PETSc.Mat().createAIJ(((self.size, n),) * 2, csr=(indptr, indices, rows.data), comm=comm)
        self._holders = self.mat.createVecs()

    def release_unused(self) -> None:
        """Free the PETSc objects that every process has dropped. In parallel, nothing else does."""
        petsc().garbage_cleanup(self.comm)

    def sum(self, values: Any) -> Any:
        """The sum over all processes of a number, or of an array entry by entry."""
        return self._reduced(values, mpi().SUM)

    def max(self, value: float) -> float:
        return float(self._reduced(value, mpi().MAX))

    def any(self, flag: Any) -> bool:
        return self.max(bool(flag)) > 0

    def any_text(self, text: str) -> str:
        """The text of the last process that has one."""
        root = int(self.max(self.comm.rank if text else -1))
        if root < 0:
            return ""
        data = bytearray(text.encode()).ljust(int(self.max(len(text.encode()))))
        self.comm.Bcast(data, root)
        return data.decode().rstrip()

    def norm(self, vector: Vector) -> float:
        return float(self.sum(np.einsum("i,i", vector, vector))) ** 0.5

    def _reduced(self, values: Any, operation: Any) -> Any:
        buffer = np.array(values, dtype=float, ndmin=1, order="C")
        self.comm.Allreduce(mpi().IN_PLACE, buffer, operation)
        return buffer if np.ndim(values) else buffer[0]

    @contextmanager
    def vecs(self, *vectors: Vector) -> Iterator[tuple[Any, ...]]:
        """One or two vectors as PETSc's, sharing their memory if they are contiguous and writable."""
        holders = self._holders[: len(vectors)]
        for holder, vector in zip(holders, vectors, strict=True):
            holder.placeArray(np.require(vector, float, ["C", "W"]))
        try:
            yield holders
        finally:
            for holder in holders:
                holder.resetArray()

    def product(self, x: Vector, transpose: bool = False) -> Vector:
        y = np.empty(self.size)
        with self.vecs(x, y) as pair:
            (self.mat.multTranspose if transpose else self.mat.mult)(*pair)
        return y

    def __matmul__(self, x: Vector) -> Vector:
        return self.product(x)

    def diagonal(self) -> Vector:
        diagonal = np.empty(self.size)
        with self.vecs(diagonal) as (vec,):
            self.mat.getDiagonal(vec)
        return diagonal

    def rows(self) -> Matrix:
        """A copy of this process's rows. Not collective."""
        return local_rows(self.mat)

    def rescaled(self, rows: Vector, columns: Vector) -> "RowMatrix":
        """diag(rows) · this · diag(columns)."""
        self.release_unused()
        other = copy.copy(self)
        other.mat = self.mat.copy()
        with self.vecs(rows, columns) as pair:
            other.mat.diagonalScale(*pair)
        return other

    def __abs__(self) -> "RowMatrix":
        return RowMatrix(abs(self.rows()), self.comm)

    def transposed(self) -> "RowMatrix":
        return RowMatrix(local_rows(self.mat.transpose(petsc().Mat())), self.comm)

    def same_pattern(self, other: "RowMatrix") -> bool:
        return not self.any(self._pattern != other._pattern)


def local_rows(mat: Any) -> Matrix:
    """This process's rows of a PETSc matrix, copied into a CSR array."""
    indptr, indices, values = mat.getValuesCSR()
    return sp.csr_array((values, indices, indptr), shape=(indptr.size - 1, mat.getSize()[1]))


def _with_diagonal(rows: Matrix, first: int) -> Matrix:
    """Store every diagonal entry, so that adding to the diagonal never changes the pattern."""
    if rows.diagonal(first).all():
        return rows
    entries, own = sp.coo_array(rows), np.arange(rows.shape[0])
    places = (np.r_[entries.row, own], np.r_[entries.col, first + own])
    return sp.coo_array((np.r_[entries.data, np.zeros(own.size)], places), shape=rows.shape).tocsr()
