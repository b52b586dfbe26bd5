"""Which unknowns a traffic problem has, and the linear equations that join them.

In order: a flow for each origin and each link that it can use; the total flow of each link whose cost varies;
a potential for each origin and each node that it can reach; and the cost of each link whose cost varies.
"""

import numpy as np
import scipy.sparse as sp

from sparsecp.models.traffic.network import Network
from sparsecp.problems.arrays import Matrix, Vector, as_matrix

# Each round shortens every dead end by a link. What is left of longer ones only costs unknowns.
PRUNING_ROUNDS = 6


class Layout:
    """Flow k belongs to `origins[k]` and `links[k]`. A place is a node as one origin sees it."""

    def __init__(self, network: Network, varies: Vector, in_question: Vector) -> None:
        self.network = network
        self.origins, self.links = _usable_links(network, in_question)
        tails, heads = _places(network, self.origins, self.links)
        self.places = np.unique(heads)  # an origin's own potential is 0, and no unknown
        self.congested = np.unique(self.links[varies[self.links]])

        counts = [self.links.size, self.congested.size, self.places.size, self.congested.size]
        ends = np.cumsum([0, *counts]).tolist()
        self.flows, self.totals, self.potentials, self.costs = map(slice, ends, ends[1:])
        self.n: int = ends[-1]

        # For each flow, the unknowns in its row; −1 for one that it lacks.
        potential_at = np.full(network.demand.size, -1)
        potential_at[self.places] = np.arange(self.potentials.start, self.potentials.stop)
        cost_of = np.full(varies.size, -1)
        cost_of[self.congested] = np.arange(self.costs.start, self.n)
        self.tail_of, self.head_of, self.cost_of = (
            potential_at[tails],
            potential_at[heads],
            cost_of[self.links],
        )

    def same_as(self, other: "Layout") -> bool:
        parts = ("origins", "links", "places", "congested", "tail_of", "head_of")
        return all(np.array_equal(getattr(self, part), getattr(other, part)) for part in parts)

    def matrix(self) -> Matrix:
        """The linear part of f, which is skew, with a stored 0 for the slope of each cost."""
        flows, totals = np.arange(self.flows.stop), np.arange(self.totals.start, self.totals.stop)
        rows = np.concatenate([flows, flows, flows, totals])
        columns = np.concatenate(
            [self.tail_of, self.head_of, self.cost_of, np.arange(self.costs.start, self.n)]
        )
        signs = np.repeat([1.0, -1.0, 1.0, -1.0], [flows.size] * 3 + [totals.size])
        rows, columns, signs = rows[columns >= 0], columns[columns >= 0], signs[columns >= 0]
        entries = (np.r_[rows, columns, totals], np.r_[columns, rows, totals])
        matrix = sp.csr_array((np.r_[signs, -signs, np.zeros(totals.size)], entries), shape=(self.n, self.n))
        return as_matrix(matrix, "the Jacobian", keep_zeros=True)


def _places(network: Network, origins: Vector, links: Vector) -> tuple[Vector, Vector]:
    return origins * network.nodes + network.tails[links], origins * network.nodes + network.heads[links]


def _usable_links(network: Network, in_question: Vector) -> tuple[Vector, Vector]:
    """Pairs of an origin and a link, without links that no route of that origin can take.

    A flow that had to be 0 would leave the problem no interior, and its potentials no bound.
    """
    returns = (network.heads == network.homes[:, None]) | (network.heads == network.tails)
    origins, links = np.nonzero(~returns & in_question)
    size, wanted = network.demand.size, network.demand.ravel() > 0
    sources = np.arange(network.sources.size) * network.nodes + network.sources
    for remaining in reversed(range(PRUNING_ROUNDS)):
        tails, heads = _places(network, origins, links)
        kept = _reached(tails, heads, sources, size)[tails]
        kept &= _reached(heads, tails, np.flatnonzero(wanted), size)[heads]
        origins, links, tails, heads = origins[kept], links[kept], tails[kept], heads[kept]
        turns_back = _only_neighbour(heads, tails, size)[tails] == heads
        turns_back |= (_only_neighbour(tails, heads, size)[heads] == tails) & ~wanted[heads]
        if not (remaining and turns_back.any()):
            break
        origins, links = origins[~turns_back], links[~turns_back]
    return origins, links


def _reached(tails: Vector, heads: Vector, starts: Vector, size: int) -> Vector:
    from scipy.sparse.csgraph import breadth_first_order

    tails, heads = np.r_[tails, np.full(starts.size, size)], np.r_[heads, starts]
    graph = sp.csr_array(
        (np.ones(tails.size), (tails.astype(np.int32), heads.astype(np.int32))), shape=(size + 1, size + 1)
    )
    reached = np.zeros(size + 1, dtype=bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached


def _only_neighbour(places: Vector, neighbours: Vector, size: int) -> Vector:
    """For each place, the one neighbour that it is paired with; −1 if there are none or several."""
    only = np.full(size, -1)
    only[places] = neighbours
    only[places[only[places] != neighbours]] = -1
    return only
