"""Small models, drawn at random in units near 1 and then stated in others.

Each draw is a `Case`: the problem in its units, whether it has a solution, and a function that takes an answer back
to units near 1 and says how wrong it is there. None of that uses the solver.

    python tests/drawn.py 50000        solves that many, and prints the outcomes of each family
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import drawn_scales
import numpy as np
from drawn_rounded import rounded_body
from planted import block_diagonal
from scipy.optimize import linprog
from scipy.sparse.csgraph import dijkstra

import sparsecp

# An answer that is off by more than this, in units near 1, is wrong.
WRONG = 1e-5


@dataclass
class Case:
    problem: sparsecp.LCP | sparsecp.NCP
    error: Callable
    solvable: bool = True
    words: str = ""  # what the message of `infeasible` must hold
    x0: np.ndarray | None = field(default=None)


def unit(rng, size=None):
    return 10 ** rng.uniform(-9, 9, size)


def each_or_all(rng, size):
    """One unit for all, or one of two for each."""
    return unit(rng, 2)[rng.integers(rng.choice([1, 2]), size=size)]


def numbers(rng, *shape, density=1.0):
    """Small integers, which make ties, or decimals, which make rounding."""
    values = (
        rng.integers(-3, 4, shape)
        if rng.random() < 0.4
        else rng.normal(size=shape).round(rng.choice([1, 16]))
    )
    return values * (rng.random(shape) < density).astype(float)


def sometimes(rng, size, share=0.7):
    return rng.uniform(0.3, 2, size).round(rng.choice([1, 16])) * (rng.random(size) < share)


def largest(*parts):
    return max(np.max(part, initial=0.0) for part in parts)


# Programs


def program(rng, P, c, A, lower, upper, x_lower, x_upper, least=None):
    """`least` is the minimum. Without it the program is linear, and HiGHS is asked."""
    solvable, words = True, ""
    if least is None:
        sides = np.r_[upper, -lower]
        rows = np.r_[A, -A][np.isfinite(sides)], sides[np.isfinite(sides)]
        feasible, answer = (linprog(k * c, *rows, bounds=np.c_[x_lower, x_upper]) for k in (0, 1))
        solvable, least = answer.status == 0, answer.fun
        words = "is unbounded:" if feasible.status == 0 else "is infeasible"
    cost, of_x, of_rows = unit(rng), each_or_all(rng, c.size), each_or_all(rng, lower.size)
    problem = sparsecp.from_qp(
        cost * P / of_x / of_x[:, None],
        cost * c / of_x,
        of_rows[:, None] * A / of_x,
        of_rows * lower,
        of_rows * upper,
        x_lower=of_x * x_lower,
        x_upper=of_x * x_upper,
    )

    def error(z):
        x, y = problem.primal(z) / of_x, problem.dual(z) * of_rows / cost
        pull = P @ x + c - A.T @ y
        return largest(
            np.abs(np.clip(y, A @ x - upper, A @ x - lower)),
            np.abs(np.clip(pull, x - x_upper, x - x_lower)),
            abs(x @ P @ x / 2 + c @ x - least) / (1 + abs(least)),
        )

    return Case(problem, error, solvable, words)


def limits(rng, values, far):
    """Limits around `values`, and multipliers that fit them. Some that do not bind are `far` away."""
    kind, room, push = (
        rng.integers(6, size=values.size),
        sometimes(rng, values.size, 1),
        sometimes(rng, values.size),
    )
    lower = values - np.choose(kind, [0, 0, far, room, room, np.inf])
    upper = values + np.choose(kind, [0, far, 0, room, np.inf, np.inf])
    return lower, upper, push * np.choose(kind, [rng.choice([-1, 1], values.size), 1, -1, 0, 0, 0])


def planted_program(rng, P):
    n = len(P)
    A = numbers(rng, rng.integers(1, 8), n, density=rng.uniform(0.3, 1))
    x, far = numbers(rng, n, density=rng.choice([0, 0.5, 1, 1])), rng.choice([np.inf, np.inf, 3, 1e6])
    (lower, upper, y), (x_lower, x_upper, z) = limits(rng, A @ x, far), limits(rng, x, far)
    c = (A.T @ y + z) * (rng.random() < 0.9) - P @ x
    return program(rng, P, c, A, lower, upper, x_lower, x_upper, x @ P @ x / 2 + c @ x)


def linear_program(rng):
    n = rng.integers(1, 9)
    if rng.random() < 0.5:
        return planted_program(rng, np.zeros((n, n)))
    A = numbers(rng, rng.integers(1, 7), n, density=0.7)
    lower, upper, _ = limits(rng, numbers(rng, len(A)), np.inf)
    return program(
        rng, np.zeros((n, n)), numbers(rng, n), A, lower, upper, *limits(rng, np.zeros(n), np.inf)[:2]
    )


def quadratic_program(rng):
    n = rng.integers(1, 9)
    root = (
        np.diag(sometimes(rng, n))
        if rng.random() < 0.4
        else numbers(rng, rng.integers(1, n + 2), n, density=0.7)
    )
    return planted_program(rng, root.T @ root * rng.choice([1, 1, 1e-3, 1e-8]))


def flow(rng):
    nodes = rng.integers(2, 9)
    tree = np.c_[np.arange(1, nodes), [rng.integers(k) for k in range(1, nodes)]]
    ends = np.r_[tree, rng.integers(nodes, size=(rng.choice([0, 3, 8]), 2))]
    A = np.eye(nodes)[ends[:, 0]].T - np.eye(nodes)[ends[:, 1]].T
    arcs = len(ends)
    supply = (A @ sometimes(rng, arcs)).round(15)
    capacity = np.where(rng.random(arcs) < 0.5, np.inf, 1 + sometimes(rng, arcs))
    c = sometimes(rng, arcs, 0.9) * np.where(rng.random(arcs) < 0.1, 1e4, 1)
    return program(rng, np.zeros((arcs, arcs)), c, A, supply, supply, np.zeros(arcs), capacity)


# Contact


def body(rng, kind):
    dofs = rng.integers(1, 6)
    if kind == "rigid":
        return np.zeros((dofs, dofs))
    if kind == "masses":
        return np.diag(10 ** rng.uniform(-2, 2, dofs))
    strains = np.diff(np.eye(dofs + 1), axis=0) * np.sqrt(sometimes(rng, (dofs, 1), 1))
    springs = np.diag(sometimes(rng, dofs + 1, 1)) * {"floating": 0, "soft": 1e-6, "elastic": 1}[kind]
    return (strains.T @ strains + springs) * rng.choice([1, 1, 1e-9 if kind == "elastic" else 1e3])


def contact(rng):
    kinds = rng.choice(["rigid", "masses", "floating", "soft", "elastic"], rng.integers(1, 4))
    K = block_diagonal([body(rng, kind) for kind in kinds]).toarray()
    dofs, contacts = len(K), rng.integers(1, 8)
    normals = numbers(rng, dofs, contacts, density=rng.choice([1 / dofs, 2 / dofs, 0.7]))
    free = rng.random(dofs) < rng.choice([1, 0.8])
    u, closed = numbers(rng, dofs) * (rng.random() < 0.85), rng.random(contacts) < 0.6
    gaps = ~closed * sometimes(rng, contacts, 0.9) * rng.choice([1, 1, 1e4]) - normals.T @ u
    load, kind = K @ u - normals @ (closed * sometimes(rng, contacts, 0.8)), rng.integers(6)
    moved = u * ~free  # prescribed, in the way that the manual describes
    load, gaps = load - K @ moved, gaps + normals.T @ moved
    load, gaps = (np.where(np.abs(part) < 1e-11, 0.0, part) for part in (load, gaps))
    if kind == 0:
        load = 0 * load
    elif kind == 1:
        gaps = 0 * gaps
    elif kind == 2:
        load, gaps = numbers(rng, dofs), numbers(rng, contacts)

    A, values, vectors = normals[free].T, *np.linalg.eigh(K[free][:, free])
    rigid = vectors[:, values < 1e-14 * max(values.max(initial=0), 1e-30)]
    fits = not (gaps < 0).any() or (
        free.any() and linprog(0 * load[free], -A, gaps, bounds=(None, None)).status == 0
    )
    held = not rigid.size or linprog(-load[free] @ rigid, -A @ rigid, 0 * gaps, bounds=(-1, 1)).fun > -1e-7
    force, length = unit(rng, 2)
    arguments = K * force / length, load * force, normals, gaps * length
    try:
        problem = sparsecp.from_contact(
            *arguments, clamped=~free, form=rng.choice(["auto", "bounds", "mixed"])
        )
    except ValueError:
        problem = sparsecp.from_contact(*arguments, clamped=~free)

    def error(x):
        u, r = problem.displacements(x) / length, problem.forces(x) / force
        gap, balance = normals.T @ u + gaps, (K @ u - load - normals @ r)[free]
        # Where the true answer is far from 1, the rounding of Ku is no error, nor 1e-9 of the contact forces.
        forces = 1 + largest(1e-9 * np.abs(K) @ np.abs(u) + 1e-4 * np.abs(normals) @ np.abs(r))
        # Without near gaps, the only length in the data is how far the load would move a body.
        unopposed = (
            largest(np.abs(load))
            / K.diagonal()[K.any(axis=0)].min(initial=np.inf)
            * (not gaps[np.abs(gaps) < 100].any())
        )
        lengths = 1 + 1e-9 * largest(np.abs(u)) + 1e-4 * unopposed
        return largest(
            np.abs(balance) / forces,
            np.abs(np.minimum(gap / lengths, r / forces)),
            np.abs(problem.gaps(x) / length - gap) / lengths,
        )

    return Case(problem, error, fits and held, "no equilibrium" if fits else "overlap")


def pushed_beam(rng):
    """A cantilever with no load, bent by a support that stands proud. Its forces are tiny beside its terms."""
    n, (force, length) = rng.choice([10, 40, 120]), unit(rng, 2)
    h = length / n
    element = np.array([[12, 6 * h, -12, 6 * h], [6 * h, 4 * h * h, -6 * h, 2 * h * h]])
    element = np.r_[element, [-element[0], [6 * h, 2 * h * h, -6 * h, 4 * h * h]]] * force * length**2 / h**3
    K = np.zeros((2 * n + 2,) * 2)
    for first in range(0, 2 * n, 2):
        K[first : first + 4, first : first + 4] += element
    # The tip is lifted by 1 with the force 3. The other supports stay just clear of that curve.
    s = np.arange(1, n + 1) / n
    curve = s * s * (3 - s) / 2
    gaps = 10 ** rng.uniform(-5, -1) * (1 - s) - curve
    form = rng.choice(["auto", "bounds", "mixed"])
    problem = sparsecp.from_contact(
        K, 0, np.eye(2 * n + 2)[:, 2::2], length * gaps, clamped=[0, 1], form=form
    )
    if rng.random() < 0.3 and problem.form == "bounds":
        bare = sparsecp.LCP(problem.M, problem.q, problem.lower, problem.upper)
    else:
        bare = problem
    return Case(bare, lambda x: largest(np.abs(problem.forces(x) / force - 3 * (s == 1)) / 30))


# Traffic


def traffic(rng):
    """The last two zones are at the ends of their own roads, with traces of demand."""
    nodes, links = rng.integers(3, 7), rng.integers(1, 9)
    ring = np.arange(nodes)
    spurs = [[rng.integers(nodes), nodes + 1], [nodes, rng.integers(nodes)]]
    tails, heads = np.c_[[ring, np.roll(ring, 1)], rng.integers(nodes, size=(2, links)), spurs]
    demand = np.zeros((nodes + 2,) * 2)
    demand[:nodes, :nodes] = sometimes(rng, (nodes, nodes), 0.4) * (1 - np.eye(nodes))
    traces = 10 ** rng.uniform(-9, 0, 2)
    demand[0, 1], demand[0, nodes], demand[nodes + 1, 1] = 1.0, *traces
    time, capacity, power = (
        sometimes(rng, tails.size, 1),
        3 * sometimes(rng, tails.size, 1),
        rng.choice([1, 2, 4]),
    )
    time[nodes] *= rng.choice([1, 1, 1e6, 1e20])
    trips, cost = unit(rng, 2)
    problem = sparsecp.from_traffic(
        tails,
        heads,
        trips * demand,
        free_flow_time=cost * time,
        capacity=trips * capacity,
        b=0.15,
        power=power,
    )

    def error(x):
        flows = problem.link_flows(x) / trips
        costs = time * (1 + 0.15 * (flows / capacity) ** power)
        graph = np.full(demand.shape, np.inf)
        np.minimum.at(graph, (tails, heads), costs)
        least = demand[demand > 0] @ dijkstra(graph)[demand > 0]
        arriving = np.bincount(heads, flows, nodes + 2) - np.bincount(tails, flows, nodes + 2)
        lost = np.abs(arriving - demand.sum(axis=0) + demand.sum(axis=1))
        return largest(abs(flows @ costs / least - 1), lost, np.abs(flows[-2:] / traces - 1))

    return Case(problem, error)


# Nonlinear problems

CURVES = [
    (lambda x: x**3, lambda x: 3 * x**2),
    (np.expm1, np.exp),
    (lambda x: np.exp(x) - 1, np.exp),
    (np.arctan, lambda x: 1 / (1 + x**2)),
    (lambda x: np.log(x + 0.1), lambda x: 1 / (x + 0.1)),
    (lambda x: -((x + 0.1) ** -3.0), lambda x: 3 * (x + 0.1) ** -4.0),
    (lambda x: x, np.ones_like),
]


def nonlinear(rng):
    """A monotone market: rising costs of quantities, and perhaps prices that clear limits on them."""
    n, prices = rng.integers(1, 6), rng.choice([0, 0, 1, 3])
    curve, slope = CURVES[rng.integers(len(CURVES))]
    root, skew, A = numbers(rng, n, n, density=0.5), numbers(rng, n, n, density=0.3), numbers(rng, prices, n)
    M = np.block(
        [[(root.T @ root + skew - skew.T) * rng.choice([0, 1]), -A.T], [A, np.zeros((prices, prices))]]
    )
    weights, solution = np.r_[sometimes(rng, n, 1), np.zeros(prices)], sometimes(rng, n + prices)

    def g(x):
        return M @ x + weights * curve(np.where(weights > 0, x, 1.0))

    q = (solution == 0) * sometimes(rng, n + prices, 0.9) - g(solution)
    cost, of_x = unit(rng), each_or_all(rng, n + prices)
    of_x[n:] = cost / unit(rng)
    of_f = cost / of_x if rng.random() < 0.7 else each_or_all(rng, n + prices)

    def jac(x):
        return of_f[:, None] * (M + np.diag(weights * slope(np.where(weights > 0, x / of_x, 1.0)))) / of_x

    problem = sparsecp.NCP(
        lambda x: of_f * (g(x / of_x) + q), jac if rng.random() < 0.8 else None, n + prices
    )

    def error(x):
        return largest(np.abs(np.minimum(x / of_x, g(x / of_x) + q)))

    return Case(problem, error, x0=of_x * rng.uniform(0, 2, n + prices) if rng.random() < 0.5 else None)


def of_scales(generator):
    def family(rng):
        problem, error, x0 = generator(rng)
        return Case(problem, error, x0=x0)

    family.__name__ = generator.__name__
    return family


def rounded(rng):
    return Case(*rounded_body(rng))


def pyomo(rng):
    """Not a `Case`, but a function that solves through the plugin and gives the outcome."""
    from drawn_pyomo import pyomo_market

    return pyomo_market(rng)


FAMILIES = [
    *[linear_program, quadratic_program, flow, contact, contact, nonlinear, nonlinear] * 3,
    traffic,
    pushed_beam,
    rounded,
    pyomo,
    *map(of_scales, [drawn_scales.spanning_unknowns, drawn_scales.spanning_costs] * 2),
    *map(of_scales, [drawn_scales.spanning_species, drawn_scales.pipes, drawn_scales.switches]),
]


def draw(seed):
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(np.random.default_rng(seed))


def outcome(case):
    if callable(case):
        return case()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = sparsecp.solve(case.problem, case.x0)
    if result.success:
        return "solved" if case.solvable and case.error(result.x) <= WRONG else "FALSE solved"
    if result.status == "infeasible":
        return (
            "FALSE infeasible"
            if case.solvable
            else "proved"
            if case.words in result.message
            else "FALSE words"
        )
    return "missed" if case.solvable else "unproved"


if __name__ == "__main__":
    outcomes, notable = Counter(), {}
    for seed in range(*map(int, sys.argv[1:])):
        name, case = draw(seed)
        outcomes[name, word := outcome(case)] += 1
        if word not in ("solved", "proved"):
            notable.setdefault((name, word), []).append(seed)
    for key, count in sorted(outcomes.items()):
        print(f"{key[0]:18} {key[1]:17} {count:6}", *notable.get(key, [])[:12])
