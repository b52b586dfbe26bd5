"""The checked arguments of `from_contact` that change from step to step, and leave its matrices alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecp.models.contact.bodies import Bodies
from sparsecp.problems.arrays import ROUNDING, Vector, as_vector, real_array

# A gap is a difference of coordinates, which may be 1e5 times as long and then leave it this error.
NOISE_BESIDE_GAPS = 1e-10


@dataclass(frozen=True, eq=False)
class Loading:
    """`offsets` has the gap of each contact, then that of each tie, when only the clamped dofs have moved."""

    load: Vector
    gaps: Vector
    tie_gaps: Vector | None
    prescribed: Vector | None  # in the user's layout, which `replace` reads anew if `clamped` changes
    imposed: Vector  # the same with one number for each dof
    offsets: Vector
    terms: Vector  # the size of what was summed in each offset

    def arguments(self) -> dict[str, Any]:
        return {
            "load": self.load,
            "gaps": self.gaps,
            "prescribed": self.prescribed,
            "tie_gaps": self.tie_gaps,
        }


def checked_loading(bodies: Bodies, load: Any, gaps: Any, prescribed: Any, tie_gaps: Any) -> Loading:
    load, gaps = as_vector(load, "load", bodies.free.size, scalar=True), bodies.checked_gaps(gaps)
    prescribed = None if prescribed is None else real_array(prescribed, "prescribed")
    imposed = bodies.supports.displacements(prescribed)
    ties = bodies.given_ties.shape[1]
    tie_gaps = None if tie_gaps is None else as_vector(tie_gaps, "tie_gaps", ties, scalar=True)
    offsets = np.concatenate([gaps, np.zeros(ties) if tie_gaps is None else tie_gaps])
    terms = np.abs(offsets)
    if imposed.any():
        clamped = ~bodies.free
        offsets += imposed[clamped] @ bodies.on_supports
        terms += _magnitudes(imposed[clamped], bodies.support_stiffness) @ abs(bodies.on_supports)
        offsets[np.abs(offsets) <= ROUNDING * terms] = 0.0
    if bodies.redundancy is not None:
        offsets = bodies.redundancy.settled(offsets, terms)
    offsets[_only_rounding(bodies, load, imposed, offsets)] = 0.0
    return Loading(load, gaps, tie_gaps, prescribed, imposed, offsets, terms)


def _only_rounding(bodies: Bodies, load: Vector, imposed: Vector, offsets: Vector) -> Vector:
    """The constraints on clamped dofs alone that are violated by next to nothing beside the model's other lengths.

    No motion can mend them, so even the last bit would prove that there is no solution.
    """
    stuck = np.bincount(bodies.directions.indices, minlength=offsets.size) == 0
    violated = stuck & np.where(bodies.is_tie, offsets != 0, offsets < 0)
    if not violated.any():
        return violated
    weights = abs(bodies.given_directions).max(axis=0).toarray().ravel()
    lengths = np.abs(offsets) / np.where(weights > 0, weights, 1.0)
    # The median, since a gap that is never to close may be given as any huge number.
    others = lengths[~violated & (lengths > 0)]
    typical = np.quantile(others, 0.5, method="lower") if others.size else 0.0
    stiffest = bodies.K.diagonal().max(initial=0.0)
    strained = np.abs(load[bodies.free]).max(initial=0.0) / stiffest if stiffest > 0 else 0.0
    noise = NOISE_BESIDE_GAPS * max(np.abs(imposed).max(initial=0.0), typical or strained)
    if bodies.coordinates is not None:
        noise = max(noise, ROUNDING * np.abs(bodies.coordinates).max(initial=0.0))
    return violated & (lengths <= noise)


def _magnitudes(values: Vector, stiffness: Vector) -> Vector:
    """What each prescribed value is rounded against. Values from one formula share the error of the largest.

    So sin 2π beside sin ½π is 0. It must be small both in the user's units and by its energy, since dofs may have
    units of their own.
    """
    sizes, roots = np.abs(values), np.sqrt(np.abs(stiffness))
    alike = np.divide((roots * sizes).max(), roots, out=np.full(sizes.size, np.inf), where=roots > 0)
    return np.where(sizes > 0, np.minimum(alike, sizes.max()), 0.0)
