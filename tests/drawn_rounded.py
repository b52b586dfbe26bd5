"""Small bodies whose K was printed with few digits, or only looks so. None of the answers uses the solver."""

import numpy as np
from solids import solid

import sparsecp


def printed(values, digits):
    """As a text with so many digits holds them, or float32 for `digits` of None."""
    if digits is None:
        return values.astype(np.float32).astype(float)
    return np.array([float(f"{value:.{digits - 1}e}") for value in values.ravel()]).reshape(values.shape)


def sizes(rng, count):
    """All alike, which rounds to a pattern, or each its own."""
    return np.ones(count) if rng.random() < 0.5 else rng.uniform(0.5, 2, count)


# Each body is K, its coordinates if it has nodes, its rigid motions, the dofs that point up, and those of them that
# a floor may touch. The first and the last of these are enough to stand on.


def bar(rng):
    strains = np.diff(np.eye(rng.integers(3, 14)), axis=0)
    dofs = np.arange(strains.shape[1])
    return (
        strains.T * sizes(rng, len(strains)) @ strains,
        1.0 * dofs[:, None],
        np.ones((dofs.size, 1)),
        dofs,
        dofs[:1],
    )


def beam(rng):
    lengths = sizes(rng, rng.integers(2, 9))
    lengths /= lengths.sum()
    K, places = np.zeros((2 * lengths.size + 2,) * 2), np.r_[0, np.cumsum(lengths)]
    for element, h in enumerate(lengths):
        curvatures = np.array([[0, -1, 0, 1], np.sqrt(3) * np.array([2 / h, 1, -2 / h, 1])])
        K[2 * element : 2 * element + 4, 2 * element : 2 * element + 4] += curvatures.T @ curvatures / h
    rigid = np.c_[np.tile([1.0, 0], places.size), np.c_[places, np.ones(places.size)].ravel()]
    up = np.arange(0, len(K), 2)
    return K / 100, None, rigid, up, up


def plane(K, points, floor):
    rigid = np.c_[np.tile(np.eye(2), (len(points), 1)), (points[:, ::-1] * [-1, 1]).ravel()]
    return K, points, rigid, np.arange(1, len(K), 2), 2 * floor + 1


def truss(rng):
    """A Warren girder."""
    nodes = np.arange(2 * rng.integers(1, 5) + 1)
    points = np.c_[nodes / 2, nodes % 2 * rng.uniform(0.6, 1.2)]
    points += rng.choice([0, 0.1]) * rng.uniform(-1, 1, points.shape)
    ends = np.r_[np.c_[nodes[:-1], nodes[1:]], np.c_[nodes[:-2], nodes[2:]]]
    spans = points[ends[:, 1]] - points[ends[:, 0]]
    lengths, joints = np.linalg.norm(spans, axis=1), np.eye(nodes.size)
    strains = ((joints[ends[:, 1]] - joints[ends[:, 0]])[:, :, None] * spans[:, None]).reshape(len(ends), -1)
    return plane(strains.T * (sizes(rng, len(ends)) / lengths**3) @ strains, points, nodes[::2])


def sheet(rng):
    cells, rough, width = rng.integers(1, 6, 2), rng.choice([0, 0.03]), rng.choice([1, rng.uniform(1, 2)])
    body = solid(
        cells,
        lambda grid: grid * [width, 1] + rough * rng.uniform(-1, 1, grid.shape),
        simplices=rng.random() < 0.5,
        poisson=rng.choice([0.3, rng.uniform(0.1, 0.4)]),
    )
    return plane(body.K.toarray(), body.points, np.flatnonzero(body.grid[:, 1] == 0))


