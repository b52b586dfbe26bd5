"""The checked arguments of `from_contact`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecp.models.contact.motions import FreeMotions, free_motions
from sparsecp.models.contact.rigid_modes import rigid_body_modes
from sparsecp.models.precision import precision
from sparsecp.models.symmetry import is_one_triangle
from sparsecp.problems.arrays import Matrix, Vector, as_matrix, as_vector, real_array
from sparsecp.problems.model import listed
from sparsecp.text.cautions import warn

# Entries of a normal below this share of its largest are what cos 90° leaves, and no direction.
NOISE_IN_NORMALS, NOISE_IN_SINGLE_NORMALS = 1e-14, 5e-7
# An overlap below this share of the largest coordinate is the rounding of a difference of two.
NOISE_IN_GAPS = 4 * float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Bodies:
    """All but the load and the gaps, which change from step to step."""

    K: Matrix
    given_normals: Matrix
    coordinates: Vector | None
    modes: Vector | None
    free: Vector

    @cached_property
    def normals(self) -> Matrix:
        """Without the clamped dofs."""
        if self.free.all():
            return self.given_normals
        normals = self.given_normals.copy()
        normals.data *= np.repeat(self.free, np.diff(normals.indptr))
        normals.eliminate_zeros()
        return normals

    @cached_property
    def precision(self) -> float:
        return precision(self.K.data)

    @cached_property
    def motions(self) -> FreeMotions:
        return free_motions(self.K, self.normals, self.free, self.modes, self.precision)

    def name(self, dof: int) -> str:
        return (
            f"dof {dof}"
            if self.coordinates is None
            else f"dof {dof} of node {dof // self.coordinates.shape[1]}"
        )

    def names(self, dofs: Vector) -> str:
        """The nodes of these dofs, where nodes are known."""
        if self.coordinates is None:
            return listed("dof {}".format, dofs.tolist())
        return listed("node {}".format, np.unique(dofs // self.coordinates.shape[1]).tolist())

    def arguments(self) -> dict[str, Any]:
        return {
            "K": self.K,
            "normals": self.given_normals,
            "coordinates": self.coordinates,
            "clamped": ~self.free,
        }

    def checked_gaps(self, value: Any) -> Vector:
        gaps = as_vector(value, "gaps", self.given_normals.shape[1], scalar=True)
        if self.coordinates is not None and (gaps < 0).any():
            gaps[(gaps < 0) & (gaps >= -NOISE_IN_GAPS * np.abs(self.coordinates).max(initial=0.0))] = 0.0
        return gaps


def checked_bodies(
    K: Any, normals: Any, coordinates: Any, clamped: Any, same_stiffness: bool = False
) -> Bodies:
    """With `same_stiffness`, K has been checked before."""
    K = K if same_stiffness else as_matrix(K, "K")
    dofs = K.shape[0]
    single = getattr(normals, "dtype", None) == np.float32
    normals = as_matrix(normals, "normals", square=False)
    if normals.shape[0] != dofs:
        raise ValueError(
            f"normals must have {dofs} rows, one for each dof, and a column for each contact,"
            f" but has shape {normals.shape}"
        )
    modes = None if coordinates is None else rigid_body_modes(coordinates, dofs)
    free = _free_dofs(clamped, dofs)
    if is_one_triangle(K):
        warn("the stiffness or mass matrix holds only one triangle; it was mirrored")
        K = as_matrix(K + K.T - sp.diags_array(K.diagonal()), "K")
    if (negative := free & (K.diagonal() < 0)).any():
        i = int(negative.argmax())
        raise ValueError(f"K[{i}, {i}] is {K.diagonal()[i]}, but a stiffness or mass cannot be negative")
    largest = np.zeros(normals.shape[1])
    np.maximum.at(largest, normals.indices, np.abs(normals.data))
    noise = NOISE_IN_SINGLE_NORMALS if single else NOISE_IN_NORMALS
    normals.data[np.abs(normals.data) <= noise * largest[normals.indices]] = 0.0
    normals.eliminate_zeros()
    return Bodies(K, normals, None if modes is None else real_array(coordinates, "coordinates"), modes, free)


def _free_dofs(clamped: Any, dofs: int) -> Vector:
    free = np.ones(dofs, dtype=bool)
    chosen = np.asarray([] if clamped is None else clamped).ravel()
    if chosen.dtype.kind == "b":
        if chosen.size != dofs:
            raise ValueError(f"clamped, as a mask, must have {dofs} entries, but has {chosen.size}")
        return ~chosen
    if chosen.size:
        if chosen.dtype.kind not in "iu":
            raise TypeError(f"clamped must hold integer indices or booleans, not {chosen.dtype}")
        if (outside := (chosen < 0) | (chosen >= dofs)).any():
            i = int(outside.argmax())
            raise ValueError(f"clamped[{i}] is {chosen[i]}, but the dofs run from 0 to {dofs - 1}")
        free[chosen] = False
    return free
