"""Rough flows by the method of successive averages. They set the units, and start the methods that follow a path."""

import numpy as np

from sparsecp.models.traffic.costs import LinkCosts
from sparsecp.models.traffic.network import Network
from sparsecp.models.traffic.origins import for_origins
from sparsecp.models.traffic.routes import find_routes, follow_routes, graph_of
from sparsecp.problems.arrays import Vector

# So many rounds save a path a third of its iterations for the price of one.
ROUNDS = 30
# A round of the estimate takes about this many pairs of an origin and a link, or more if origins would be left out.
PAIRS_PER_ROUND = 20_000
# Beyond this many, some origins stand for the others. Even a solve that is stopped must wait for the estimate.
MOST_PAIRS_PER_ROUND = 300_000


class Router:
    """Shortest paths over all open links."""

    def __init__(self, network: Network, costs: LinkCosts) -> None:
        self._network, self._costs = network, costs
        self._graph = graph_of(network.nodes, network.tails, network.heads, costs.open)

    def _routes(self, origins: Vector, costs: Vector, guess: Vector | None = None) -> tuple[Vector, Vector]:
        """A row for each of these origins of the least cost of getting to each node, and of the last link."""
        distances = np.zeros((origins.size, self._network.nodes)) if guess is None else guess
        last, sources = np.empty(distances.shape, np.int32), self._network.sources[origins]
        rows = np.arange(origins.size)
        for_origins(find_routes, rows, costs.size, self._graph, sources, costs, distances, last)
        return distances, last

    def trip_costs(self, origins: Vector, costs: Vector, guess: Vector | None = None) -> tuple[float, float]:
        """What the trips of these origins cost together on shortest paths, and what the dearest costs.

        A `guess` of the distances, in any units, changes only the time that this takes. It is overwritten.
        """
        demand = self._network.demand[origins].ravel()
        wanted = np.flatnonzero(demand > 0)
        distances = self._routes(origins, costs, guess)[0].ravel()[wanted]
        return float(np.sum(demand[wanted] * distances)), float(distances.max(initial=0.0))

    def groups(self) -> list[Vector]:
        """The origins, dealt out to as many groups as the size of the network calls for."""
        origins = self._network.origins
        count = max(min(origins.size * self._network.tails.size // PAIRS_PER_ROUND, origins.size, ROUNDS), 1)
        return (
            np.array_split(np.random.default_rng(0).permutation(origins), count) if count > 1 else [origins]
        )

    def rough_totals(self) -> Vector:
        """The flow on each link, if the groups take turns."""
        groups, trips = self.groups(), self._network.demand.sum(axis=1)
        most = MOST_PAIRS_PER_ROUND // max(self._network.tails.size, 1) + 1
        flows = np.zeros((len(groups), self._network.tails.size))
        for done in range(ROUNDS):
            visits, turn = divmod(done, len(groups))
            origins, latest = groups[turn][:most], np.zeros(flows.shape[1])
            last = self._routes(origins, self._costs.capped(flows.sum(axis=0)))[1]
            follow_routes(np.arange(origins.size), self._graph, self._network.demand[origins], last, latest)
            latest *= trips[groups[turn]].sum() / trips[origins].sum() if origins.size else 1.0
            flows[turn] += (latest - flows[turn]) / (visits + 1)
        return flows.sum(axis=0)

    def rough_equilibrium(self) -> tuple[Vector, Vector]:
        """Each origin's flow on each link and its distance to each node, if all take part in every round."""
        network = self._network
        sums = np.zeros((network.sources.size, network.tails.size))
        for done in range(ROUNDS):
            last = self._routes(network.origins, self._costs.capped(sums.sum(axis=0) / max(done, 1)))[1]
            for origin in range(len(sums)):
                follow_routes(
                    network.origins[origin : origin + 1], self._graph, network.demand, last, sums[origin]
                )
        sums /= ROUNDS
        return sums, self._routes(network.origins, self._costs.capped(sums.sum(axis=0)))[0]
