"""The rounding of a nonlinear f, measured. Terms that cancel inside f, as in exp(x) − 1, show in no Jacobian.

If f follows its Jacobian over a long step, it is linear there and the Jacobian is right. Whatever it then fails to
follow over a much shorter step is rounding.
"""

import numpy as np

from linsolve.iterative.krylov import Map
from sparsecp.preparation.nonlinear import Tangent
from sparsecp.problems.arrays import Vector
from sparsecp.problems.model import model_of
from sparsecp.problems.problem import Problem

# Short steps, as multiples of the one that would change f by its violation; and long ones.
SHORT_STEPS, LONG_STEPS = (2.3, 4.1, 7.7), (1e3, 1e6, 1e9)
# f follows a step if it strays by less than this share of the terms of its change. It is rough from ten times that.
FOLLOWED = 3e-3
# A few samples see only a part of the largest rounding.
SAFETY = 3.0


def measured_noise(problem: Problem, f: Map, tangent: Tangent, violations: Vector) -> Vector:
    """How far rounding moves each row of f, on the scale of these `violations`; 0 where it does not show."""
    model, equilibration, x = model_of(problem), tangent.equilibration, tangent.x
    size = equilibration.groups.subproblems.largest(equilibration.rows * violations)
    inward = np.where(problem.upper - x >= x - problem.lower, 1.0, -1.0)
    random = np.random.default_rng(model.ranks.first_row)

    def strayed(length: float) -> tuple[Vector, Vector]:
        """How far f strays from its tangent over a step, and the terms of its change."""
        moved = model.region.nearest(
            x + length * size * equilibration.columns * inward * random.uniform(0.5, 1, x.size)
        )
        step = moved - x
        return np.abs(f(moved) - tangent.y - tangent.jacobian @ step), tangent.magnitudes(np.abs(step))

    noise = np.zeros(x.size)
    for distance, terms in map(strayed, SHORT_STEPS):
        noise = np.maximum(noise, np.where(distance > 10 * FOLLOWED * terms, SAFETY * distance, 0.0))
    linear = np.zeros(x.size, dtype=bool)
    for length in LONG_STEPS:
        if not model.ranks.any((noise >= violations) & (violations > 0) & ~linear):
            break
        distance, terms = strayed(length)
        linear |= distance < FOLLOWED * terms
    return np.where(linear & np.isfinite(noise), noise, 0.0)
