"""One level's interpolation and coarse matrix, from pyamg's building blocks.

pyamg's own drivers are not used: they copy each matrix several times, and draw from NumPy's global generator.
"""

import numpy as np
import scipy.sparse as sp

from linsolve.iterative.multigrid.operators import SMALLEST_THREADED, Operator, ThreadedOperator
from linsolve.protocol import Matrix, Vector
from linsolve.sparse.rows import Rows
from linsolve.sparse.threads import side_by_side
from linsolve.stopwatch import loading

# Ruge and Stüben's value: a coupling is strong from this share of the row's strongest.
STRENGTH = 0.25
# A point interpolates from at most this many, each with at least this share of the largest weight. More
# would make the coarse matrices denser, and hardly better.
WIDTH, SMALLEST_WEIGHT = 6, 0.1


def ruge_stuben(operator: Operator) -> tuple[Matrix, Vector]:
    """Classical interpolation, and the points that stay on the coarse level."""
    if isinstance(operator, ThreadedOperator):
        return _compiled_ruge_stuben(operator)
    with loading():
        from pyamg.classical import interpolate, split
        from pyamg.strength import classical_strength_of_connection

    strong = classical_strength_of_connection(operator.matrix, STRENGTH, norm="min")
    coarse = split.RS(strong, second_pass=True)
    interpolation = sp.csr_array(interpolate.classical_interpolation(operator.matrix, strong, coarse))
    interpolation.data[~np.isfinite(interpolation.data)] = 0.0
    return interpolation, np.flatnonzero(coarse)


def _compiled_ruge_stuben(operator: ThreadedOperator) -> tuple[Matrix, Vector]:
    with loading():
        from linsolve.iterative.multigrid import setup_kernels

    rows, n = operator.rows, operator.rows.n
    cut, label = rows.fill(setup_kernels.strength_cuts, STRENGTH), np.empty(n, np.int32)
    setup_kernels.split(*rows.arrays, cut, label)
    columns, weights = np.empty((n, WIDTH), np.int32), np.empty((n, WIDTH))
    indptr = np.zeros(n + 1, np.int32)
    inputs = (*rows.arrays, operator.diagonal, cut, label, SMALLEST_WEIGHT)
    side_by_side(setup_kernels.interpolate, rows.ranges, *inputs, columns, weights, indptr[1:])
    np.cumsum(indptr, out=indptr)
    indices, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1])
    side_by_side(setup_kernels.pack, rows.ranges, columns, weights, indptr, indices, values)
    points = np.flatnonzero(label >= 0)
    return sp.csr_array((values, indices, indptr), shape=(n, points.size)), points


def galerkin(restriction: Matrix, matrix: Matrix, interpolation: Matrix) -> Matrix:
    if matrix.nnz < SMALLEST_THREADED:
        return sorted_csr(restriction @ matrix @ interpolation)
    with loading():
        from linsolve.iterative.multigrid.setup_kernels import triple_product

    left, n = Rows(restriction), restriction.shape[0]
    factors, indptr = (
        (left.arrays, Rows(matrix).arrays, Rows(interpolation).arrays),
        np.zeros(n + 1, np.int32),
    )

    def pieces(lo: int, hi: int) -> list[tuple[Vector, Vector]]:
        done = []
        while lo < hi:  # the size of the product is unknown, but memory that is never written costs nothing
            indices, values = np.empty(matrix.nnz + n, np.int32), np.empty(matrix.nnz + n)
            lo, written = triple_product(int(lo), int(hi), *factors, n, indptr[1:], indices, values)
            done.append((values[:written], indices[:written]))
        return done

    parts = [part for done in side_by_side(pieces, left.ranges) for part in done]
    values, indices = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return sp.csr_array((values, indices, np.cumsum(indptr, out=indptr)), shape=(n, n))


def sorted_csr(matrix: Matrix) -> Matrix:
    matrix.sort_indices()
    return matrix.tocsr()
