"""One level's matrix and its transfers, in two builds with one interface.

`Operator` uses SciPy and pyamg, and starts at once. `ThreadedOperator` uses compiled kernels on all cores, and
pays for loading them only where the problem is large.
"""

import numpy as np

from linsolve.iterative import krylov
from linsolve.protocol import Matrix, Vector
from linsolve.sparse.assembly import Assembler
from linsolve.sparse.rows import Rows
from linsolve.sparse.threads import side_by_side
from linsolve.stopwatch import loading

# Loading the compiled kernels takes as long as a whole solve with this many nonzeros.
SMALLEST_THREADED = 200_000


class Operator:
    """A + diag(d), with the rows and columns of infinite d dropped."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.diagonal = matrix, matrix.diagonal()
        self._prepare()

    def _prepare(self) -> None:
        self._assembler = Assembler(self.matrix)

    def shift(self, d: Vector) -> None:
        total = self.diagonal + d
        self.inverse = np.divide(1.0, total, out=np.zeros_like(total), where=total != 0)
        self.d = d
        self._shifted: Matrix | None = None

    def shifted(self) -> Matrix:
        if self._shifted is None:
            dropped = np.isinf(self.d)
            self._shifted = self._assembler.assemble(self.matrix, np.where(dropped, 0.0, self.d), dropped)
        return self._shifted

    def multiply(self, x: Vector) -> Vector:
        """A x, without d."""
        return self.matrix @ x

    def apply(self, x: Vector) -> Vector:
        return self.shifted() @ x

    def weighted_residual(self, x: Vector, b: Vector, weights: Vector) -> Vector:
        return weights * (b - self.apply(x))

    def sweep(self, x: Vector, b: Vector, forward: bool) -> None:
        """One Gauss–Seidel sweep, in place. pyamg passes over rows with a zero diagonal: the dropped ones."""
        with loading():
            from pyamg.amg_core import gauss_seidel

        matrix, n = self.shifted(), x.size
        gauss_seidel(
            matrix.indptr, matrix.indices, matrix.data, x, b, *((0, n, 1) if forward else (n - 1, -1, -1))
        )

    def advance(self, x: Vector, r: Vector, p: Vector, image: Vector, weights: Vector, step: float) -> float:
        return krylov.advance(x, r, p, image, weights, step)

    def transfer(self, interpolation: Matrix) -> "Transfer":
        return Transfer(interpolation)


class Transfer:
    """The interpolation P from the next coarser level, and its transpose."""

    def __init__(self, interpolation: Matrix) -> None:
        self.interpolation, self.restriction = interpolation, interpolation.T.tocsr()

    def restrict(self, r: Vector) -> Vector:
        return self.restriction @ r

    def interpolate(self, coarse: Vector) -> Vector:
        return self.interpolation @ coarse

    def correct(self, x: Vector, coarse: Vector, weights: Vector) -> None:
        x += weights * self.interpolate(coarse)


class ThreadedOperator(Operator):
    """Each thread sweeps the rows that touch only its own range, and then one sweeps the rest.

    That is exact Gauss–Seidel in another order: there is no race, and every run gives the same result.
    """

    def _prepare(self) -> None:
        with loading():
            from linsolve.iterative.multigrid import kernels

        rows = self.rows = Rows(self.matrix)
        self._kernels = kernels
        crossing = np.empty(rows.n, dtype=bool)
        side_by_side(self._kernels.mark_crossing, rows.ranges, *rows.arrays[:2], crossing)
        inner = [(lo + np.flatnonzero(~crossing[lo:hi]).astype(np.uint32),) for lo, hi in rows.ranges]
        self.forward: list[list[tuple[Vector]]] = [inner, [(np.flatnonzero(crossing).astype(np.uint32),)]]
        self.backward = [[(order[::-1].copy(),) for (order,) in stage] for stage in reversed(self.forward)]

    def shifted(self) -> Matrix:
        if not hasattr(self, "_assembler"):
            super()._prepare()
        return super().shifted()

    def multiply(self, x: Vector) -> Vector:
        return self.rows.multiply(x)

    def apply(self, x: Vector) -> Vector:
        return self.rows.fill(self._kernels.apply, self.d, self.inverse, x)

    def weighted_residual(self, x: Vector, b: Vector, weights: Vector) -> Vector:
        return self.rows.fill(self._kernels.weighted_residual, self.d, weights, x, b)

    def sweep(self, x: Vector, b: Vector, forward: bool) -> None:
        for stage in self.forward if forward else self.backward:
            side_by_side(self._kernels.sweep, stage, *self.rows.arrays, self.d, self.inverse, x, b)

    def advance(self, x: Vector, r: Vector, p: Vector, image: Vector, weights: Vector, step: float) -> float:
        return (
            sum(side_by_side(self._kernels.advance, self.rows.ranges, x, r, p, image, weights, step)) ** 0.5
        )

    def transfer(self, interpolation: Matrix) -> Transfer:
        return ThreadedTransfer(interpolation)


class ThreadedTransfer(Transfer):
    def __init__(self, interpolation: Matrix) -> None:
        super().__init__(interpolation)
        self._up, self._down = Rows(self.interpolation), Rows(self.restriction)

    def restrict(self, r: Vector) -> Vector:
        return self._down.multiply(r)

    def interpolate(self, coarse: Vector) -> Vector:
        return self._up.multiply(coarse)

    def correct(self, x: Vector, coarse: Vector, weights: Vector) -> None:
        with loading():
            from linsolve.iterative.multigrid.kernels import add_weighted

        side_by_side(add_weighted, self._up.ranges, *self._up.arrays, weights, coarse, x)


def operator_class(matrix: Matrix) -> type[Operator]:
    return ThreadedOperator if matrix.nnz >= SMALLEST_THREADED else Operator
