"""CHOLMOD through scikit-sparse: Cholesky, or LDLᵀ without pivoting for quasi-definite matrices.

A large Cholesky factor with small fronts takes only its ordering from CHOLMOD, and the rest from `multifrontal`.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from linsolve.analysis import duration, fill, memory
from linsolve.analysis.structure import Structure
from linsolve.direct.condensation import Condensation
from linsolve.options import LinearOptions
from linsolve.protocol import LinearSolverError, Matrix, Statistics, UnsuitableBackendError, Vector
from linsolve.sparse.threads import thread_count
from linsolve.stopwatch import loading

if TYPE_CHECKING:
    from linsolve.direct.multifrontal.factor import Multifrontal

# Up to this asymmetry, the symmetric part is close enough for refinement to make up the difference.
LARGEST_ASYMMETRY = 1e-2
# Below this many operations the simplicial form is as fast, and never waits for the threads of BLAS.
SUPERNODAL_WORK = 5e7
# Up to this many rows, a copy of the factor is the cheapest way to count it.
LARGEST_COPIED = 50_000
# From this many nonzeros in the matrix, one path repays the loading of compiled kernels.
SMALLEST_COMPILED = 200_000
# Operations for each nonzero of the factor, about a front's height, from which threaded BLAS catches up with them.
TALLEST_COMPILED = 1000

INSTALL = (
    "Install SuiteSparse (Debian: apt-get install libsuitesparse-dev libopenblas0-pthread), "
    "then pip install 'scikit-sparse<0.5'. Or choose the linear solver superlu, which needs nothing."
)


@cache
def unavailable() -> str | None:
    try:
        from sksparse import cholmod
    except ImportError as error:
        return f"cholmod needs scikit-sparse ({error}). {INSTALL}"
    if not hasattr(cholmod, "analyze"):
        return f"cholmod needs scikit-sparse 0.4; the installed one has the interface of 0.5. {INSTALL}"
    return None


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


class Cholmod:
    name = "cholmod"

    def __init__(self, options: LinearOptions) -> None:
        from sksparse import cholmod

        self._library, self._options = cholmod, options
        self._factorized = False
        self._multifrontal: Multifrontal | None = None

    def analyze(self, matrix: Matrix, structure: Structure) -> None:
        self._signs = structure.signs
        self._averaged = structure.kind == "general"
        if self._averaged and structure.asymmetry > LARGEST_ASYMMETRY:
            raise UnsuitableBackendError(
                "cholmod needs a symmetric matrix, or one that flipping the sign of some rows makes so, and "
                f"this one is not (relative asymmetry {structure.asymmetry:.1e}). Choose superlu or amg."
            )
        duration.require_time_to_order(structure, self.name)
        heavy = matrix.shape[0] ** 3 > 3 * SUPERNODAL_WORK and structure.predicted.work > SUPERNODAL_WORK
        self._condensation = Condensation.of(structure) if heavy else None
        definite = self._signs is None and structure.diagonal.min(initial=0.0) >= 0
        self._mode = "auto" if heavy and (definite or self._condensation) else "simplicial"
        pattern = fill.symmetric_pattern(matrix) if self._averaged else matrix
        if self._condensation:
            pattern = self._condensation.pattern(matrix)
        self._long = memory.needs_long_indices(structure)
        self._columns = self._pattern = self._as_columns(pattern)
        self._analyze()
        memory.require_room(structure, self._counted, 1, self._options.memory_limit, self.name)
        self._duration = duration.Duration(structure)
        if heavy and definite and not self._condensation and matrix.nnz >= SMALLEST_COMPILED:
            self._multifrontal = self._compiled(pattern)

    def _compiled(self, pattern: Matrix) -> "Multifrontal | None":
        """None where CHOLMOD is faster, or where only its factor, which is padded less, may fit."""
        elimination = fill.eliminate(pattern, self._factor.P())
        if elimination.work > TALLEST_COMPILED * elimination.nonzeros:
            return None
        with loading():
            from linsolve.direct.multifrontal.factor import Multifrontal

        try:
            factor = Multifrontal(elimination, pattern.indptr, pattern.indices, thread_count())
        except MemoryError:
            return None
        return factor if factor.bytes <= memory.available_bytes(self._options.memory_limit) else None

    def _as_columns(self, matrix: Matrix) -> sp.csc_matrix:
        """The rows of a symmetric matrix are its columns."""
        columns = sp.csc_matrix((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
        if self._long:
            columns.indices, columns.indptr = (
                columns.indices.astype(np.int64),
                columns.indptr.astype(np.int64),
            )
        return columns

    def _counted(self) -> int:
        return self._elimination().nonzeros

    def _elimination(self) -> fill.Elimination:
        return fill.eliminate(sp.csr_array(self._pattern.T), self._factor.P())

    def _analyze(self) -> None:
        try:
            self._factor = self._library.analyze(self._pattern, mode=self._mode, use_long=self._long)
        except self._library.CholmodError as error:
            raise UnsuitableBackendError(f"cholmod could not analyse the matrix: {error}") from error
        self._factorized, self._multifrontal = False, None

    def factorize(self, matrix: Matrix) -> None:
        speed = duration.SIMPLICIAL_SPEED if self._mode == "simplicial" else duration.SUPERNODAL_SPEED
        self._duration.require_time(self._elimination, speed, self.name)
        if self._condensation:
            self._eliminated = self._condensation.eliminate(matrix)
            self._columns = self._as_columns(self._eliminated.matrix)
        else:
            self._columns.data = self._symmetric_values(matrix)
        self._factorized = False
        if self._multifrontal is None:
            self._factorize_columns()
        elif not self._multifrontal.factorize(self._columns.data):
            raise LinearSolverError("cholmod met a zero or negative pivot")
        self._factorized = True

    def _factorize_columns(self) -> None:
        try:
            with _without_openmp(self._library.__file__):
                self._factor.cholesky_inplace(self._columns)
        except (self._library.CholmodOutOfMemoryError, self._library.CholmodTooLargeError) as error:
            raise UnsuitableBackendError(f"cholmod's factor is too large ({error}). Choose amg.") from error
        except self._library.CholmodError as error:
            raise LinearSolverError(f"cholmod met a zero or negative pivot: {error}") from error

    def _symmetric_values(self, matrix: Matrix) -> Vector:
        if self._signs is not None:
            return matrix.data * np.repeat(self._signs, np.diff(matrix.indptr))
        if self._averaged:
            rows = np.repeat(np.arange(matrix.shape[0]), np.diff(self._columns.indptr))
            return np.ravel(matrix[rows, self._columns.indices] + matrix[self._columns.indices, rows]) / 2
        return matrix.data

    def stabilize(self) -> bool:
        """Go from Cholesky to LDLᵀ, which takes negative pivots."""
        if self._mode == "simplicial":
            return False
        self._mode = "simplicial"
        self._analyze()
        return True

    def solve(self, b: Vector, *, rtol: float, transpose: bool) -> Vector:
        if self._multifrontal:
            return self._multifrontal.solve(b)
        if self._condensation:
            return self._condensation.solve(self._eliminated, self._factor.solve_A, b, transpose)
        if self._signs is None:
            return self._factor.solve_A(b)
        return self._signs * self._factor.solve_A(b) if transpose else self._factor.solve_A(self._signs * b)

    def statistics(self) -> Statistics:
        if not self._factorized:
            return {}
        n = self._pattern.shape[0]  # scikit-sparse does not report the factor's size
        if self._multifrontal:
            nonzeros = self._multifrontal.nonzeros
        else:
            nonzeros = int(self._factor.copy().LD().nnz) if n <= LARGEST_COPIED else self._counted()
        triangle = (self._pattern.nnz + n) / 2
        return {"factor_nonzeros": nonzeros, "fill": nonzeros / triangle, "factor_bytes": 8 * nonzeros}
