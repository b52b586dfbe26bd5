"""`prices`: Newton's method on the prices of a network whose arcs all have strictly convex costs.

Given the prices, each arc's best flow is known: the one that its cost asks for, cut off at its bounds. What is left
is to balance the nodes, which maximizes a concave, piecewise quadratic function of the prices. An iteration first
balances the worst nodes one by one. Then it takes a Newton step, as far as that function rises.

A saturated arc has no slope, and a node with only such arcs no Newton step. So an arc is given the slope of the
secant that would take up the imbalance near it. That vanishes with the imbalance, and the last steps are Newton's.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from linsolve.analysis.structure import Structure
from linsolve.graphs.laplacian import sum_into
from linsolve.sparse.threads import even_ranges, side_by_side
from linsolve.stopwatch import loading
from sparsecp.methods.base import Method, Point, Stalled
from sparsecp.methods.newton import ReducedSystem
from sparsecp.methods.shortcuts.active_set import MARGIN
from sparsecp.problems.arrays import Vector
from sparsecp.problems.box import natural_residual

# Passes over the nodes whose imbalance is above the mean, before each Newton step.
PASSES = 2
# A secant reaches this share of the imbalance into the arc's range.
REACH = 0.2
# Relative accuracy of a Krylov solve, until the residual falls faster than that.
LOOSE = 0.03
# The search along a step ends at this share of the first slope, or after this many trials.
FLAT, MOST_TRIALS = 0.1, 30


@dataclass(frozen=True, eq=False)
class PricedPoint(Point):
    prices: Vector
    fall: float  # of the merit, in the step that led here


def suits(structure: Structure, lower: Vector, upper: Vector) -> bool:
    network = structure.network
    return network is not None and bool(((structure.diagonal > 0) | (lower == upper))[network.arcs].all())


class Prices(Method[PricedPoint]):
    name = "prices"
    linear_only = True
    patience = 25
    finished_by_active_set = False

    def start(self, x0: Vector | None) -> PricedPoint:
        scaled, structure = self.scaled, self.scaled.structure
        if structure.network is None or not suits(structure, scaled.lower, scaled.upper):
            raise Stalled("it needs a network in which every arc has a strictly convex cost")
        network = self._network = structure.network
        given = structure.diagonal, scaled.q, scaled.lower, scaled.upper
        self._nodes = tuple(vector[network.nodes] for vector in given)
        self._arcs = network.ends.view(np.uint32), network.entries, _kernels().costs(network.arcs, *given)
        self._incidence = _kernels().incidence(*self._arcs[:2], network.nodes.size)
        self._ranges = even_ranges(network.arcs.size, 2 * network.arcs.size)
        return self._point(self._clip(0.0 if x0 is None else x0[network.nodes]), 1.0, 0.0)

    def step(self, point: PricedPoint) -> PricedPoint:
        scaled, nodes, (_, _, lower, upper) = self.scaled, self._network.nodes, self._nodes
        prices, excess = point.prices.copy(), point.y[nodes]
        with scaled.stopwatch("sweeps"):
            for _ in range(PASSES):
                errors = natural_residual(prices, excess, lower, upper)
                worst = np.flatnonzero(errors >= self._mean(errors))
                _kernels().balance(worst, self._incidence, self._arcs, self._nodes, prices)
                excess = self._excess(prices)
        errors = natural_residual(prices, excess, lower, upper)
        d, b = np.empty(point.x.size), np.zeros(point.x.size)
        if not errors.any():
            return self._point(prices, 1.0, point.merit)
        reaches = REACH * (errors + self._mean(errors))
        side_by_side(_kernels().secants, self._ranges, self._arcs, prices, reaches, self._network.arcs, d)
        # A price that is pushed toward a bound is held back so that it would just get there (Coleman and Li).
        room = np.where(excess > 0, prices - lower, upper - prices)
        d[nodes], b[nodes] = np.where(room > 0, np.abs(excess) / room, np.inf), -excess
        accuracy = min(LOOSE, max(point.fall**2, MARGIN * scaled.goal / errors.max()))
        newton = ReducedSystem(scaled, point.x, d).try_solve(b, accuracy)[nodes]
        change = self._clip(prices + newton) - prices
        step = self._best_step(prices, change, self.ranks.dot(excess, change))
        return self._point(self._clip(prices + step * change), step, point.merit)

    def _best_step(self, prices: Vector, change: Vector, first: float) -> float:
        """The slope of the convex function that is lowered rises along the step. Find where it is nearly 0."""
        if not first < 0:
            return 0.0
        (near, below), (far, above), step = (0.0, first), (1.0, 0.0), 1.0
        for trial in range(MOST_TRIALS):
            slope = self.ranks.dot(self._excess(prices + step * change), change)
            if abs(slope) <= -FLAT * first or (slope < 0 and step == 1):
                return step
            (near, below), (far, above) = (
                ((step, slope), (far, above)) if slope < 0 else ((near, below), (step, slope))
            )
            step = near + (far - near) * (0.5 if trial % 2 else below / (below - above))
        return near

    def _excess(self, prices: Vector) -> Vector:
        """f in the rows of the nodes."""
        brought = side_by_side(_kernels().brought, self._ranges, self._arcs, prices)
        return sum_into(self._nodes[0] * prices + self._nodes[1], brought)

    def _point(self, prices: Vector, step: float, merit_before: float) -> PricedPoint:
        scaled, network, x = self.scaled, self._network, np.empty(self.scaled.lower.size)
        side_by_side(_kernels().flows, self._ranges, self._arcs, prices, network.arcs, x)
        x[network.nodes] = prices
        y = scaled.f(x)
        merit = self.ranks.norm(natural_residual(prices, y[network.nodes], *self._nodes[2:]))
        return PricedPoint(x, y, merit, step, prices, merit / merit_before if merit_before else 1.0)

    def _clip(self, prices: Vector | float) -> Vector:
        return np.clip(prices, *self._nodes[2:])

    def _mean(self, errors: Vector) -> float:
        return self.ranks.norm(errors) / errors.size**0.5


def _kernels() -> ModuleType:
    with loading():
        from sparsecp.methods.shortcuts import prices_kernels

    return prices_kernels
