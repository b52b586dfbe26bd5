"""The directions of a contact with friction: the user's tangents, checked, or those that the normals imply."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from sparsecp.models.contact.bodies import checked_directions
from sparsecp.problems.arrays import ROUNDING, Matrix, Vector, as_matrix

# The normals at the nodes of a curved face differ. Beyond this share of the whole, they give no one direction.
MOST_SPREAD = 0.5


def interleaved(normals: Matrix, tangents: Matrix, dimension: int) -> Matrix:
    """H: each contact's normal, and then its tangents."""
    contacts = np.arange(normals.shape[1])
    order = np.column_stack(
        [contacts, contacts.size + np.arange(tangents.shape[1]).reshape(-1, dimension - 1)]
    )
    return as_matrix(sp.hstack([normals, tangents], format="csr")[:, order.ravel()], "tangents", square=False)


def given_tangents(value: Any, normals: Matrix, coordinates: Vector | None) -> tuple[Matrix, int]:
    """They, and the dimension."""
    tangents, contacts = checked_directions(value, "tangents", "tangent", normals.shape[0]), normals.shape[1]
    if tangents.shape[1] not in (contacts, 2 * contacts):
        raise ValueError(
            f"tangents must have one column for each of the {contacts} contacts in 2-D, or two adjacent ones in 3-D,"
            f" but has {tangents.shape[1]}"
        )
    planar = (
        tangents.shape[1] == contacts if contacts else coordinates is not None and coordinates.shape[1] == 2
    )
    dimension = 2 if planar else 3
    if contacts and coordinates is not None and coordinates.shape[1] > 1:
        _require_at_nodes(tangents, normals, dimension, coordinates.shape[1])
    return tangents, dimension


def _require_at_nodes(tangents: Matrix, normals: Matrix, dimension: int, axes: int) -> None:
    """Where the dofs are those of nodes, a contact's directions belong to the same ones."""
    if dimension != axes:
        raise ValueError(
            f"the coordinates have {axes} axes, so tangents must have {axes - 1} for each contact,"
            f" but has {dimension - 1}"
        )
    dofs, owners = np.arange(normals.shape[0]), np.arange(tangents.shape[1]) // (dimension - 1)
    nodes = sp.csr_array((np.ones(dofs.size), (dofs // axes, dofs)))
    along, across = nodes @ tangents.power(2), (nodes @ normals.power(2))[:, owners]
    both = (along.sum(axis=0) > 0) & (across.sum(axis=0) > 0)
    if (apart := both & (along.multiply(across).sum(axis=0) == 0)).any():
        raise ValueError(
            f"contact {owners[apart.argmax()]} has a tangent at other nodes than its normal."
            " A contact's tangents stand in adjacent columns."
        )


def found_tangents(normals: Matrix, coordinates: Vector | None) -> tuple[Matrix, int]:
    """Tangents with the weights that each normal has at its nodes, and the dimension."""
    if coordinates is None or coordinates.shape[1] == 1:
        raise ValueError("friction needs tangents, or coordinates in two or three dimensions to find them by")
    dimension, contacts = coordinates.shape[1], normals.shape[1]
    by_node = sp.csr_array(normals.T).tobsr((1, dimension))
    pushes, owners = by_node.data[:, 0], np.repeat(np.arange(contacts), np.diff(by_node.indptr))
    sizes = np.linalg.norm(pushes, axis=1)
    heaviest = np.lexsort((-by_node.indices, sizes, owners))[np.diff(owners, append=-1) != 0]
    direction = np.tile(np.eye(dimension)[-1], (contacts, 1))
    direction[owners[heaviest]] = pushes[heaviest] / sizes[heaviest, None]
    weights = (pushes * direction[owners]).sum(axis=1)
    whole, along = (np.bincount(owners, part**2, contacts) for part in (sizes, weights))
    if (spread := whole - along > MOST_SPREAD**2 * whole).any():
        raise ValueError(f"contact {spread.argmax()} pushes its nodes in different directions; give tangents")
    # At each node the frame is turned the shortest way onto that node's push, so it is square and as long there too.
    sizes = np.copysign(sizes, weights)
    own, mean = pushes / np.where(sizes, sizes, 1.0)[:, None], direction[owners]
    halfway, blocks = (own + mean) / (1 + (own * mean).sum(axis=1, keepdims=True)), frames(direction)[owners]
    tilts = blocks @ (own - mean)[:, :, None]
    blocks = sizes[:, None, None] * (
        blocks - np.where(np.abs(tilts) > ROUNDING, tilts, 0.0) * halfway[:, None]
    )
    rows = sp.bsr_array(
        (blocks, by_node.indices, by_node.indptr), shape=(contacts * (dimension - 1), normals.shape[0])
    )
    return as_matrix(rows.T, "tangents", square=False), dimension


def frames(normals: Vector) -> Vector:
    """contacts × tangents × axes. The first tangent is near the x axis, unless the normal is; then near y."""
    if normals.shape[1] == 2:
        return np.column_stack([normals[:, 1], -normals[:, 0]])[:, None]
    first = np.eye(3)[1 * (np.abs(normals[:, 0]) > 0.8)]
    first -= (first * normals).sum(axis=1, keepdims=True) * normals
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)
