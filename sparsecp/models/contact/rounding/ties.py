"""Ties that follow from others but for their rounding. As they stand, they would hold a motion that none should."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from sparsecp.models.contact.blocks import Blocks
from sparsecp.models.precision import precision
from sparsecp.problems.arrays import Matrix, Vector

# A group of ties that share dofs is factorized as a dense matrix of at most so many entries: about a second.
LARGEST_GROUP = 4_000_000
# What is left of a sum, over the rounding of one term. The weights of a combination bring errors of their own.
LEEWAY = 4.0
# Ties that depend on others to this share do so in float64, which the solvers allow.
EXACT = 1e-13


@dataclass(frozen=True, eq=False)
class Redundancy:
    """Each column of `combinations` sums the constraints to 0 within `error`, and has a 1 for one of the `ties`."""

    ties: Vector
    combinations: Matrix
    error: float

    def settled(self, offsets: Vector, terms: Vector) -> Vector:
        """The offsets, once these ties touch no dof: 0 where they agree with the others."""
        left, offsets = offsets @ self.combinations, offsets.copy()
        offsets[self.ties] = np.where(np.abs(left) > self.error * (terms @ abs(self.combinations)), left, 0.0)
        return offsets


def rounded_redundancy(directions: Matrix, first: int, scales: Vector) -> Redundancy | None:
    """Among the columns from `first` on. `scales` make the dofs comparable."""
    ties = sp.csc_array(directions[:, first:])
    digits = precision(ties.data, ties.data[:0]) if ties.nnz else None
    if digits is None or not digits.shown:
        return None
    error, groups, found = LEEWAY * digits.error, Blocks(sp.csr_array(abs(ties).T @ abs(ties))), []
    for members in (
        group for size in np.unique(groups.sizes[groups.sizes > 1]) for group in groups.members(size)
    ):
        part = ties[:, members]
        dofs = np.unique(part.indices)
        if dofs.size * members.size <= LARGEST_GROUP:
            dense = scales[dofs, None] * part[dofs].toarray()
            found += [(first + members, *one) for one in _dependent(dense, error)]
    if not found:
        return None
    columns = [
        sp.csc_array((weights, members, [0, members.size]), shape=(directions.shape[1], 1))
        for members, _, weights in found
    ]
    return Redundancy(
        np.array([members[tie] for members, tie, _ in found]), sp.hstack(columns, format="csr"), error
    )


def _dependent(columns: Vector, error: float) -> list[tuple[int, Vector]]:
    """Those that others cancel within the error of their terms, each with the weights of all columns."""
    lengths = np.linalg.norm(columns, axis=0)
    triangle, order = scipy.linalg.qr(columns / lengths, mode="r", pivoting=True)
    rank, found = int(np.sum(np.abs(triangle.diagonal()) > LEEWAY * error)), []
    solved = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    for tie, others in zip(order[rank:], solved.T, strict=True):
        weights = np.zeros(lengths.size)
        weights[tie], weights[order[:rank]] = 1.0, -others * lengths[tie] / lengths[order[:rank]]
        left, terms = np.abs(columns @ weights), np.abs(columns) @ np.abs(weights)
        # A small entry at a dof that none of the others touches is a lever, and no rounding.
        own = columns[:, tie] != 0
        if EXACT * terms.max() < left.max() <= error * terms.max() and (left <= terms / 2)[own].all():
            found.append((int(tie), weights))
    return found
