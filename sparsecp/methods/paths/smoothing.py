"""`smoothing`: the non-interior path of Hotta and Yoshise, and of Qi and Sun. It starts from any x.

With the pairs (s, z) of `pairs` and a vector u > 0,

    F = (u, φ, Eᵀz − f(x)),    φ = s + z − √((s − z)² + 4u)      (Qi–Sun write u² for u).

φ = −2v says that the shifted pair (s + v, z + v) is positive, with product u. Neither s nor z need be positive,
and f is evaluated outside the bounds.
"""

from dataclasses import dataclass

import numpy as np

from sparsecp.methods.base import Method, Point, Stalled
from sparsecp.methods.newton import EXACT, Direction, Linearization
from sparsecp.methods.paths import interior
from sparsecp.methods.paths.barrier import (
    TO_BOUNDARY,
    InteriorPoint,
    shrinking,
    step_to_boundary,
)
from sparsecp.methods.paths.cones import Cone
from sparsecp.methods.paths.oriented import OrientedResidual
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.preparation.starts import EvaluationError
from sparsecp.problems.arrays import Vector
from sparsecp.problems.box import natural_residual

# A pair that a long step takes out of the orthant is shifted back, to this share of the mean product.
LIFTED_SHARE = 0.3
# A long step is taken if its merit is at most this share of that of the step to the boundary.
LONG_STEP_GAIN = 0.7
# The published constants: γ, t and δ.

GAMMA, ORDER, BACKTRACK = 0.5, 0.5, 0.7


@dataclass(frozen=True, eq=False)
class ShiftedPoint(InteriorPoint):
    """Here s and z are the shifted pair, so their product is u."""

    v: Vector


class Smoothing(interior.Interior):
    """The practical form. Newton's equation for u, φ and the residual is that of `interior` for the shifted
    pair, with Δv = −v, so it takes the same predictor and corrector. It is then free to step past the boundary,
    and shift back the pairs that crossed it.
    """

    name = "smoothing"

    def start(self, x0: Vector | None) -> ShiftedPoint:
        scaled, pairs = self.scaled, self.pairs
        y = None if x0 is None else scaled.f(x0)
        if x0 is None or y is None or not self.ranks.finite(y):
            x, y, s, z = self._inside(x0)
            v = np.zeros(s.size)
        else:
            x = np.where(scaled.lower == scaled.upper, scaled.lower, x0)
            y = scaled.f(x)
            # Smoothing in proportion to the residual: a good guess keeps its active set.
            residuals = natural_residual(x, y, scaled.lower, scaled.upper)
            product = max(self.ranks.dot(residuals, residuals) / self.ranks.count(y), 1e-20)
            s, z, v = lifted(pairs.slacks(x), np.maximum(pairs.gather(y), 0.0), product)
        self._weigh(y, s, z)
        point = self._shifted_point(x, y, s, z, v, 0.0)
        self._first_merit = point.merit
        return point

    def direction(
        self,
        system: Linearization,
        point: InteriorPoint,
        centring: float,
        second_order: Vector | float,
        accuracy: float,
    ) -> Direction:
        assert isinstance(point, ShiftedPoint)
        direction = super().direction(system, point, centring, second_order - point.z * point.v, accuracy)
        return Direction(direction.x, direction.s - point.v, direction.z)

    def advance(
        self, point: InteriorPoint, direction: Direction, centring: float, shortest: float
    ) -> InteriorPoint:
        longest = TO_BOUNDARY * step_to_boundary(self.scaled, point.s, point.z, direction)
        try:
            best = super().advance(point, direction, centring, shortest)
        except Stalled:
            best = point
        step = 1.0
        while step > 1.2 * longest and step > 0.01:
            product = LIFTED_SHARE * (1 - step * (1 - max(centring, 1e-2))) * point.gap
            trial = self.moved(point, direction, step, product)
            if trial.merit <= LONG_STEP_GAIN * best.merit:
                return trial
            step = min(0.7 * step, (step + longest) / 2)
        if best is point:
            raise Stalled("its steps became too short")
        return best

    def moved(
        self, point: InteriorPoint, direction: Direction, step: float, least_product: float = 0.0
    ) -> ShiftedPoint:
        assert isinstance(point, ShiftedPoint)
        x = point.x + step * direction.x
        y = self.scaled.f(x)
        s, z, v = point.s + step * direction.s, point.z + step * direction.z, (1 - step) * point.v
        if least_product:
            s, z, lift = lifted(s, z, least_product)
            v += lift
        else:
            z = self.multipliers(point, direction, step, y)
        return self._shifted_point(x, y, s, z, v, step)

    def _shifted_point(
        self, x: Vector, y: Vector, s: Vector, z: Vector, v: Vector, step: float
    ) -> ShiftedPoint:
        pairs = self.pairs
        gap = pairs.mean_product(s, z)
        merit = gap + pairs.mean_product(v, s + z) + self._weight * self.ranks.norm(pairs.residual(z - v, y))
        return ShiftedPoint(x, y, merit, step, s, z, gap, v)


