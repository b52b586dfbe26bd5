"""One time step of frictionless spheres that settle in a box. Diameters and the step are 1."""

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.arguments import checked_size
from sparsecp.models.contact.forms import from_contact
from sparsecp.models.contact.problem import Contact
from sparsecp.problems.arrays import Matrix, Vector

# Centres leave their lattice sites by up to this much along each axis, which opens half of the contacts.
DISORDER = 0.01
# Gravity. A free sphere falls about as far in the step as the gaps are wide, so some close and some do not.
FALL = 0.01
# Beyond the first neighbours at distance 1, short of the second at √2.
REACH = 1.2


def sphere_pile(size: int) -> Contact:
    """About size³ closely packed spheres with masses from 0.1 to 10, and nearly 6·size³ contacts.

    The unknowns are the contacts' impulses. They outnumber the dofs, so M is singular.
    """
    size = checked_size(size, least=2)
    rng = np.random.default_rng(0)
    sites = _face_centred_cubic(size)
    centres = sites + rng.uniform(-DISORDER, DISORDER, sites.shape)
    masses = 10 ** rng.uniform(-1, 1, len(sites))

    contacts = [_between_spheres(centres)]
    contacts += [_with_wall(centres, axis, 0, +1) for axis in range(3)]
    contacts += [_with_wall(centres, axis, size - 1, -1) for axis in range(2)]
    normals, gaps = zip(*contacts, strict=True)
    return from_contact(
        sp.diags_array(np.repeat(masses, 3)),
        np.outer(masses, [0, 0, -FALL]).ravel(),
        sp.hstack(normals, format="csr"),
        # As in time-stepping codes, an overlap counts as touching. Undoing them all could be impossible.
        np.maximum(np.concatenate(gaps), 0),
        form="condensed",
    )


def _face_centred_cubic(size: int) -> Vector:
    """Square layers, of which every second lies in the hollows of the one below."""
    layer, y, x = np.indices((size,) * 3).reshape(3, -1)
    shift = 0.5 * (layer % 2)
    sites = np.column_stack([x + shift, y + shift, layer / np.sqrt(2)])
    return sites[sites[:, :2].max(axis=1) <= size - 1]


def _between_spheres(centres: Vector) -> tuple[Matrix, Vector]:
    from scipy.spatial import KDTree

    pairs = KDTree(centres).query_pairs(REACH, output_type="ndarray")
    first, second = pairs[np.lexsort(pairs.T[::-1])].T
    apart = centres[second] - centres[first]
    distance = np.linalg.norm(apart, axis=1)
    directions = apart / distance[:, None]
    return _pushing(second, directions, centres) - _pushing(first, directions, centres), distance - 1


def _with_wall(centres: Vector, axis: int, limit: float, sign: int) -> tuple[Matrix, Vector]:
    """The wall keeps the centres on the side `sign` of `limit`."""
    gaps = sign * (centres[:, axis] - limit)
    near = np.flatnonzero(gaps < REACH - 1)
    return _pushing(near, np.tile(sign * np.eye(3)[axis], (near.size, 1)), centres), gaps[near]


def _pushing(spheres: Vector, directions: Vector, centres: Vector) -> Matrix:
    """Columns that each push one sphere in one direction."""
    dofs = 3 * spheres[:, None] + np.arange(3)
    return sp.csr_array(
        (directions.ravel(), (dofs.ravel(), np.repeat(np.arange(spheres.size), 3))),
        shape=(centres.size, spheres.size),
    )
