"""The contact patch test: two elastic blocks with nonmatching meshes, one on the other, under uniform pressure.

Both are unit squares of bilinear elements in plane strain, on rollers at the left and at the bottom. Mortar
constraints must pass the pressure on unchanged, so the exact displacement is linear in each block.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

PRESSURE = 0.01
# Young's modulus and Poisson's ratio, below and above. Both widen alike, so gluing them changes nothing.
MATERIALS = (1.0, 0.2), (7 / 3, 0.4)


@dataclass(frozen=True)
class Patch:
    arguments: dict  # of from_contact
    displacements: np.ndarray  # exact
    forces: np.ndarray  # exact; the multipliers of mortar constraints are pressures


def patch(size, *, dual=True, tied=False, driven=False):
    """The lower block has size² elements and the upper (size + size // 2 + 1)²: about 6.5·size² dofs.

    With `dual`, the multipliers' basis is biorthogonal, so each constraint has a dof of its own. With `tied`, ties
    glue the blocks and there is no contact. With `driven`, the top is moved by `prescribed`, not by a load.
    """
    below = np.linspace(0, 1, size + 1)
    above = np.linspace(0, 1, size + size // 2 + 2)
    above += 0.3 * above * (1 - above)
    points = np.vstack([_points(below, below - 1), _points(above, above)])
    x, y = points.T
    upper = np.arange(x.size) >= below.size**2
    K = sp.block_diag([_stiffness(below, *MATERIALS[0]), _stiffness(above, *MATERIALS[1])], format="csr")

    young, poisson = np.array(MATERIALS)[1 * upper].T
    widening, shortening = PRESSURE * poisson * (1 + poisson) / young, PRESSURE * (1 - poisson**2) / young
    exact = np.column_stack([widening * x, -shortening * y - shortening[0]]).ravel()

    nodes = sp.eye_array(x.size, format="csr")
    D, M = mortar_matrices(above, below, dual)
    jump = D @ nodes[np.flatnonzero(upper & (y == 0))] - M @ nodes[np.flatnonzero(~upper & (y == 0))]
    normals = sp.csc_array(sp.kron(jump, [[0.0, 1.0]], format="csr").T)
    clamped, load = np.column_stack([x == 0, (y == -1) | (driven & (y == 1))]).ravel(), np.zeros(points.shape)
    if not driven:
        load[y == 1, 1] = -PRESSURE * _line_integrals(above)[0].sum(axis=1)
    arguments = {
        "K": sp.csr_array(K),
        "load": load.ravel(),
        "normals": normals[:, :0] if tied else normals,
        "gaps": 0.0,
        "coordinates": points,
        "clamped": clamped,
        "prescribed": exact * clamped if driven else None,
        "ties": sp.kron(jump, sp.eye_array(2), format="csr").T if tied else None,
    }
    return Patch(arguments, exact, np.full(0 if tied else above.size, PRESSURE))


def mortar_matrices(slave, master, dual):
    """D and M: the integrals of each multiplier's shape function times the slave's and the master's hats."""
    cuts = np.union1d(slave, master)
    halves = np.diff(cuts)[:, None] / 2
    gauss = (cuts[:-1, None] + halves * (1 + np.array([-1, 1]) / np.sqrt(3))).ravel()
    weighted = _shapes(slave, gauss, dual).T @ sp.diags_array(np.repeat(halves, 2))
    mass = _line_integrals(slave)[0]
    D = sp.diags_array(mass.sum(axis=1)) if dual else mass
    return sp.csr_array(D), sp.csr_array(weighted @ _shapes(master, gauss, False))


def _shapes(ticks, x, dual):
    """The hat functions at x, or their duals: len(x) × len(ticks)."""
    left = np.clip(np.searchsorted(ticks, x) - 1, 0, ticks.size - 2)
    t = (x - ticks[left]) / np.diff(ticks)[left]
    t = 3 * t - 1 if dual else t
    where = np.tile(np.arange(x.size), 2), np.r_[left, left + 1]
    return sp.csr_array((np.r_[1 - t, t], where), shape=(x.size, ticks.size))


def _points(xs, ys):
    return np.column_stack([np.tile(xs, ys.size), np.repeat(ys, xs.size)])


def _line_integrals(ticks):
    """∫φᵢφⱼ, ∫φᵢ′φⱼ′ and ∫φᵢ′φⱼ of the hat functions."""
    h, shape = np.diff(ticks), (ticks.size - 1, ticks.size)
    rise, mean = (sp.diags_array(pair, offsets=[0, 1], shape=shape) for pair in ([-1.0, 1.0], [0.5, 0.5]))
    mass = mean.T @ sp.diags_array(h) @ mean + rise.T @ sp.diags_array(h / 12) @ rise
    return (
        sp.csr_array(mass),
        sp.csr_array(rise.T @ sp.diags_array(1 / h) @ rise),
        sp.csr_array(rise.T @ mean),
    )


def _stiffness(ticks, young, poisson):
    mass, second, first = _line_integrals(ticks)
    lam, mu = young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 + 2 * poisson)
    xx, yy, xy = (sp.kron(*pair, format="csr") for pair in ((mass, second), (second, mass), (first.T, first)))
    terms = [
        (xx, [[lam + 2 * mu, 0], [0, mu]]),
        (yy, [[mu, 0], [0, lam + 2 * mu]]),
        (xy, [[0, lam], [mu, 0]]),
        (xy.T, [[0, mu], [lam, 0]]),
    ]
    return sum(sp.kron(integrals, moduli, format="csr") for integrals, moduli in terms)
