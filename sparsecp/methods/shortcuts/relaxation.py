"""Projected relaxation of the complementarity problem of Mx + q, for a positive diagonal."""

import numpy as np

from linsolve.iterative.multigrid.operators import Operator, ThreadedOperator
from linsolve.sparse.threads import side_by_side
from linsolve.stopwatch import loading
from sparsecp.problems.arrays import Vector


def relax(operator: Operator, x: Vector, q: Vector, lower: Vector, upper: Vector, sweeps: int) -> None:
    """Sweep x in place: by Gauss–Seidel where kernels are in use, and else by twice as much Jacobi."""
    if isinstance(operator, ThreadedOperator):
        with loading():
            from sparsecp.methods.shortcuts.kernels import projected_sweep

        for sweep in range(sweeps):
            for stage in operator.all_rows.backward if sweep % 2 else operator.all_rows.forward:
                side_by_side(
                    projected_sweep, stage, *operator.rows.arrays, operator.diagonal, x, q, lower, upper
                )
        return
    damped = 1.5 / abs(operator.matrix).sum(axis=1)  # under 2/‖row‖₁, so the energy cannot grow
    for _ in range(2 * sweeps):
        np.clip(x - damped * (operator.matrix @ x + q), lower, upper, out=x)
