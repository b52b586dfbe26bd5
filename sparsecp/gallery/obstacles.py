"""Obstacle problems on uniform grids over (−1, 1)² and (−1, 1)³, with zero boundary values.

Each `*_rows` function builds rows `first` to `last` − 1 alone, for a process that holds only those.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.grid import Grid
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.problem import LCP, NCP

# The membrane of `obstacle_2d` touches on a disc of this radius, 28% of the square.
CONTACT_RADIUS = 0.6
# The usual twist of 5 on the unit square is 2.5 on a square twice as wide.
TWIST = 2.5
# The wind's speed at radius 1, against a diffusivity of 1: convection dominates.
PECLET = 50.0
# With this weight the exponential is about as large as the obstacle's curvature.
BRATU_WEIGHT = 2.0


class Rows(NamedTuple):
    """Some rows of an LCP. M has all its columns."""

    M: Matrix
    q: Vector
    lower: Vector | float
    upper: Vector | float = np.inf


def obstacle_2d(size: int) -> LCP:
    """A membrane stretched over a paraboloid, with size² unknowns. `obstacle_2d_exact` is its limit."""
    return LCP(*obstacle_2d_rows(size))


def obstacle_2d_exact(size: int) -> Vector:
    """The solution of the continuous problem behind `obstacle_2d`, at the grid points."""
    x, y = Grid(size, 2).coordinates()
    return _radial_solution(x**2 + y**2) - _boundary_lift(x, y)


def obstacle_3d(size: int) -> LCP:
    """The obstacle problem for a paraboloid in a cube, under a uniform load, with size³ unknowns."""
    return LCP(*obstacle_3d_rows(size))


def torsion(size: int) -> LCP:
    """Elastic-plastic torsion of a square bar, with size² unknowns that are bounded on both sides."""
    return LCP(*torsion_rows(size))


def convection_diffusion(size: int) -> LCP:
    """An obstacle problem in a circling wind, with size² unknowns. M is monotone but not symmetric."""
    return LCP(*convection_diffusion_rows(size))


def bratu_obstacle(size: int) -> NCP:
    """The strongly monotone obstacle problem for −Δu + 2eᵘ, with size² unknowns.

    f is in the units of the differential equation, so a tolerance means the same on every grid.
    """
    grid = Grid(size, 2)
    laplacian = grid.operator()

    def f(u: Vector) -> Vector:
        with np.errstate(over="ignore", invalid="ignore"):
            return laplacian @ u / grid.h**2 + BRATU_WEIGHT * np.exp(u)

    def jac(u: Vector) -> Matrix:
        with np.errstate(over="ignore"):
            return laplacian * grid.h**-2 + sp.diags_array(BRATU_WEIGHT * np.exp(u), format="csr")

    x, y = grid.coordinates()
    return NCP(f, jac, grid.n, lower=0.5 - x**2 - y**2)


def obstacle_2d_rows(size: int, first: int = 0, last: int | None = None) -> Rows:
    """Rows `first` to `last` of `obstacle_2d`, so that a rank builds only its own. The next three are alike."""
    # The unknown is the height above `_boundary_lift`. Boundary values in q would be 1/h² times
    # larger than any force inside, and a tolerance relative to q would then ask for very little.
    grid = Grid(size, 2, first, last)
    x, y = grid.coordinates()
    minus_laplacian_of_lift = 2 * CONTACT_RADIUS**2 * sum((1 - t**2) / (1 + t**2) ** 2 for t in (x, y))
    obstacle = 1 - x**2 - y**2 - _boundary_lift(x, y)
    return Rows(grid.operator(), np.asarray(grid.h**2 * minus_laplacian_of_lift), obstacle)


def obstacle_3d_rows(size: int, first: int = 0, last: int | None = None) -> Rows:
    grid = Grid(size, 3, first, last)
    x, y, z = grid.coordinates()
    return Rows(grid.operator(), np.full(x.size, grid.h**2), 0.8 - x**2 - y**2 - z**2)


def torsion_rows(size: int, first: int = 0, last: int | None = None) -> Rows:
    grid = Grid(size, 2, first, last)
    x, y = grid.coordinates()
    distance = 1 - np.maximum(np.abs(x), np.abs(y))
    return Rows(grid.operator(), np.full(x.size, -TWIST * grid.h**2), -distance, distance)


def convection_diffusion_rows(size: int, first: int = 0, last: int | None = None) -> Rows:
    grid = Grid(size, 2, first, last)
    x, y = grid.coordinates()
    obstacle = 0.5 - 1.5 * (x - 0.2) ** 2 - y**2
    return Rows(grid.operator([-PECLET * y, PECLET * x]), np.full(x.size, 10 * grid.h**2), obstacle)


def _radial_solution(squared_radius: Vector) -> Vector:
    """1 − r² on the contact disc, continued outside by the harmonic function with the same slope."""
    a2 = CONTACT_RADIUS**2
    return 1 - np.minimum(squared_radius, a2) - a2 * np.log(np.maximum(squared_radius, a2) / a2)


def _boundary_lift(x: Vector, y: Vector) -> Vector:
    """A smooth function that equals the radial solution on the sides of the square."""
    return _radial_solution(1 + x**2) + _radial_solution(1 + y**2) - _radial_solution(np.array(2.0))
