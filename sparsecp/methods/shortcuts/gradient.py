"""`gradient`: projected conjugate gradients on a working set, for symmetric problems that fill badly.

It minimizes ½xᵀMx + qᵀx over the box with products alone, so a singular M costs nothing extra and nothing is
factorized: the way to solve a pile of grains. An iteration drops the variables that are clearly at a bound, often
most of them, and takes a block of steps on the rest. A step that crosses bounds is projected back, and the next
direction is still made conjugate to it, so the active set changes without a restart.
"""

from dataclasses import dataclass

import numpy as np

from linsolve.iterative.krylov import Map, dot
from linsolve.iterative.multigrid.operators import SMALLEST_THREADED
from linsolve.sparse.rows import Rows
from sparsecp.methods.base import Method, Point, Stalled
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.box import natural_residual

# Steps in the first iteration. Blocks then double up to the usual length, where choosing the working set no
# longer counts, and grow with a share of the steps so far, so that a hard problem needs few iterations too.
FIRST_BLOCK, USUAL_BLOCK, GROWTH = 10, 50, 0.05
# Once blocks grow, a variable that f holds on a bound by less than this many residuals stays in the working set.
MARGIN = 2.0
# Up to this asymmetry, M acts like the gradient of an energy.
LARGEST_ASYMMETRY = 1e-2
# A step is halved at most this often before the direction is given up.
HALVINGS = 20
# Below this share of the working set, the projected variables' rows are cheaper than a whole product.
FEW = 0.05


@dataclass(frozen=True, eq=False)
class MovingPoint(Point):
    """The merit is the least residual so far, since that of conjugate gradients swings."""

    direction: Vector
    residual: float
    steps: int


@dataclass(frozen=True, eq=False)
class Box:
    """The problem on a working set."""

    matrix: Matrix
    multiply: Map
    inverse_diagonal: Vector
    lower: Vector
    upper: Vector


class Gradient(Method[MovingPoint]):
    name = "gradient"
    linear_only = True
    patience = 25
    finished_by_active_set = False

    def __init__(self, scaled: ScaledProblem, steps_to_halve: float | None = None) -> None:
        """It stalls when about `steps_to_halve` steps do not halve the residual."""
        super().__init__(scaled)
        if steps_to_halve is not None:
            self.patience = int(np.clip(steps_to_halve / USUAL_BLOCK, 5, Gradient.patience))

    def start(self, x0: Vector | None) -> MovingPoint:
        structure = self.scaled.strategy.structure
        if not structure.positive_diagonal or structure.asymmetry > LARGEST_ASYMMETRY:
            raise Stalled("it needs a symmetric matrix with a positive diagonal")
        zeros = np.zeros(self.scaled.lower.size)
        return self._point(self.scaled.clip(zeros if x0 is None else x0), zeros, np.inf, 0)

    def step(self, point: MovingPoint) -> MovingPoint:
        scaled = self.scaled
        reach = MARGIN * point.residual if GROWTH * point.steps > USUAL_BLOCK else 0.0
        held = ((point.x <= scaled.lower) & (point.y > reach)) | (
            (point.x >= scaled.upper) & (point.y < -reach)
        )
        working = np.flatnonzero(~held & (scaled.lower < scaled.upper))
        steps = max(min(FIRST_BLOCK + point.steps, USUAL_BLOCK), int(GROWTH * point.steps))
        x, direction = point.x.copy(), np.zeros(point.x.size)
        with scaled.stopwatch("assembly"):
            box = self._restricted(working)
        with scaled.stopwatch("sweeps"):
            moving = (point.x[working], point.y[working], point.direction[working])
            x[working], direction[working] = descend(box, *moving, steps)
        return self._point(x, direction, point.merit, point.steps + steps)

    def _restricted(self, working: Vector) -> Box:
        scaled, structure = self.scaled, self.scaled.strategy.structure
        matrix = (
            structure.matrix if working.size == scaled.lower.size else structure.matrix[working][:, working]
        )
        multiply = Rows(matrix).multiply if matrix.nnz >= SMALLEST_THREADED else matrix.dot
        return Box(
            matrix, multiply, 1 / structure.diagonal[working], scaled.lower[working], scaled.upper[working]
        )

    def _point(self, x: Vector, direction: Vector, least: float, steps: int) -> MovingPoint:
        y = self.scaled.f(x)
        residuals = natural_residual(x, y, self.scaled.lower, self.scaled.upper)
        merit = min(least, self.ranks.norm(residuals))
        return MovingPoint(x, y, merit, 1.0, direction, self.ranks.max(residuals, 0.0), steps)


def descend(box: Box, x: Vector, y: Vector, direction: Vector, steps: int) -> tuple[Vector, Vector]:
    """Take steps x − α·direction from x, where the gradient is y. Returns the last x and direction."""
    image = box.multiply(direction)
    curvature = dot(direction, image)
    for _ in range(steps):
        can_fall, can_rise = x > box.lower, x < box.upper
        moves = (can_fall & (y > 0)) | (can_rise & (y < 0))
        steepest = box.inverse_diagonal * y * moves
        direction = steepest - (dot(steepest, image) / curvature if curvature > 0 else 0.0) * direction
        direction *= moves & ((can_fall & (direction > 0)) | (can_rise & (direction < 0)))
        if not (slope := dot(y, direction)) > 0:
            direction, slope = steepest, dot(y, steepest)
        image = box.multiply(direction)
        curvature = dot(direction, image)
        if not slope > 0:
            break
        x, y = _projected_step(box, x, y, direction, image, slope / curvature if curvature > 0 else 1.0)
    return x, direction


def _projected_step(
    box: Box, x: Vector, y: Vector, direction: Vector, image: Vector, step: float
) -> tuple[Vector, Vector]:
    """The longest of step, step/2, ... whose projection lowers the energy, and the gradient there."""
    for _ in range(HALVINGS):
        free = x - step * direction
        moved = np.minimum(np.maximum(free, box.lower), box.upper)
        gradient, clipped = y - step * image, np.flatnonzero(moved != free)
        if not clipped.size:
            return moved, gradient
        if clipped.size < FEW * x.size:  # by symmetry, their rows are their columns
            gradient += np.asarray((moved[clipped] - free[clipped]) @ box.matrix[clipped])
        else:
            gradient += box.multiply(moved - free)
        if dot(moved - x, y + gradient) < 0:
            return moved, gradient
        step /= 2
    return x, y