def lifted(s: Vector, z: Vector, product: float) -> tuple[Vector, Vector, Vector]:
    """s + v, z + v and the least v ≥ 0 that makes them positive with at least this product."""
    low = np.flatnonzero((s * z < product) | (s <= 0))
    difference = s[low] - z[low]
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
    v = np.zeros(s.size)
    v[low] = np.maximum(larger - np.maximum(s[low], z[low]), 0.0)
    s, z = s.copy(), z.copy()
    s[low] = np.where(difference > 0, larger, product / larger)
    z[low] = np.where(difference > 0, product / larger, larger)
    return s, z, v


@dataclass(frozen=True, eq=False)
class ConePoint(Point):
    u: Vector
    z: Vector
    v: Vector  # of the free variables; see `oriented`
    blocks: tuple[Vector, ...]  # u, −φ, the residual, v


class PublishedSmoothing(Method[ConePoint]):
    """Newton's method toward βψw̄, with the longest step that stays in the cone and lowers ψ enough."""

    name = "smoothing"
    patience = None
    finished_by_active_set = False

    def __init__(self, scaled: ScaledProblem, variant: str, cone: str) -> None:
        super().__init__(scaled)
        self._variant, self._cone_kind, self._squared = variant, cone, variant != "hotta-yoshise"
        self._residual = OrientedResidual(scaled.pairs)

    def start(self, x0: Vector | None) -> ConePoint:
        scaled = self.scaled
        x = np.where(scaled.lower == scaled.upper, scaled.lower, scaled.centre if x0 is None else x0)
        y = scaled.f(x)
        if not self.ranks.finite(y):
            raise EvaluationError("f is not finite at the start")
        s, (z, v) = scaled.pairs.slacks(x), self._residual.start(y)
        # As large as z, since a block of F that starts small beside the others leaves no room in any cone.
        shift = self.ranks.max(z, 1.0) - self.ranks.min(s, 0.0)
        u = (s + shift) * (z + shift)
        u = np.sqrt(u) if self._squared else u
        self.cone = Cone(self._blocks(x, y, u, z, v), self._cone_kind, self.ranks)
        return ConePoint(x, y, 1.0, 0.0, u, z, v, tuple(self.cone.first))

    def _root(self, s: Vector, z: Vector, u: Vector) -> tuple[Vector, Vector]:
        """The square root in φ, and its excess over |s − z| without cancellation."""
        smoothing = 4 * u * u if self._squared else 4 * u
        root = np.sqrt((s - z) ** 2 + smoothing)
        return root, smoothing / (root + np.abs(s - z))

    def _blocks(self, x: Vector, y: Vector, u: Vector, z: Vector, v: Vector) -> tuple[Vector, ...]:
        s = self.scaled.pairs.slacks(x)
        return u, self._root(s, z, u)[1] - 2 * np.minimum(s, z), self._residual.value(z, v, y), v

    def centring(self, point: ConePoint) -> float:
        return min(GAMMA, point.merit**ORDER) if self._variant == "qi-sun" else GAMMA

    def direction(self, point: ConePoint, beta: float) -> tuple[Vector, Direction, Vector]:
        """Δu, (Δx, Δs, Δz) and Δv."""
        du, h_phi, h_r, dv = (
            beta * point.merit * a - w for a, w in zip(self.cone.first, point.blocks, strict=True)
        )
        s = self.scaled.pairs.slacks(point.x)
        root, excess = self._root(s, point.z, point.u)
        small = excess / root
        a, c = np.where(s > point.z, small, 2 - small), np.where(s > point.z, 2 - small, small)
        g = 4 * point.u / root if self._squared else 2 / root
        system, h2 = Linearization(self.scaled, point.x, a, c), self._residual.right_side(h_r, dv)
        return du, system.balanced(system.direction(g * du - h_phi, h2, EXACT), h2), dv

    def step(self, point: ConePoint) -> ConePoint:
        beta = self.centring(point)
        du, direction, dv = self.direction(point, beta)
        for step in shrinking(1.0, BACKTRACK):
            x, u, z, v = (
                point.x + step * direction.x,
                point.u + step * du,
                point.z + step * direction.z,
                point.v + step * dv,
            )
            y = self.scaled.f(x)
            blocks = self._blocks(x, y, u, z, v)
            merit = self.cone.merit(blocks)
            if merit <= (1 - step * (1 - beta) / 2) * point.merit and self.cone.contains(blocks):
                break
        return ConePoint(x, y, merit, step, u, z, v, blocks)
