"""The compiled loops of `prices`. `arcs` are a network's ends and entries, and its `costs`."""

import numpy as np

from linsolve.sparse.compiling import inner, kernel
from sparsecp.problems.arrays import Vector

# The columns of `costs`.
CURVATURE, COST, LOWER, UPPER = range(4)
# A node counts as balanced at this share of its first excess, or after this many trials.
BALANCED, MOST_TRIALS = 1e-2, 10


@kernel
def incidence(ends: Vector, entries: Vector, n: int) -> tuple[Vector, Vector]:
    """Where each node's list starts, and in the lists 2e or 2e + 1 for the first or second end of arc e."""
    starts, halves = np.zeros(n + 2, np.int64), np.empty(ends.size, np.uint32)
    for h in range(ends.size):
        starts[ends[h >> 1, h & 1] + 2] += entries[h >> 1, h & 1] != 0
    starts = np.cumsum(starts)
    for h in range(ends.size):
        if entries[h >> 1, h & 1] != 0:
            halves[starts[ends[h >> 1, h & 1] + 1]] = h
            starts[ends[h >> 1, h & 1] + 1] += 1
    return starts[:-1], halves


@inner
def _wanted(e: int, ends: Vector, entries: Vector, costs: Vector, prices: Vector) -> float:
    """The flow that the prices would call for without bounds."""
    gain = entries[e, 0] * prices[ends[e, 0]] + entries[e, 1] * prices[ends[e, 1]]
    return (gain - costs[e, COST]) / costs[e, CURVATURE]


@kernel
def flows(lo: int, hi: int, arcs: tuple[Vector, ...], prices: Vector, rows: Vector, x: Vector) -> None:
    ends, entries, costs = arcs
    for e in range(lo, hi):
        x[rows[e]] = min(max(_wanted(e, ends, entries, costs, prices), costs[e, LOWER]), costs[e, UPPER])


@kernel
def brought(lo: int, hi: int, out: Vector, arcs: tuple[Vector, ...], prices: Vector) -> None:
    """Add A x, for those flows."""
    ends, entries, costs = arcs
    for e in range(lo, hi):
        flow = min(max(_wanted(e, ends, entries, costs, prices), costs[e, LOWER]), costs[e, UPPER])
        out[ends[e, 0]] += entries[e, 0] * flow
        out[ends[e, 1]] += entries[e, 1] * flow


@kernel
def secants(
    lo: int, hi: int, arcs: tuple[Vector, ...], prices: Vector, reaches: Vector, rows: Vector, d: Vector
) -> None:
    """What to add to each arc's curvature, so that a step has to cross the way back to its range too."""
    ends, entries, costs = arcs
    for e in range(lo, hi):
        wanted, width = _wanted(e, ends, entries, costs, prices), costs[e, UPPER] - costs[e, LOWER]
        beyond = max(costs[e, LOWER] - wanted, wanted - costs[e, UPPER], 0.0)
        reach = reaches[ends[e, 0]] / abs(entries[e, 0])
        if entries[e, 1]:
            reach = max(reach, reaches[ends[e, 1]] / abs(entries[e, 1]))
        d[rows[e]] = costs[e, CURVATURE] * beyond / min(reach, width) if width else np.inf


@inner
def _newton(
    u: int, halves: Vector, arcs: tuple[Vector, ...], nodes: tuple[Vector, ...], prices: Vector
) -> tuple[float, float]:
    """The node's excess, and the change of its price that would remove it: infinite if nothing can.

    Where all its arcs are saturated, that is the way to the nearest that can help, and on along its slope.
    """
    (ends, entries, costs), (diagonal, q, _, _) = arcs, nodes
    excess, slope = diagonal[u] * prices[u] + q[u], diagonal[u]
    up, down = (np.inf, 1.0), (np.inf, 1.0)
    for h in halves:
        e = h >> 1
        a, wanted = entries[e, h & 1], _wanted(e, ends, entries, costs, prices)
        flow, rate = min(max(wanted, costs[e, LOWER]), costs[e, UPPER]), a / costs[e, CURVATURE]
        excess += a * flow
        if costs[e, LOWER] < costs[e, UPPER]:
            back = (flow - wanted) / rate
            if flow == wanted:
                slope += a * rate
            elif 0 < back < up[0]:
                up = back, a * rate
            elif 0 < -back < down[0]:
                down = -back, a * rate
    if slope:
        return excess, -excess / slope
    return excess, up[0] - excess / up[1] if excess < 0 else -down[0] - excess / down[1]


@kernel
def balance(
    chosen: Vector,
    incidence: tuple[Vector, Vector],
    arcs: tuple[Vector, ...],
    nodes: tuple[Vector, ...],
    prices: Vector,
) -> None:
    """Move the price of each chosen node toward its balance, by Newton's method within a bracket."""
    (starts, halves), lower, upper = incidence, nodes[2], nodes[3]
    for u in chosen:
        near, far, first = prices[u], np.nan, 0.0
        for trial in range(MOST_TRIALS):
            excess, change = _newton(u, halves[starts[u] : starts[u + 1]], arcs, nodes, prices)
            first = first if trial else excess
            if abs(excess) <= BALANCED * abs(first):
                near = prices[u]
                break
            near, far = (prices[u], far) if excess * first > 0 else (near, prices[u])
            aim = min(max(prices[u] + change, lower[u]), upper[u])
            if not (np.isnan(far) or (aim - near) * (far - aim) > 0):
                aim = (near + far) / 2
            if aim == prices[u] or not np.isfinite(aim):
                break
            prices[u] = aim
        prices[u] = near
