"""Conjugate directions from projected symmetric Gauss–Seidel, at the cost of one product a step.

On the working set, scaled to a unit diagonal and with the origin at the block's start, the energy is
gᵀx + ½xᵀ(L + I + Lᵀ)x, where L is strictly lower triangular. A projected sweep forward and one back lead from x to
x + z, and never raise the energy. The step αz + βp, where p is the last step, minimizes it in that plane, and is then
projected on the box. If that is worse than z, the step is z. While no bound interferes this is CG with SSOR.

Each vector v is kept with Lᵀv, named uv. The forward sweep then needs only L, and the backward one only Lᵀ (Conrad
and Wallach's trick), and every slope and curvature follows from dot products: uᵀMv = uᵀv + uᵀLᵀv + vᵀLᵀu.
"""

import numpy as np

from linsolve.sparse.rows import Rows
from linsolve.stopwatch import loading
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.problems.arrays import Vector

import os
FALL, SETTLED_FALL, FEWEST, SPARE, REACH = eval(os.environ.get("K", ".2,.02,10,.1,3"))


class GaussSeidel:
    def __init__(self, scaled: ScaledProblem) -> None:
        with loading():
            from sparsecp.methods.shortcuts import gauss_seidel_kernels

        self._kernels, self._scaled = gauss_seidel_kernels, scaled
        structure = scaled.strategy.structure
        self._matrix, self._units = Rows(structure.matrix).arrays, 1 / np.sqrt(structure.diagonal)
        self._scratch = tuple(map(np.empty_like, self._matrix))
        self._included = np.zeros(scaled.lower.size, dtype=bool)

    def descend(
        self, x: Vector, y: Vector, direction: Vector, movable: Vector, steps: int
    ) -> tuple[Vector, Vector, int]:
        scaled, kernels = self._scaled, self._kernels
        count = np.count_nonzero(movable)
        if not count:
            return x, direction, steps
        settled = not (movable > self._included).any() and np.count_nonzero(self._included) <= (1 + 2*SPARE) * count
        if not settled:
            with scaled.stopwatch("assembly"):
                if REACH:
                    r = np.abs(np.clip(y, x - scaled.upper, x - scaled.lower)).max()
                    near = movable | (np.abs(y) < REACH * r)
                    if np.count_nonzero(near) <= (1 + SPARE) * count:
                        movable, settled = near, True
                self._included = movable
                self._variables, self._triangle = kernels.triangle(self._matrix, np.flatnonzero(movable), self._units, self._scratch)
        with scaled.stopwatch("sweeps"):
            return kernels.block(
                self._triangle, self._variables, self._units, x, y, direction, scaled.lower, scaled.upper, steps, FEWEST, SETTLED_FALL if settled else FALL
            )
