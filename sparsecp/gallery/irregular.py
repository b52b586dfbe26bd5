"""An obstacle problem with none of a grid's regularity."""

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.arguments import checked_positive, checked_size
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.problem import LCP

# Voronoi cells, alternately stiff and soft: enough that stiff islands float inside soft material.
PATCHES = 40
# Presses about a third of the membrane onto the obstacle, with the default jump.
LOAD = 100.0


def irregular_obstacle(size: int, jump: float = 100.0) -> LCP:
    """A loaded membrane over a wavy obstacle, with size² unknowns in random order.

    Linear elements on the Delaunay mesh of random points. Patches are `jump` times stiffer than the rest.
    """
    from scipy.spatial import Delaunay, KDTree

    size, jump = checked_size(size), checked_positive(jump, "jump")
    rng = np.random.default_rng(0)
    patch_centres = KDTree(rng.uniform(-1, 1, (PATCHES, 2)))

    ticks = np.linspace(-1, 1, size + 2)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    inner = np.flatnonzero(np.abs(points).max(axis=1) < 1)
    # Each inner point lands anywhere in its own cell, so two may be arbitrarily close.
    points[inner] += rng.uniform(-1, 1, (inner.size, 2)) / (size + 1)
    triangles = Delaunay(points).simplices
    patches = patch_centres.query(points[triangles].mean(axis=1))[1]
    K, areas = _assemble(points, triangles, np.where(patches % 2, jump, 1.0))

    unknowns = rng.permutation(inner)
    x, y = points[unknowns].T
    obstacle = 0.45 - x**2 - y**2 + 0.05 * np.sin(7 * x) * np.sin(5 * y)
    return LCP(K[unknowns][:, unknowns], LOAD * areas[unknowns], obstacle)


def _assemble(points: Vector, triangles: Vector, stiffness: Vector) -> tuple[Matrix, Vector]:
    """The stiffness matrix, and the area that each point stands for."""
    following, preceding = np.roll(triangles, -1, axis=1), np.roll(triangles, 1, axis=1)
    a, b = points[following] - points[triangles], points[preceding] - points[triangles]
    area = 0.5 * np.abs(a[:, 0, 0] * b[:, 0, 1] - a[:, 0, 1] * b[:, 0, 0])
    # An edge's weight is half the cotangent of the angle that faces it.
    weights = (a * b).sum(axis=2) * (stiffness / (4 * area))[:, None]
    edges = sp.csr_array((weights.ravel(), (following.ravel(), preceding.ravel())), shape=(len(points),) * 2)
    edges = edges + edges.T
    K = sp.csr_array(sp.diags_array(edges.sum(axis=1)) - edges)
    return K, np.bincount(triangles.ravel(), np.repeat(area / 3, 3), len(points))
