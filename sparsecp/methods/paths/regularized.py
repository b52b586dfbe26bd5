"""`regularized`: the path of Zhao and Li, which exists with or without a strictly feasible point,

    sz = θa,    Eᵀz = (1 − θ)(f(x) + θᵖx) + θb,    s, z > 0,    θ from 1 to 0.

For a monotone problem it ends at the solution of least 2-norm. Notation: `pairs`.
"""

from dataclasses import dataclass

import numpy as np

from sparsecp.methods.base import Method, Point
from sparsecp.methods.newton import EXACT, Direction, Linearization
from sparsecp.methods.paths.barrier import (
    NONLINEAR_DISTANCE,
    TO_BOUNDARY,
    InteriorPoint,
    inside,
    shrinking,
    step_to_boundary,
)
from sparsecp.methods.paths.interior import Interior
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.problems.arrays import Vector

# p. Nearer to 1, the path comes near the least-norm solution only when θ is lost in rounding.
POWER = 0.5
# The practical Tikhonov force εx falls fast at first, so that it does not hold the active set in a wrong place.
# Then it lingers above rounding until it outweighs the barrier, which makes the end point the least-norm one.
EARLY_FORCE, EARLY_POWER, LATE_FORCE, LATE_POWER = 1e-5, 0.5, 1e-6, 0.125
# The end is near enough when the products are this small beside the Tikhonov weight.
SETTLED = 1e-10
# The published path is followed by lowering θ by this factor whenever the last Newton step was a full one.
THETA_FACTOR = 0.5
# The path is about θᵖ from the least-norm solution, so it is followed this far even if the residual is small.
LAST_THETA = 1e-16


class Regularized(Interior):
    """The practical form: the predictor and corrector of `interior` on f(x) + εx.

    θ is the share of the first gap that is left. ε is weighted so that the norm is in the user's units.
    """

    name = "regularized"

    def start(self, x0: Vector | None) -> InteriorPoint:
        self._epsilon = 0.0
        weights = self.scaled.rows * self.scaled.columns
        self._weights = weights / self.ranks.max(weights)
        point = super().start(x0)
        self._first_force = EARLY_FORCE * self.ranks.sum(point.z) / max(self.pairs.count, 1)
        return self._lowered(point, 1.0)

    def _lowered(self, point: InteriorPoint, theta: float) -> InteriorPoint:
        self._theta = theta
        force = max(self._first_force * theta**EARLY_POWER, LATE_FORCE * theta**LATE_POWER)
        self._epsilon = force / max(self.ranks.largest(point.x), 1.0)
        return self._point(point.x, point.y, point.s, point.z, point.step)

    def step(self, point: InteriorPoint) -> InteriorPoint:
        point = super().step(point)
        share = point.gap / self._first_gap if self.pairs.count else self._theta * 1e-4
        return self._lowered(point, min(self._theta, share))

    def may_stop(self, point: InteriorPoint) -> bool:
        return point.gap <= SETTLED * self._epsilon and self._theta < SETTLED

    def linearize(self, point: InteriorPoint) -> Linearization:
        return Linearization(self.scaled, point.x, point.z, point.s, self._epsilon * self._weights)

    def followed(self, x: Vector, y: Vector) -> Vector:
        return y + self._epsilon * self._weights * x


@dataclass(frozen=True, eq=False)
class ThetaPoint(Point):
    """The merit is θ."""

    s: Vector
    z: Vector


class PublishedRegularized(Method[ThetaPoint]):
    """The path exactly as published, with a = sz and b = Eᵀz at the start. The paper leaves the step rule open."""

    name = "regularized"
    patience = None
    finished_by_active_set = False

    def __init__(self, scaled: ScaledProblem, variant: str, cone: str) -> None:
        super().__init__(scaled)

    def start(self, x0: Vector | None) -> ThetaPoint:
        x, y, _ = inside(self.scaled, x0, NONLINEAR_DISTANCE)
        s = self.scaled.pairs.slacks(x)
        z = np.ones(s.size)
        self.a, self.b = s * z, self.scaled.pairs.scatter(z)
        return ThetaPoint(x, y, 1.0, 1.0, s, z)

    def may_stop(self, point: ThetaPoint) -> bool:
        return point.merit <= LAST_THETA

    def direction(self, point: ThetaPoint, theta: float) -> Direction:
        """Newton's direction toward the path at θ. In the reduction, z is over 1 − θ."""
        rest, tikhonov = 1 - theta, theta**POWER
        h1 = theta * self.a - point.s * point.z
        h2 = -self.scaled.pairs.residual(point.z, rest * (point.y + tikhonov * point.x) + theta * self.b)
        system = Linearization(self.scaled, point.x, point.z / rest, point.s, np.full(point.x.size, tikhonov))
        direction = system.direction(h1 / rest, h2 / rest, EXACT)
        return Direction(direction.x, direction.s, rest * direction.z)

    def step(self, point: ThetaPoint) -> ThetaPoint:
        theta = point.merit * (THETA_FACTOR if point.step == 1 else 1.0)
        direction = self.direction(point, theta)
        for step in shrinking(
            min(1.0, TO_BOUNDARY * step_to_boundary(self.scaled, point.s, point.z, direction))
        ):
            x = self.scaled.clip(point.x + step * direction.x)
            if self.ranks.finite(y := self.scaled.f(x)):
                break
        return ThetaPoint(x, y, theta, step, point.s + step * direction.s, point.z + step * direction.z)
