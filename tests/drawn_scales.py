"""Kinds for `drawn.py` whose numbers differ widely within one problem.

Each has one solution, which is planted, and each component of it is compared. A generator returns the problem, a
function that says how wrong an answer is, and perhaps a start.
"""

import math

import numpy as np

import sparsecp

DECADES = 12
# The data are taken to be right to this share. A component may be off by what that explains, and a relative 1e-5.
DATA_ERROR, WRONG = 1e-13, 1e-5


def spread(rng, size):
    """Over all the decades, or in two or three clusters."""
    levels = rng.uniform(-DECADES, 0, rng.choice([2, 3, 50]))
    levels[:2] = 0, rng.choice([-DECADES, levels[1]])
    return rng.uniform(1, 3, size) * 10 ** rng.choice(levels, size)


def comparison(J, terms, x, y, free, room):
    """The error by components, or None if the data do not decide which variables are free.

    `terms` are the sizes of what the rows sum, and `room` is the distance of x from its bounds.
    """
    block = J[free][:, free] / terms[free, None] * np.abs(x[free])
    if free.any() and not np.linalg.cond(block) < 1e15:
        return None
    doubt = np.zeros(x.size)
    doubt[free] = DATA_ERROR * np.abs(x[free]) * np.abs(np.linalg.inv(block)).sum(axis=1)
    doubt_in_f = DATA_ERROR * terms + np.abs(J) @ doubt
    if (room <= 3 * doubt)[free].any() or (np.abs(y) <= 3 * doubt_in_f)[~free].any():
        return None
    # A variable on its bound is measured by the least that would show in any row.
    with np.errstate(divide="ignore"):
        felt = np.min(terms[:, None] / np.abs(J), axis=0, initial=np.inf)
    sizes = np.where(free, np.abs(x), np.minimum(felt, np.abs(x).max() or 1.0)) + doubt / WRONG
    return lambda found: np.max(np.abs(found - x) / sizes)


def until_unique(generator):
    def drawn(rng):
        while (case := generator(rng))[1] is None:
            pass
        return case

    drawn.__name__ = generator.__name__
    return drawn


def coupling(rng, sizes):
    """Diagonally dominant by rows in the units of `sizes`, in which a small unknown hardly shows in a large row."""
    n, ratios = sizes.size, sizes[:, None] / sizes
    B = rng.uniform(-1, 1, (n, n)) * (rng.random((n, n)) < rng.uniform(0.2, 1)) * (1 - np.eye(n))
    kind = rng.integers(3)
    if kind == 0:
        B = (B + B.T) * np.minimum(ratios, 1 / ratios)
    else:
        B = B * np.minimum(ratios, 1) * (1 if kind == 1 else ratios <= 1)
    return B * 0.8 / max(np.abs(B / ratios).sum(axis=1).max(), 1)


@until_unique
def spanning_unknowns(rng):
    n = rng.integers(2, 10)
    sizes, free = spread(rng, n) * 10 ** rng.uniform(-6, 9), rng.random(n) < 0.7
    M = (np.eye(n) + coupling(rng, sizes)) * 10 ** rng.uniform(-6, 6)
    x, y = sizes * free, M[0, 0] * sizes * rng.uniform(0.2, 1, n) * ~free
    q = y - M @ x
    error = comparison(M, np.abs(M) @ x + np.abs(q), x, y, free, x)
    # The start is the answer for other small data, as in a sequence of solves.
    x0 = x * np.where(sizes < 1e-6 * sizes.max(), 2, 1) if rng.random() < 0.3 else None
    return sparsecp.LCP(M, q), error, x0


@until_unique
def spanning_costs(rng):
    """A flow or a sparse program, linear or not, at a vertex. Its costs span the decades, or its amounts, or both."""
    rows = rng.integers(1, 7)
    n = rows + rng.integers(1, 7)
    if rng.random() < 0.6:
        tree = np.c_[np.arange(1, rows + 1), [rng.integers(k) for k in range(1, rows + 1)]]
        ends = np.r_[rng.permuted(tree, axis=1), [rng.choice(rows + 1, 2, False) for _ in range(n - rows)]]
        A = (np.eye(rows + 1)[ends[:, 0]] - np.eye(rows + 1)[ends[:, 1]]).T[1:]
    else:
        A = rng.integers(-3, 4, (rows, n)) * (rng.random((rows, n)) < 0.4) + 4.0 * np.eye(rows, n)
    kind, basic = rng.integers(3), np.arange(n) < rows
    amounts = spread(rng, n) if kind > 0 else rng.uniform(1, 3, n)
    costs = spread(rng, 2 * n) if kind != 1 else rng.uniform(1, 3, 2 * n)
    amounts, costs = amounts * 10 ** rng.uniform(-3, 9), costs * 10 ** rng.uniform(-3, 9)
    full = ~basic & (rng.random(n) < 0.3)
    upper = np.where(full, amounts, np.where(rng.random(n) < 0.5, np.inf, 2 * amounts))
    x = amounts * (basic | full)
    if abs(np.linalg.det(A[:, basic])) < 0.5:
        return None, None
    prices, reduced = np.linalg.solve(A[:, basic].T, costs[:rows]), costs[n:] * ~basic * np.where(full, -1, 1)
    P = np.diag(costs[:n] / amounts * (rng.random(n) < rng.choice([0, 0, 0.5])))
    c, b = A.T @ prices + reduced - P @ x, A @ x
    M, z = np.block([[P, -A.T], [A, np.zeros((rows, rows))]]), np.r_[x, prices]
    if not z[n:].all():
        return None, None
    terms, free = np.abs(M) @ np.abs(z) + np.abs(np.r_[c, b]), np.r_[basic, np.ones(rows, bool)]
    error = comparison(M, terms, z, np.r_[reduced, 0 * b], free, np.r_[x, np.full(rows, np.inf)])
    problem = sparsecp.from_qp(P, c, A, b, b, x_lower=0, x_upper=upper)
    # A row with one entry becomes a bound, and then its price is not unique.
    compared = (A != 0).sum(axis=1).min() > 1
    return (
        problem,
        error and (lambda w: error(np.r_[problem.primal(w), problem.dual(w) if compared else prices])),
        None,
    )


