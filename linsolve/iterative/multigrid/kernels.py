"""Compiled loops over a range of rows of a CSR matrix, for `threads.side_by_side`.

Indices are unsigned, which spares numba the test for negative ones. A row whose `inverse` (of the diagonal
with d) is zero has been dropped from the system.
"""

import numpy as np

from linsolve.protocol import Vector
from linsolve.sparse.compiling import kernel


@kernel
def add_weighted(
    lo: int, hi: int, ptr: Vector, idx: Vector, val: Vector, weights: Vector, x: Vector, out: Vector
) -> None:
    """out += weights · (A x)."""
    for i in range(lo, hi):
        if weights[i] != 0.0:
            total = 0.0
            for k in range(ptr[i], ptr[i + 1]):
                total += val[k] * x[idx[k]]
            out[i] += weights[i] * total


@kernel
def apply(
    lo: int,
    hi: int,
    ptr: Vector,
    idx: Vector,
    val: Vector,
    d: Vector,
    inverse: Vector,
    x: Vector,
    out: Vector,
) -> None:
    """out = (A + d) x."""
    for i in range(lo, hi):
        total = 0.0
        if inverse[i] != 0.0:
            total = d[i] * x[i]
            for k in range(ptr[i], ptr[i + 1]):
                total += val[k] * x[idx[k]]
        out[i] = total


@kernel
def weighted_residual(
    lo: int,
    hi: int,
    ptr: Vector,
    idx: Vector,
    val: Vector,
    d: Vector,
    weights: Vector,
    x: Vector,
    b: Vector,
    out: Vector,
) -> None:
    """out = weights · (b − (A + d) x)."""
    for i in range(lo, hi):
        total = 0.0
        if weights[i] != 0.0:
            total = b[i] - d[i] * x[i]
            for k in range(ptr[i], ptr[i + 1]):
                total -= val[k] * x[idx[k]]
        out[i] = weights[i] * total


@kernel
def sweep(
    rows: Vector, ptr: Vector, idx: Vector, val: Vector, d: Vector, inverse: Vector, x: Vector, b: Vector
) -> None:
    """Gauss–Seidel over `rows`, in their order."""
    for i in rows:
        if inverse[i] != 0.0:
            total = b[i] - d[i] * x[i]
            for k in range(ptr[i], ptr[i + 1]):
                total -= val[k] * x[idx[k]]
            x[i] += inverse[i] * total


@kernel
def advance(
    lo: int, hi: int, x: Vector, r: Vector, p: Vector, image: Vector, weights: Vector, step: float
) -> float:
    """The updates of one CG step, and the square of the weighted norm of r."""
    total = 0.0
    for i in range(lo, hi):
        x[i] += step * p[i]
        r[i] -= step * image[i]
        total += (weights[i] * r[i]) ** 2
    return total


@kernel
def mark_crossing(lo: int, hi: int, ptr: Vector, idx: Vector, crossing: Vector) -> None:
    """Mark the rows that read an entry outside their range. Each row's indices are sorted."""
    for i in range(lo, hi):
        crossing[i] = ptr[i] < ptr[i + 1] and (idx[ptr[i]] < lo or idx[ptr[i + 1] - np.uint32(1)] >= hi)
