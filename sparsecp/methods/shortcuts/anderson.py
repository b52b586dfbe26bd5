"""`anderson`: projected Gauss–Seidel sweeps with Anderson's acceleration, for graphs without small separators.

There a few sweeps carry news from anywhere to everywhere, and only a few modes are slow. Those go once each sweep
starts from the mix of the last results that would have moved least. The matrix need not be symmetric, and nothing
is set up. Sweeps converge where the diagonal dominates in some units, as in payments between banks; elsewhere
the method soon stalls.
"""

from types import ModuleType

import numpy as np

from linsolve.deadline import check_time
from linsolve.sparse.rows import Rows
from linsolve.sparse.threads import side_by_side
from linsolve.stopwatch import loading
from sparsecp.methods.base import Method, Point, Stalled
from sparsecp.problems.arrays import Vector
from sparsecp.problems.box import natural_residual

# Earlier sweeps that the mix draws on. The kernels are written for this many.
DEPTH = 5
# The sweeps of one iteration, unless they come this far below the goal before.
SWEEPS, MARGIN = 10, 0.5
# Threads hand one another their results this often in a sweep. With fewer, it would be much like Jacobi's.
HANDOVERS = 4
# A cluster is sought around the rows that move this many times the mean and are this short, along such couplings.
OUTLYING, SHORT, STRONG = 10.0, 16, 0.3
# Its moves keep this share of their size through so many sweeps. It is then swept this far below the goal.
SLOW, PROBING_SWEEPS, FINER = 0.5, 6, 1e3
# Combinations of the earlier sweeps that cancel to this share of their squares are noise, and are not used.
DEPENDENT = 1e-10


class Anderson(Method[Point]):
    name = "anderson"
    linear_only = True
    patience = 25
    finished_by_active_set = False

    def start(self, x0: Vector | None) -> Point:
        scaled, structure = self.scaled, self.scaled.structure
        if not structure.positive_diagonal:
            raise Stalled("it needs a positive diagonal")
        rows, n = Rows(structure.matrix), scaled.lower.size
        self._problem = *rows.arrays, 1 / structure.diagonal, scaled.q, scaled.lower, scaled.upper
        self._ranges = [(int(lo), int(hi)) for lo, hi in rows.ranges]
        turns = HANDOVERS if len(self._ranges) > 1 else 1
        self._cuts = np.array([np.linspace(lo, hi, turns + 1) for lo, hi in self._ranges]).astype(np.int64)
        x = scaled.clip(np.zeros(n) if x0 is None else x0)
        self._views = tuple(x.copy() for _ in self._ranges)  # x as each thread knows it
        self._swept, self._moves = x.copy(), np.zeros(n)
        self._history = np.zeros((2, DEPTH, n), np.float32)  # changes of the moves, and of the results
        self._gram, self._sweeps = np.zeros((DEPTH, DEPTH)), 0
        self.best = self._point(x, scaled.f(x) if x.any() else scaled.q)
        return self.best

    def step(self, point: Point) -> Point:
        with self.scaled.stopwatch("sweeps"):
            if self._sweeps:
                self._settle_clusters()
            for _ in range(SWEEPS):
                check_time()
                if not self._sweep() > MARGIN * self.scaled.goal:
                    break
        x = self._swept.copy()
        point = self._point(x, self.scaled.f(x))
        if point.merit < self.best.merit:
            self.best = point
        return point

    def _settle_clusters(self) -> None:
        """A few rows that are tied mainly to each other are a slow mode each. Sweeps over those alone are cheap."""
        moves, x = self._moves, self._views[0]
        outlying = np.flatnonzero(np.abs(moves) > OUTLYING * self.ranks.norm(moves) / moves.size**0.5)
        rows = _kernels().with_partners(outlying, self._problem, STRONG, SHORT)
        goal, before = self.scaled.goal / FINER, x[rows]
        early = _kernels().relax(rows, x, self._problem, PROBING_SWEEPS, 0.0)
        late = _kernels().relax(rows, x, self._problem, PROBING_SWEEPS, 0.0)
        x[rows] = before
        rows = rows[late > np.maximum(SLOW * early, goal)]
        _kernels().relax(rows, x, self._problem, x.size // max(rows.size, 1), goal)
        forgotten = self._history[0][:, rows].astype(float)
        self._gram -= forgotten @ forgotten.T
        self._history[:, :, rows], moves[rows] = 0.0, 0.0
        for vector in self._swept, *self._views[1:]:
            vector[rows] = x[rows]

    def _sweep(self) -> float:
        """Sweep, and start the next from the best mix. Returns the largest move."""
        slot, threads = (self._sweeps - 1) % DEPTH, list(enumerate(self._views))
        memory = self._swept, self._moves, self._history[0, slot], self._history[1, slot]
        for turn in range(self._cuts.shape[1] - 1):
            side_by_side(_kernels().sweep, threads, self._cuts, turn, self._problem, memory)
        parts = side_by_side(_kernels().products, self._ranges, self._moves, self._history[0], slot)
        largest, sums = max(part[0] for part in parts), np.sum([part[1] for part in parts], axis=0)
        weights = np.zeros(DEPTH)
        if not self._sweeps:
            self._history[:, slot] = 0.0
        elif np.isfinite(sums).all():
            self._gram[slot] = self._gram[:, slot] = sums[1]
            weights = _least_squares(self._gram, sums[0])
        bounds = self.scaled.lower, self.scaled.upper
        side_by_side(
            _kernels().mix, self._ranges, self._swept, self._history[1], weights, bounds, self._views
        )
        self._sweeps += 1
        return float(largest)

    def _point(self, x: Vector, y: Vector) -> Point:
        residuals = natural_residual(x, y, self.scaled.lower, self.scaled.upper)
        return Point(x, y, self.ranks.norm(residuals), 1.0)


def _least_squares(gram: Vector, products: Vector) -> Vector:
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return (
        np.linalg.lstsq(gram / np.outer(lengths, lengths), products / lengths, rcond=DEPENDENT)[0] / lengths
    )


def _kernels() -> ModuleType:
    with loading():
        from sparsecp.methods.shortcuts import anderson_kernels

    return anderson_kernels
