"""A Newton step on all pairs at once, for congested networks, where shifts one by one undo each other.

With the links' costs c and slopes D, and a column of Z for each pair, the shifts δ minimize

    cᵀZδ + ½ δᵀZᵀDZδ,    within what each pair could shift if it were alone.

Most columns depend on others, which slows conjugate gradients, and bounds are met all the time, which restarts them.
Neither harms accelerated coordinate descent (Fercoq and Richtárik's APPROX). It keeps δ = z + a²u, where z stays
within the bounds and a falls from 1 like 2 / the number of rounds.
"""

import numpy as np

from linsolve.deadline import check_time
from linsolve.sparse import lanes
from linsolve.sparse.compiling import kernel
from sparsecp.models.traffic.bushes.pairs import Pairs, gathered
from sparsecp.models.traffic.bushes.shifts import COST, DRIFT, SLOPE, take
from sparsecp.models.traffic.bushes.valleys import MOST_PAIRS, further_shifts
from sparsecp.problems.arrays import ROUNDING, Vector

# The columns of what is kept of a pair. Its curvature is its entry on the diagonal of ZᵀDZ.
LEAST, MOST, CURVATURE, Z, U, IDLE = range(6)
# The pairs must come in random order. They are shuffled once, and then visited in runs that are adjacent in memory,
# as long as there are many runs.
LONGEST_RUN, FEWEST_RUNS = 128, 1000
# A pair that has not moved for so many rounds is left out, but for every tenth.
MOST_IDLE, LOOK_AGAIN = 3, 10
# Pairs draw on the same flows, so one may have to wait for another. It is asked this often.
ATTEMPTS = 10
# The rounds end when what they gain has fallen to this share of the most.
ENOUGH = 1e-5


def newton_shifts(
    pairs: Pairs, flows: Vector, tangents: Vector, effort: float, rounds: int, rng: np.random.Generator
) -> Vector:
    """The shift of each pair, after so many `rounds` at most. An `effort` above 1 allows more, and asks for more."""
    state = np.zeros((pairs.turn.size, 6))
    _bound(pairs, flows, tangents, state)
    places = _shuffled(pairs, rng)
    state[places] = state.copy()
    segments = gathered([pairs.links], places, np.zeros(places.size, dtype=bool), places.size)
    # For each link c + DZz and DZu, and its slope for each of them.
    table = np.column_stack([tangents[:, COST], np.zeros(len(tangents)), tangents[:, [SLOPE, SLOPE]]]).ravel()
    run = min(LONGEST_RUN, len(state) // FEWEST_RUNS + 1)
    starts, age, most = np.arange(0, len(state), run), 1.0, 0.0
    rounds = int(effort * rounds)
    for done in range(rounds):
        check_time()
        idle = MOST_IDLE if done % LOOK_AGAIN else rounds
        age, gain = _descend(rng.permutation(starts), run, idle, age, *segments, state, table)
        most = max(most, gain)
        if not gain > ENOUGH / effort**4 * most:
            break
    shifts = state[:, Z] + state[:, U] / age**2
    if effort > 1 or done == rounds - 1:
        moves = shifts**2 * state[:, CURVATURE]
        chosen = np.argsort(moves)[-MOST_PAIRS:]
        if (chosen := chosen[moves[chosen] > 0]).size:
            costs, room = (
                table[::4] + table[1::4] / age**2,
                state[chosen, LEAST : MOST + 1].T - shifts[chosen],
            )
            shifts[chosen] += further_shifts(segments, chosen, costs, tangents[:, SLOPE], *room)
    return shifts[places]


def _shuffled(pairs: Pairs, rng: np.random.Generator) -> Vector:
    """A random place for each pair, among those of like lengths. The processor then foresees where loops end."""
    order, places = rng.permutation(pairs.turn.size), np.empty(pairs.turn.size, np.int64)
    lengths = np.minimum(np.diff(pairs.links.bounds), 255).astype(np.uint8).view(np.uint16)
    places[order[np.argsort(lengths[order], kind="stable")]] = np.arange(order.size)
    return places


@kernel
def _bound(pairs: Pairs, flows: Vector, tangents: Vector, state: Vector) -> None:
    (bounds, links), (fork_bounds, forks), first, _ = pairs
    for pair in range(state.shape[0]):
        for k in range(bounds[2 * pair], bounds[2 * pair + 2]):
            state[pair, CURVATURE] += tangents[links[k], SLOPE]
        # Where the slopes vanish, the sweeps have shifted all that there is to shift.
        for segment in range(2 * first[pair], 2 * first[pair + 1] if state[pair, CURVATURE] > 0 else 0):
            room = np.inf if fork_bounds[segment] < fork_bounds[segment + 1] else 0.0
            for k in range(fork_bounds[segment], fork_bounds[segment + 1]):
                room = min(room, flows[forks[k]])
            state[pair, MOST if segment % 2 else LEAST] += room if segment % 2 else -room


@kernel
def _descend(
    starts: Vector,
    run: int,
    idle: int,
    age: float,
    bounds: Vector,
    links: Vector,
    state: Vector,
    table: Vector,
) -> tuple[float, float]:
    """One round. `age` is 1/a. Returns the new age, and about twice what a plain round would gain."""
    two, both, gain, taking_part = (0, 0), np.empty(2), 0.0, 1
    for pair in range(state.shape[0]):
        taking_part += state[pair, IDLE] < idle
    for start in starts:
        for pair in range(start, min(start + run, state.shape[0])):
            if state[pair, IDLE] >= idle:
                continue
            first, middle, last = bounds[2 * pair], bounds[2 * pair + 1], bounds[2 * pair + 2]
            more, less = lanes.zeros(two), lanes.zeros(two)
            for k in range(first, middle):
                more = more + lanes.load(table, 4 * links[k], two)
            for k in range(middle, last):
                less = less + lanes.load(table, 4 * links[k], two)
            lanes.store(both, 0, more - less)
            difference, old = both[0] + both[1] / (age * age), state[pair, Z]
            new = min(
                max(state[pair, LEAST], old - age * difference / state[pair, CURVATURE]), state[pair, MOST]
            )
            state[pair, IDLE] = state[pair, IDLE] + 1 if new == old else 0
            if new != old:
                both[0], both[1], gain = (
                    new - old,
                    (new - old) * age * (1 - age),
                    gain + (old - new) * difference / age,
                )
                state[pair, Z], state[pair, U], step = new, state[pair, U] + both[1], lanes.load(both, 0, two)
                for k in range(first, middle):
                    at = 4 * links[k]
                    lanes.store(table, at, lanes.load(table, at, two) + step * lanes.load(table, at + 2, two))
                for k in range(middle, last):
                    at = 4 * links[k]
                    lanes.store(table, at, lanes.load(table, at, two) - step * lanes.load(table, at + 2, two))
            age += 0.5 / taking_part
    return age, gain


@kernel
def carry_out(shifts: Vector, pairs: Pairs, flows: Vector, tangents: Vector) -> None:
    """Make the `shifts` as far as the flows allow, and leave in them what could not be made."""
    (bounds, links), (fork_bounds, forks), first, turn = pairs
    for _ in range(ATTEMPTS):
        for pair in range(shifts.size):
            shift = take(pair, shifts[pair], first, turn, fork_bounds, forks, flows) if shifts[pair] else 0.0
            if shift != 0:
                left = shifts[pair] - shift
                shifts[pair] = left if abs(left) > ROUNDING * abs(shift) else 0.0
                for k in range(bounds[2 * pair], bounds[2 * pair + 2]):
                    tangents[links[k], DRIFT] += shift if k < bounds[2 * pair + 1] else -shift
