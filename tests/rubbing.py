"""Problems with friction whose solution was chosen first, and checks that share no code with the solver."""

import numpy as np
import scipy.sparse as sp

from sparsecp import FrictionProblem, from_contact


def fclib_error(r, u, mu, size):
    """‖r − Π(r − û)‖ over `size`, contact by contact."""
    total = 0.0
    for force, motion, coefficient in zip(r, u, np.broadcast_to(mu, len(r)), strict=True):
        z = force - motion
        z[0] -= coefficient * np.linalg.norm(motion[1:])
        length = np.linalg.norm(z[1:])
        if coefficient * length <= -z[0]:
            z = 0 * z
        elif length > coefficient * z[0]:
            z = (z[0] + coefficient * length) / (1 + coefficient**2) * np.r_[1, coefficient * z[1:] / length]
        total += np.sum((force - z) ** 2)
    return np.sqrt(total) / size


def local_error(W, q, mu, r):
    return fclib_error(r, (W @ r.ravel() + q).reshape(r.shape), mu, np.linalg.norm(q))


def planted_law(rng, mu, dimension):
    """r and u that obey Coulomb's law strictly, and each contact's state."""
    states = rng.choice(["open", "sticking", "sliding"], mu.size)
    states[(mu == 0) & (states == "sticking")] = "sliding"
    direction = rng.normal(size=(mu.size, dimension - 1))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    force, gap, slip = rng.uniform(0.5, 2, (3, mu.size))
    force *= states != "open"
    share = np.where(states == "sliding", 1.0, rng.uniform(0, 0.8, mu.size))
    r = np.column_stack([force, -(share * mu * force)[:, None] * direction])
    u = np.column_stack([gap * (states == "open"), (slip * (states != "sticking"))[:, None] * direction])
    return r, u, states


def planted_local(seed, contacts=12, dimension=3, mu=0.4):
    """W is so near its diagonal that the solution is unique."""
    rng, n = np.random.default_rng(seed), contacts * dimension
    B = sp.random_array((n, n), density=min(4 / n, 1), random_state=rng) * 0.2
    W, mu = sp.csr_array(sp.eye_array(n) + B @ B.T), np.broadcast_to(mu, contacts)
    r, u, states = planted_law(rng, mu, dimension)
    return FrictionProblem(W, u.ravel() - W @ r.ravel(), mu, dimension), r, u, states


def planted_global(K, H, dimension, mu, rng, **more):
    """The problem, and v, r and u. `more` goes to `from_contact`, and may have ties and clamped dofs."""
    mu = np.broadcast_to(mu, H.shape[1] // dimension)
    (r, u, _), v, H = planted_law(rng, mu, dimension), rng.normal(size=K.shape[0]), sp.csc_array(H)
    load, tangential = K @ v - H @ r.ravel(), np.arange(H.shape[1]) % dimension > 0
    if "ties" in more:
        load -= more["ties"] @ rng.normal(size=more["ties"].shape[1])
        more["tie_gaps"] = -(v @ more["ties"])
    if "clamped" in more:
        more["prescribed"] = v * more["clamped"]
    gaps = u - (v @ H).reshape(u.shape)
    problem = from_contact(K, load, H[:, ~tangential], gaps, tangents=H[:, tangential], friction=mu, **more)
    return problem, v, r, u


def drawn(seed):
    """A small problem of any kind in any units, and a function that gives an x's error in the units of 1."""
    rng = np.random.default_rng(seed)
    dimension, contacts, kind = rng.integers(2, 4), rng.integers(1, 25), seed % 4
    m, mu = dimension * contacts, rng.choice([0, 0.1, 0.3, 0.6], 1 if rng.random() < 0.5 else contacts)
    dofs = max(dimension, int(m * rng.uniform(0.5, 2))) + 35 * (kind > 1)
    H = np.zeros((dofs, m))
    for first in range(0, m, dimension):
        touched = rng.choice(dofs, min(dofs, 2 * dimension), replace=False)
        H[touched, first : first + dimension] = np.linalg.qr(rng.normal(size=(touched.size, dimension)))[0]
    K = np.diag(10 ** rng.uniform(-1, 1, dofs))
    if kind > 1:
        step = np.diff(np.eye(dofs), axis=0)
        K = step.T @ K[1:, 1:] @ step + 0.05 * np.eye(dofs)
    more = {}
    if kind and rng.random() < 0.4:
        more["ties"] = rng.normal(size=(dofs, 2)) * (rng.random((dofs, 2)) < 0.2)
    if kind and rng.random() < 0.4:
        more["clamped"] = rng.random(dofs) < 0.15
    given = planted_global(K, H, dimension, mu, rng, **more)[0]._arguments()
    force, length = 10.0 ** rng.integers(-9, 10, 2) * rng.uniform(1, 10, 2)
    w, load = given["gaps"].ravel(), given["load"]
    if not kind:
        W, q = H.T @ np.linalg.solve(K, H), H.T @ np.linalg.solve(K, load) + w
        problem = FrictionProblem(W * length / force, q * length, given["friction"], dimension)
        return problem, lambda x: local_error(W, q, problem.mu, problem.forces(x) / force)
    lengths = {
        name: length * given[name] for name in ("gaps", "tie_gaps", "prescribed") if given[name] is not None
    }
    problem = from_contact(**given | lengths | {"K": K * force / length, "load": load * force})

    def error(x):
        v, r, free = (
            problem.displacements(x) / length,
            problem.forces(x) / force,
            ~more.get("clamped", np.zeros(dofs, bool)),
        )
        C, size = more.get("ties", np.zeros((dofs, 0))), np.linalg.norm(np.r_[load, w])
        left = (K @ v - load - H @ r.ravel())[free]
        left -= C[free] @ np.linalg.lstsq(C[free], left, rcond=None)[0]
        equations = np.r_[left, v @ C + more.get("tie_gaps", given["tie_gaps"] if C.size else 0.0)]
        return np.linalg.norm(equations) / size + fclib_error(
            r, (v @ H + w).reshape(r.shape), problem.mu, size
        )

    return problem, error