# Increasing functions of t ≥ 0, with their slopes. The solutions lie near t = 1.
MILD = [
    (lambda t: t, np.ones_like),
    (lambda t: t * t, lambda t: 2 * t),
    (lambda t: t**3, lambda t: 3 * t * t),
    (np.log1p, lambda t: 1 / (1 + t)),
    (np.sqrt, lambda t: 0.5 / np.sqrt(np.maximum(t, 1e-300))),
]


@until_unique
def spanning_species(rng):
    """Laws of mass action and balances. An unknown enters the rows of those that are larger, or about as large."""
    n = rng.integers(2, 7)
    sizes, free = np.sort(spread(rng, n)) * 10 ** rng.uniform(-3, 6), rng.random(n) < 0.85
    curves = [MILD[k] for k in rng.integers(len(MILD), size=n)]
    B = np.tril(rng.uniform(-0.3, 1, (n, n)) * (rng.random((n, n)) < 0.6), -1) / sizes[:, None]
    weights = sizes ** rng.choice([0, 1, 2], n if rng.random() < 0.5 else 1)

    def g(x, derivative=0):
        return np.array([curve[derivative](t) for curve, t in zip(curves, x / sizes, strict=True)])

    def jac(x):
        return weights[:, None] * (B + np.diag(g(x, 1) / sizes))

    x, y = sizes * free, 0.5 * ~free
    q = y - g(x) - B @ x
    problem = sparsecp.NCP(lambda x: weights * (g(x) + B @ x + q), jac if rng.random() < 0.8 else None, n)
    error = comparison(jac(sizes), weights * (g(x) + np.abs(B) @ x + np.abs(q)), x, weights * y, free, x)
    return problem, error, sizes * rng.uniform(0.2, 5, n) if rng.random() < 0.6 else None


def pipes(rng):
    """A tree below a reservoir. The slope of the square root is guarded, and so huge where two heads are equal."""
    n, head, flow = rng.integers(1, 7), 10 ** rng.uniform(-2, 6), 10 ** rng.uniform(-9, 3)
    B = np.eye(n + 1)[1:] - np.eye(n + 1)[[rng.integers(k) for k in range(1, n + 1)]]
    B, top = B[:, 1:], -head * B[:, 0]
    demand, guard = flow * rng.uniform(0.2, 1, n), head * 10.0 ** rng.choice([-12, -20, -30, -290])
    width = flow / np.sqrt(head) * rng.uniform(15, 100, n)
    heads = np.linalg.solve(B, top - (np.linalg.solve(B.T, demand) / width) ** 2)

    def f(h):
        rise = B @ h - top
        return B.T @ (width * np.sign(rise) * np.sqrt(np.abs(rise))) + demand

    def jac(h):
        return B.T * (width / 2 / np.sqrt(np.maximum(np.abs(B @ h - top), guard))) @ B

    x0 = [None, np.full(n, head), head * rng.uniform(0.5, 1, n)][rng.integers(3)]
    return (
        sparsecp.NCP(f, jac, n),
        lambda h: np.max(np.abs(h - heads) / np.maximum(head - heads, head / 100)),
        x0,
    )


def switches(rng):
    """A chain of rows that are steep near their root and flat away from it, or the reverse. All roots are at t = 1."""
    n = rng.integers(1, 4)
    sizes, weights = 10 ** rng.uniform(-1, 3, n), 10 ** rng.uniform(-9, 9, n)
    rates, kinds = 10 ** rng.uniform(0, 1.5, n), rng.integers(6, size=n)
    exp = np.exp if rng.random() < 0.5 else math.exp

    def row(t, rate, kind):
        if kind == 0:  # Arrhenius's law, which underflows in the cold
            return exp(-rate / max(t, 1e-9)) * (t - 1)
        if kind == 1:  # a diode
            return exp(min(rate * (t - 1), 300)) - 1 + 1e-3 * (t - 1)
        if kind == 2:  # a valve
            return np.tanh(rate**3 * (t - 1)) + 1e-3 * (t - 1)
        if kind == 3:
            return t ** round(rate / 3 + 1) - 1
        if kind == 4:  # a slight slope on a large constant
            return (1 + 10 ** -(rate / 5) * (t - 1)) - 1
        return np.cbrt(t) - 1

    def f(x):
        t = x / sizes
        return weights * [
            row(*each) for each in zip(t - 0.3 * np.r_[0, np.tanh(t[:-1] - 1)], rates, kinds, strict=True)
        ]

    x0 = sizes * rng.uniform(0.5, 2, n) if rng.random() < 0.6 else None
    return sparsecp.NCP(f, None, n), lambda x: np.max(np.abs(x / sizes - 1)), x0
