"""CHOLMOD through scikit-sparse, which is built against the machine's own SuiteSparse and BLAS."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import scipy.sparse as sp

from linsolve.protocol import LinearSolverError, Matrix, UnsuitableBackendError, Vector

# Up to this many rows, a copy of the factor is the cheapest way to count it.
LARGEST_COPIED = 50_000


def unavailable() -> str | None:
    try:
        from sksparse import cholmod
    except ImportError as error:
        return str(error)
    return None if hasattr(cholmod, "analyze") else "the installed one has the interface of 0.5, not 0.4"


@cache
def _openmp(extension: str) -> ctypes.CDLL | None:
    """The OpenMP runtime that CHOLMOD is linked with, if there is one."""
    try:
        library = ctypes.CDLL(extension)
    except OSError:
        return None
    return library if hasattr(library, "omp_set_max_active_levels") else None


@contextmanager
def _without_openmp(extension: str) -> Iterator[None]:
    """CHOLMOD starts four threads to copy small blocks, and they spin while BLAS wants the cores.

    That doubles the time of a factorization. The setting belongs to the calling thread, and is put back.
    """
    runtime = _openmp(extension)
    if runtime is None:
        yield
        return
    levels = runtime.omp_get_max_active_levels()
    runtime.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        runtime.omp_set_max_active_levels(levels)


class Factor:
    threaded = True

    def __init__(self, pattern: Matrix, simplicial: bool, long: bool) -> None:
        from sksparse import cholmod

        self._library, self._long, self._n = cholmod, long, pattern.shape[0]
        while True:
            try:
                mode = "simplicial" if simplicial else "auto"
                self._factor = cholmod.analyze(self._as_columns(pattern), mode=mode, use_long=self._long)
                return
            except cholmod.CholmodError as error:
                if self._long or not isinstance(error, cholmod.CholmodTooLargeError):
                    raise UnsuitableBackendError(f"cholmod could not analyse the matrix: {error}") from error
            self._long = True

    def _as_columns(self, matrix: Matrix) -> sp.csc_array:
        """The rows of a symmetric matrix are its columns."""
        columns = sp.csc_array((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        width = np.int64 if self._long else np.int32
        columns.indices = columns.indices.astype(width, copy=False)
        columns.indptr = columns.indptr.astype(width, copy=False)
        return columns

    def order(self) -> Vector:
        return self._factor.P()

    def factorize(self, matrix: Matrix) -> None:
        try:
            with _without_openmp(self._library.__file__):
                self._factor.cholesky_inplace(self._as_columns(matrix))
        except (self._library.CholmodOutOfMemoryError, self._library.CholmodTooLargeError) as error:
            raise UnsuitableBackendError(f"cholmod's factor is too large ({error}). Choose amg.") from error
        except self._library.CholmodError as error:
            raise LinearSolverError(f"cholmod met a zero or negative pivot: {error}") from error

    def solve(self, b: Vector) -> Vector:
        return self._factor.solve_A(b)

    def nonzeros(self) -> int | None:
        return int(self._factor.copy().LD().nnz) if self._n <= LARGEST_COPIED else None
