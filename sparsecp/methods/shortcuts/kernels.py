"""Projected relaxation, compiled. Importing this loads numba."""

from linsolve.sparse.compiling import kernel
from sparsecp.problems.arrays import Vector


@kernel
def projected_sweep(
    rows: Vector,
    ptr: Vector,
    idx: Vector,
    val: Vector,
    diagonal: Vector,
    x: Vector,
    q: Vector,
    lower: Vector,
    upper: Vector,
) -> None:
    """Gauss–Seidel on Mx + q over `rows`, each new value clipped to its bounds."""
    for i in rows:
        total, inverse = q[i], 1 / diagonal[i]
        for k in range(ptr[i], ptr[i + 1]):
            total += val[k] * x[idx[k]]
        x[i] = min(max(x[i] - inverse * total, lower[i]), upper[i])