def rounded_body(rng):
    """The problem, the error of an answer, whether there is one, and the words of `infeasible`."""
    K, points, rigid, up, floor = rng.choice([bar, beam, truss, sheet])(rng)
    dofs, free = len(K), np.ones(len(K), dtype=bool)
    support = rng.choice(["none", "sideways", "hinge", "clamp"], p=[0.4, 0.3, 0.15, 0.15])
    if support == "sideways" and rigid.shape[1] == 3:
        free[0] = False
    elif support in ("hinge", "clamp") and rigid.shape[1] > 1:
        free[: rigid.shape[1] - 1] = False
        free[1 if rigid.shape[1] == 2 else 2] &= support == "hinge"
        floor = floor[1:]
    held = np.linalg.matrix_rank(rigid[~free]) == rigid.shape[1] if not free.all() else False

    # The answer comes first: forces on the floor, and the weights above that they balance.
    pressed = rng.random(floor.size) < 0.6
    pressed[[0, -1]] = True
    forces, load, normals = pressed * rng.uniform(0.5, 2, floor.size), np.zeros(dofs), np.eye(dofs)[:, floor]
    load[up] = -rng.uniform(0.5, 1.5, up.size) * forces.sum() / up.size
    loose = (
        rigid
        @ np.linalg.svd(np.r_[rigid[~free], 0 * rigid])[2][
            np.linalg.matrix_rank(np.r_[rigid[~free], 0 * rigid]) :
        ].T
    )
    load[up] -= (
        np.linalg.lstsq(loose[up].T, loose.T @ (load + normals @ forces), rcond=1e-9)[0] if loose.size else 0
    )
    u = np.zeros(dofs)
    u[free] = np.linalg.lstsq(K[free][:, free], (load + normals @ forces)[free], rcond=1e-12)[0]
    size = np.abs(u).max()
    if loose.size:
        u += (
            size
            * rng.choice([0, 1, 100])
            * loose
            @ np.linalg.lstsq(loose[up], -np.ones(up.size), rcond=1e-9)[0]
        )
    gaps = ~pressed * rng.uniform(0.1, 1, floor.size) * size - u[floor]
    solvable = held or rng.random() < 0.7
    if not solvable:
        load[up] = rng.uniform(0.5, 1.5, up.size)

    digits = rng.choice([*range(4, 13), None])
    force, length = 10 ** rng.uniform(-9, 9, 2)
    factor = 10 ** rng.uniform(-3, 3) if rng.random() < 0.5 else 1.0
    more = {
        "coordinates": points * length if points is not None and rng.random() < 0.5 else None,
        "clamped": ~free,
    }
    problem = sparsecp.from_contact(
        factor * printed(K * force / length / factor, digits),
        load * force,
        normals,
        gaps * length,
        form=rng.choice(["auto", "bounds", "mixed"]),
        **more,
    )
    # Rounding moves the elastic answer by the condition of K, and a turned body by the turn times that.
    roots = np.sqrt(K.diagonal()[free])
    softest = np.linalg.eigvalsh(K[free][:, free] / roots / roots[:, None])[loose.shape[1]]
    rounding = 10.0 ** (1 - (digits or 8)) / softest
    leeway = max(1.0, 1e5 * rounding * max(1.0, np.ptp(u[floor]) / size))

    def error(x):
        return np.abs(problem.forces(x) / force - forces).max() / forces.sum() / leeway

    return problem, error, solvable, "no equilibrium"


def chain(springs):
    stretch = np.diff(np.eye(len(springs) + 1), axis=0)
    return stretch.T * springs @ stretch


def uniform_beam(elements, bending, length):
    """With a deflection and a slope at each node."""
    h, K = length / elements, np.zeros((2 * elements + 2,) * 2)
    hermite = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    for first in range(0, 2 * elements, 2):
        K[first : first + 4, first : first + 4] += bending / h**3 * hermite * np.outer([1, h] * 2, [1, h] * 2)
    return K


def stopped_halfway(K, load, dof, given=None, clamped=(), leeway=1.0):
    """A stop takes half of the sag at this dof, or stands clear of a load that lifts. K is `given` in another way."""
    free, stop = np.setdiff1d(np.arange(len(K)), clamped), np.eye(len(K))[:, [dof]]
    sag, compliance = stop[free, 0] @ np.linalg.solve(K[np.ix_(free, free)], np.c_[load, stop][free])
    force, moved = max(-sag / 2 / compliance, 0.0), max(sag, sag / 2)
    problem = sparsecp.from_contact(
        K if given is None else given, load, stop, abs(sag) / 2, clamped=list(clamped) or None
    )

    def error(x):
        errors = (problem.forces(x)[0] - force) * compliance, problem.displacements(x)[dof] - moved
        return np.abs(errors).max() / abs(sag / 2) / leeway

    return problem, error, True, ""


def typed_chain(rng):
    """Exact springs as a person would type them, held by soft ones."""
    step = rng.choice([12.5, 25, 125, 500, 5000])
    K = chain(step * rng.integers(4, 80, rng.integers(2, 12)))
    sprung = [[0], [-1], [len(K) // 2], [0, -1], range(len(K))][rng.integers(5)]
    K[sprung, sprung] += rng.choice([0.1, 0.5, 1, 2, 5, 10, 50])
    return stopped_halfway(K, np.full(len(K), rng.choice([-1.0, 1.0])), 0)


def sprung_beam(rng):
    """An exact beam with a textbook's numbers: on two springs, on a bed, or on a pin and a spring."""
    elements = rng.choice([2, 4, 6, 10, 16, 20])
    K = uniform_beam(elements, rng.choice([1750, 2e4, 3e5, 4.2e6, 17.5e6]), rng.choice([2, 3, 4, 5, 8, 12]))
    up = np.arange(0, len(K), 2)
    sprung, clamped = [(up[[0, -1]], []), (up, []), (up[-1:], [0])][rng.integers(3)]
    K[sprung, sprung] += float(f"{K[0, 0] * 10 ** rng.uniform(-6, 0):.0e}")
    load = rng.choice([-1e3, 1e3]) * np.isin(np.arange(len(K)), up)
    return stopped_halfway(K, load, elements, clamped=clamped)


def rounded_cantilever(rng):
    """Most entries of a uniform beam may be round, and the rest rounded. It must be right to a tenth, if solved."""
    elements, digits = rng.choice([5, 10, 20, 50, 100]), rng.integers(4, 10)
    K = uniform_beam(elements, rng.choice([1e4, 3e5, 2.1e6, 17.5e6]), rng.choice([1.5, 3, 6, 7, 9]))
    factor, tip = rng.choice([1, 1e-3, 9.80665]), 2 * elements
    load = -1e3 * np.eye(len(K))[tip]
    return stopped_halfway(factor * K, load, tip, factor * printed(K, digits), [0, 1], leeway=1e4)
