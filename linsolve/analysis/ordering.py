"""Orders of elimination that keep a factor small: minimum degree from SciPy, and nested dissection from METIS."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spilu

from linsolve.analysis import fill, metis
from linsolve.protocol import Matrix, UnsuitableBackendError, Vector

# CHOLMOD's own rule for when nested dissection is worth a try: the operations for each nonzero of the factor that
# minimum degree gives, and its nonzeros for each of the matrix's triangle.
DISSECTED_WORK, DISSECTED_FILL = 500, 5


def minimum_degree_order(matrix: Matrix) -> Vector:
    """Of A + Aᵀ."""
    return _dense_rows_last(matrix, _minimum_degree)


def least_work_order(matrix: Matrix) -> Vector:
    """The better of minimum degree and dissection. On a solid the first can take twenty times the operations."""
    order = minimum_degree_order(matrix)
    if not metis.installed():
        return order
    first = fill.eliminate(matrix, order)
    if not worth_dissecting(first.counts, (first.pattern.nnz + order.size) // 2):
        return order
    other = _dense_rows_last(matrix, metis.dissection)
    return other if fill.eliminate(matrix, other).work < first.work else order


def worth_dissecting(counts: Vector, triangle: int) -> bool:
    """From the nonzeros in each column of minimum degree's factor, and those in a triangle of the matrix."""
    work, nonzeros = np.square(counts, dtype=float).sum(), counts.sum()
    return bool(work >= DISSECTED_WORK * nonzeros and nonzeros >= DISSECTED_FILL * triangle)


def _dense_rows_last(matrix: Matrix, order_of: Callable[[Matrix], Vector]) -> Vector:
    """They would take an ordering quadratic time."""
    pattern = fill.symmetric_pattern(matrix)
    dense = fill.dense_rows(pattern)
    kept = np.flatnonzero(~dense)
    if not kept.size:
        return np.arange(dense.size)
    return np.r_[kept[order_of(pattern[kept][:, kept] if dense.any() else pattern)], np.flatnonzero(dense)]


def _minimum_degree(pattern: Matrix) -> Vector:
    """SciPy offers the ordering only with a factorization. An incomplete one that drops everything is cheap."""
    dominant = sp.csc_array(1e-9 * pattern + sp.eye_array(pattern.shape[0]))
    try:
        places = spilu(
            dominant, drop_tol=0.5, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
        ).perm_c
    except (MemoryError, SystemError, RuntimeError) as error:
        raise UnsuitableBackendError(f"superlu could not order the matrix ({error}). Choose amg.") from error
    return np.argsort(places)
