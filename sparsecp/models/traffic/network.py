"""A road network with its trips, and the shortest paths through it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from linsolve.stopwatch import loading
from sparsecp.problems.arrays import Vector, as_matrix, real_array

# Node numbers pass through floating point, which holds every integer below this.
LARGEST_NODE = 2**53


@dataclass(frozen=True, eq=False)
class Network:
    """Links and trips, on nodes numbered without gaps.

    A node that no route may pass through is split in two: links arrive at one half and leave from the other.
    """

    nodes: int
    tails: Vector
    heads: Vector
    sources: Vector  # for each origin that has trips, the node that they leave from
    homes: Vector  # and the node at which a route would return to it
    demand: Vector  # origins × nodes
    names: Vector  # each node's number as the user gave it

    def shortest_paths(self, costs: Vector) -> tuple[Vector, Vector]:
        """For each origin and node, the least cost of getting there, and the last link on the way or −1."""
        with loading():
            from scipy.sparse.csgraph import dijkstra

        if not self.sources.size:
            return np.zeros(self.demand.shape), np.full(self.demand.shape, -1)
        # SciPy would add up parallel links, so it gets only the cheapest. It takes stored zeros for links.
        ends = self.tails * self.nodes + self.heads
        by_cost = np.argsort(costs, kind="stable")
        ends, first = np.unique(ends[by_cost], return_index=True)
        links = by_cost[first]
        pointers = np.searchsorted(self.tails[links], np.arange(self.nodes + 1))
        graph = sp.csr_array(
            (costs[links], self.heads[links].astype(np.int32), pointers.astype(np.int32)),
            shape=(self.nodes, self.nodes),
        )
        distances, previous = dijkstra(graph, indices=self.sources, return_predecessors=True)
        last = np.full(previous.shape, -1)
        origins, nodes = np.nonzero(previous >= 0)
        last[origins, nodes] = links[
            np.searchsorted(ends, previous[origins, nodes].astype(np.int64) * self.nodes + nodes)
        ]
        return distances, last

    def least_cost(self, distances: Vector) -> float:
        """What all trips cost together, if each goes as far as `distances` says."""
        wanted = self.demand > 0
        return float(self.demand[wanted] @ distances[wanted])

    def all_or_nothing(self, last: Vector) -> Vector:
        """Each origin's flow on each link, when its trips follow its tree of `last` links."""
        origins, nodes = np.nonzero(last >= 0)
        links, beyond = last[origins, nodes], last.size
        ancestors = np.full(beyond + 1, beyond)
        ancestors[origins * self.nodes + nodes] = origins * self.nodes + self.tails[links]
        # Each round doubles the depth of the subtree whose demand a node has gathered.
        gathered = np.append(self.demand, 0.0)
        while (ancestors < beyond).any():
            gathered[:beyond] += np.bincount(ancestors, gathered, beyond + 1)[:beyond]
            ancestors = ancestors[ancestors]
        flows = np.zeros((self.sources.size, self.tails.size))
        flows[origins, links] = gathered[origins * self.nodes + nodes]
        return flows


def checked_network(tails: Any, heads: Any, demand: Any, first_thru_node: Any) -> Network:
    """Trips from a zone to itself load no link, and are left out."""
    tails, heads = _node_numbers(tails, "tails"), _node_numbers(heads, "heads")
    if tails.size != heads.size:
        raise ValueError(f"tails has {tails.size} entries and heads {heads.size}; each link needs both")
    if isinstance(first_thru_node, bool) or not hasattr(first_thru_node, "__index__"):
        raise TypeError(f"first_thru_node must be an integer, not {first_thru_node!r}")
    if first_thru_node < 0:
        raise ValueError(f"first_thru_node must not be negative, but is {first_thru_node}")
    starts, ends, trips = _trips(demand)

    names = np.unique(np.concatenate([tails, heads, starts, ends]))
    closed = int((names < first_thru_node).sum())

    def leaving(numbers: Vector) -> Vector:
        nodes = np.searchsorted(names, numbers)
        return np.where(nodes < closed, nodes + names.size, nodes)

    zones, origins = np.unique(starts, return_inverse=True)
    destinations = np.searchsorted(names, ends)
    table = np.zeros((zones.size, names.size + closed))
    table[origins, destinations] = trips
    network = Network(
        names.size + closed,
        leaving(tails),
        np.searchsorted(names, heads),
        leaving(zones),
        np.searchsorted(names, zones),
        table,
        np.r_[names, names[:closed]],
    )
    stranded = np.isinf(network.shortest_paths(np.ones(tails.size))[0][origins, destinations])
    if stranded.any():
        k = stranded.argmax()
        rule = f" without passing through a node below {first_thru_node}" if closed else ""
        raise ValueError(
            f"there are {trips[k]:g} trips from zone {starts[k]} to zone {ends[k]} (counted from 0), but no "
            f"route leads there{rule}; pairs of zones with trips and no route: {stranded.sum()}"
        )
    return network


def _node_numbers(value: Any, name: str) -> Vector:
    numbers = real_array(value, name)
    if numbers.ndim != 1:
        raise ValueError(f"{name} must hold one node for each link, but has shape {numbers.shape}")
    bad = ~((numbers >= 0) & (numbers < LARGEST_NODE) & (numbers == np.floor(numbers)))
    if bad.any():
        link = int(bad.argmax())
        raise ValueError(f"{name}[{link}] is {numbers[link]:g}, but nodes are whole numbers from 0 below 2⁵³")
    return numbers.astype(np.int64)


def _trips(demand: Any) -> tuple[Vector, Vector, Vector]:
    table = as_matrix(demand, "demand").tocoo()
    if (table.data < 0).any():
        k = (table.data < 0).argmax()
        raise ValueError(
            f"demand[{table.row[k]}, {table.col[k]}] is {table.data[k]}, but must not be negative"
        )
    travels = table.row != table.col
    with np.errstate(over="ignore"):
        if np.isinf(table.data[travels].sum()):
            raise ValueError("the total demand overflows")
    return table.row[travels], table.col[travels], table.data[travels]
