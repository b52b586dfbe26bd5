"""The motions of a rigid body, which algebraic multigrid needs for elasticity."""

from itertools import combinations
from typing import Any

import numpy as np

from sparsecp.problems.arrays import Vector, as_columns, real_array


def rigid_body_modes(coordinates: Any, dofs: int) -> Vector:
    """Translations, then rotations, as columns. Node i owns the d dofs from d·i on."""
    points = real_array(coordinates, "coordinates")
    if points.ndim != 2 or points.shape[1] not in (1, 2, 3) or points.size != dofs:
        raise ValueError(
            f"coordinates must have a row for each node and 1, 2 or 3 columns, {dofs} numbers in all"
            f" (one for each dof), but has shape {points.shape}"
        )
    nodes, dimension = points.shape
    points = as_columns(points, "coordinates", nodes)
    if nodes:
        # About a distant origin, rotations would be nearly parallel to translations.
        points -= points.mean(axis=0)
        points /= np.abs(points).max() or 1.0
    planes = list(combinations(range(dimension), 2))
    modes = np.zeros((nodes, dimension, dimension + len(planes)))
    modes[:, :, :dimension] = np.eye(dimension)
    for column, (i, j) in enumerate(planes, start=dimension):
        modes[:, i, column], modes[:, j, column] = -points[:, j], points[:, i]
    return modes.reshape(dofs, modes.shape[2])
