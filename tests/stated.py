"""Large models in steel and metres, to be stated in other units of force and length."""

import numpy as np
import scipy.sparse as sp

import sparsecp
from sparsecp.gallery.elastic import stiffness

# Newtons and metres; newtons and millimetres, which makes stresses MPa; meganewtons and micrometres.
SYSTEMS = {"SI": (1.0, 1.0), "mm": (1.0, 1e3), "MN": (1e-6, 1e6)}
YOUNG = 2e11


def block(size, force, length, kind="weight", form="bounds"):
    """A square on a curved floor. It hangs under its `weight`, is `pushed` down with no load, or is `floating`."""
    points = np.indices((size, size)).reshape(2, -1).T / (size - 1)
    K, top = YOUNG * stiffness(size, 2), np.repeat(points[:, 0] == 1, 2)
    normals = sp.eye_array(points.size, format="csc")[:, : 2 * size : 2]
    gaps, load = 1e-4 * (points[:size, 1] - 0.5) ** 2, np.tile([-1e7 / size**2, 0.0], size**2)
    if kind == "pushed":
        gaps, load = gaps - 2e-5, 0 * load
    clamped = top & (np.arange(points.size) % 2 == 1) if kind == "floating" else top
    given = K * (force / length), load * force, normals, gaps * length
    return sparsecp.from_contact(*given, coordinates=points * length, clamped=clamped, form=form)


def pile(size, force, length, resting=False):
    """Balls on a lattice, in one time step. Each touches its six neighbours, or nearly so unless `resting`."""
    rng, line = np.random.default_rng(0), sp.eye_array(size) - sp.eye_array(size, k=1)
    eye = sp.eye_array(size)
    along = [sp.kron(sp.kron(a, b), c) for a, b, c in ((line, eye, eye), (eye, line, eye), (eye, eye, line))]
    normals, masses = sp.block_diag(along, format="csr"), np.tile(rng.uniform(1, 4, size**3), 3)
    gaps = rng.uniform(0, 2e-3, normals.shape[1]) * (rng.random(normals.shape[1]) < 0.3) * (not resting)
    load = -masses * np.repeat([1e-2, 1e-3, 2e-3], size**3)
    return sparsecp.from_contact(
        sp.diags_array(masses * force / length), load * force, normals, gaps * length
    )
