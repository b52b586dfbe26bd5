"""A multigrid hierarchy for A + diag(d), built once from A.

A large dᵢ pins unknown i, so row i of the interpolation P is damped by wᵢ = aᵢᵢ/(aᵢᵢ + dᵢ); at dᵢ = ∞ this is
the truncation of monotone multigrid. The two kinds of coarsening differ in how d reaches the coarse matrices.
Either way the cycle stays symmetric and positive definite when A is, so CG may use it.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from linsolve.iterative import krylov
from linsolve.iterative.multigrid import coarsening
from linsolve.iterative.multigrid.coarsest import dense_inverse
from linsolve.iterative.multigrid.operators import Operator, Transfer, operator_class
from linsolve.protocol import Matrix, Solution, Vector
from linsolve.sparse.matrices import rescaled, with_values

# Levels up to this size are solved densely, in less time than one more level would take.
COARSEST = 120
# A level that keeps this share of the unknowns is not worth having.
POOR_COARSENING = 0.85


@dataclass
class Level:
    operator: Operator
    transfer: Transfer | None = None
    points: Vector | None = None  # the unknowns that the next level keeps (Ruge–Stüben)
    damping: Vector = field(init=False)


class Hierarchy:
    """The levels, the V-cycle over them, and Krylov solves that start on any of them."""

    name: str

    def __init__(self, matrix: Matrix) -> None:
        self._operator_class = operator_class(matrix)
        self.levels = [Level(self._operator_class(matrix))]
        while self.levels[-1].operator.matrix.shape[0] > COARSEST:
            coarse = self._coarsen(self.levels[-1])
            if coarse is None:
                break
            self.levels.append(Level(self._operator_class(coarse)))

    def _coarsen(self, level: Level) -> Matrix | None:
        """Give `level` its transfer and return the coarse matrix, or None where coarsening does not pay."""
        raise NotImplementedError

    def _shift_coarser(self, d: Vector, top: int) -> None:
        raise NotImplementedError

    @property
    def complexity(self) -> float:
        return sum(level.operator.matrix.nnz for level in self.levels) / max(
            self.levels[0].operator.matrix.nnz, 1
        )

    def replace_finest(self, matrix: Matrix) -> None:
        """Take new values. The coarse levels keep those of the matrix that they were built from."""
        self.levels[0].operator = self._operator_class(matrix)

    def shift(self, d: Vector, top: int = 0, built_in: Vector | None = None) -> None:
        """Add d to level `top`. The coarse levels already hold the part `built_in`."""
        self.levels[top].operator.shift(d)
        self._shift_coarser(d if built_in is None else np.maximum(d - built_in, 0.0), top)
        operator = self.levels[-1].operator
        small = operator.matrix.shape[0] <= COARSEST
        self._coarsest = dense_inverse(operator.shifted().toarray()) if small else None

    def cycle(self, b: Vector, index: int = 0) -> Vector:
        level = self.levels[index]
        if level.transfer is None and self._coarsest is not None:
            return self._coarsest(b)
        x = np.zeros(b.size)
        level.operator.sweep(x, b, forward=True)
        if level.transfer is not None:
            residual = level.operator.weighted_residual(x, b, level.damping)
            level.transfer.correct(x, self.cycle(level.transfer.restrict(residual), index + 1), level.damping)
        level.operator.sweep(x, b, forward=False)
        return x

    def solve(
        self, b: Vector, weights: Vector, rtol: float, max_iter: int, method: str, top: int = 0
    ) -> Solution:
        """Solve on level `top`, last shifted there. b must be zero in the dropped rows."""
        operator = self.levels[top].operator
        arguments = (operator.apply, lambda r: self.cycle(r, top), b, weights, rtol, max_iter)
        return krylov.cg(*arguments, operator.advance) if method == "cg" else krylov.gmres(*arguments)


def damping(diagonal: Vector, d: Vector) -> Vector:
    size = np.abs(diagonal) + np.finfo(float).tiny
    return size / (size + d)


class RugeStuben(Hierarchy):
    """Classical coarsening. An update costs one restriction on each level, and no product of matrices.

    A point that stays hands its d to the coarse level. Eliminating one that does not would add
    aᵢᵢ(1 − wᵢ) ppᵀ to the coarse matrix, where p is its row of P. That is lumped onto the diagonal.
    """

    name = "ruge-stuben"

    def _coarsen(self, level: Level) -> Matrix | None:
        matrix = level.operator.matrix
        interpolation, points = coarsening.ruge_stuben(level.operator)
        if not 0 < points.size < POOR_COARSENING * matrix.shape[0]:
            return None
        level.transfer, level.points = level.operator.transfer(interpolation), points
        return coarsening.galerkin(level.transfer.restriction, matrix, interpolation)

    def _shift_coarser(self, d: Vector, top: int) -> None:
        for level, coarser in zip(self.levels[top:], self.levels[top + 1 :], strict=False):
            assert level.transfer is not None and level.points is not None
            diagonal, handed_down = level.operator.diagonal, d[level.points]
            level.damping = damping(diagonal, d)
            level.damping[level.points] = np.isfinite(handed_down)
            lumped = diagonal * (1 - level.damping)
            d = np.maximum(level.transfer.restrict(lumped), 0.0)
            d += handed_down
            coarser.operator.shift(d)


class SmoothedAggregation(Hierarchy):
    """Aggregation around near-null-space vectors. An update multiplies only the rows that d touches.

    The coarse matrices are exactly PᵀW(A + d)WP: the first ones plus the projection of a change that, in a
    contact problem, lives on the surface.
    """

    name = "smoothed-aggregation"

    def __init__(self, matrix: Matrix, modes: Vector, block: int) -> None:
        self._modes, self._block = modes, block
        super().__init__(matrix)
        self._unshifted = [level.operator.matrix for level in self.levels]

    def _coarsen(self, level: Level) -> Matrix | None:
        interpolation, coarse, modes = coarsening.smoothed_aggregation(
            level.operator, self._modes, self._block
        )
        if not interpolation.nnz or coarse.shape[0] >= POOR_COARSENING * interpolation.shape[0]:
            return None
        level.transfer = level.operator.transfer(interpolation)
        self._modes, self._block = modes, modes.shape[1]
        return coarse

    def _shift_coarser(self, d: Vector, top: int) -> None:
        finest, matrix = self.levels[0], self._unshifted[0]
        if finest.transfer is None:
            return
        diagonal = finest.operator.diagonal
        weights = finest.damping = damping(diagonal, d)
        touched = np.flatnonzero(weights < 1)
        near = (
            np.union1d(touched, matrix[touched].indices) if 4 * touched.size < d.size else np.arange(d.size)
        )
        block, w = matrix[near][:, near], weights[near]
        change = with_values(block, rescaled(block, w, w).data - block.data)
        change = change + sp.diags_array(np.abs(diagonal[near]) * w * (1 - w))  # w²d, also where d = ∞
        interpolation = finest.transfer.interpolation[near]
        for level, unshifted in zip(self.levels[1:], self._unshifted[1:], strict=True):
            change = coarsening.galerkin(interpolation.T.tocsr(), change, interpolation)
            level.operator = self._operator_class(coarsening.sorted_csr(unshifted + change))
            # An aggregate that is wholly pinned has only rounding left on its diagonal.
            pinned = np.abs(level.operator.diagonal) <= 1e-10 * np.abs(unshifted.diagonal())
            level.operator.shift(np.where(pinned, np.inf, 0.0))
            level.damping = 1.0 - pinned
            if level.transfer is not None:
                interpolation = level.transfer.interpolation
