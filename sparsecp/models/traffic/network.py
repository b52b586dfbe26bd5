"""A road network with its trips."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecp.problems.arrays import Vector, as_matrix, real_array
from sparsecp.problems.labels import axes_of, spelled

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
    first_thru_node: int

    @property
    def origins(self) -> Vector:
        return np.arange(self.sources.size)

    def require_routes(self, reached: Vector, closures: str) -> None:
        """Refuse trips to nodes that their origin has not `reached`."""
        stranded = (self.demand > 0) & ~reached
        if stranded.any():
            origin, node = divmod(int(stranded.argmax()), self.nodes)
            split = self.names[0] < self.first_thru_node
            rule = f" without passing through a node below {self.first_thru_node}" if split else ""
            raise ValueError(
                f"there are {self.demand[origin, node]:g} trips from zone {self.names[self.homes[origin]]} to zone "
                f"{self.names[node]} (counted from 0), but no route leads there{rule}; pairs of zones with trips and "
                f"no route: {stranded.sum()}{closures}"
            )


def checked_network(tails: Any, heads: Any, demand: Any, first_thru_node: Any) -> Network:
    """Trips from a zone to itself load no link, and are left out."""
    tails, heads = _node_numbers(tails, "tails"), _node_numbers(heads, "heads")
    if tails.size != heads.size:
        raise ValueError(f"tails has {tails.size} entries and heads {heads.size}; each link needs both")
    if isinstance(first_thru_node, bool) or not hasattr(first_thru_node, "__index__"):
        raise TypeError(f"first_thru_node must be an integer, not {first_thru_node!r}")
    if first_thru_node < 0:
        raise ValueError(f"first_thru_node must not be negative, but is {first_thru_node}")
    starts, ends, trips = _trips(demand, has_node_0=bool((tails == 0).any() or (heads == 0).any()))

    names = np.unique(np.concatenate([tails, heads, starts, ends]))
    closed = int((names < first_thru_node).sum())

    def leaving(numbers: Vector) -> Vector:
        nodes = np.searchsorted(names, numbers)
        return np.where(nodes < closed, nodes + names.size, nodes)

    zones, origins = np.unique(starts, return_inverse=True)
    destinations = np.searchsorted(names, ends)
    table = np.zeros((zones.size, names.size + closed))
    table[origins, destinations] = trips
    return Network(
        names.size + closed,
        leaving(tails),
        np.searchsorted(names, heads),
        leaving(zones),
        np.searchsorted(names, zones),
        table,
        np.r_[names, names[:closed]],
        first_thru_node,
    )


def _node_numbers(value: Any, name: str) -> Vector:
    numbers = real_array(value, name)
    if numbers.ndim != 1:
        raise ValueError(f"{name} must hold one node for each link, but has shape {numbers.shape}")
    bad = ~((numbers >= 0) & (numbers < LARGEST_NODE) & (numbers == np.floor(numbers)))
    if bad.any():
        link = int(bad.argmax())
        raise ValueError(f"{name}[{link}] is {numbers[link]:g}, but nodes are whole numbers from 0 below 2⁵³")
    return numbers.astype(np.int64)


def _trips(demand: Any, has_node_0: bool) -> tuple[Vector, Vector, Vector]:
    """The origin, the destination and the number of the trips that leave their zone."""
    labels = axes_of(demand)
    zones = _labelled_zones(list(labels[0]), list(labels[1]), has_node_0) if len(labels) == 2 else None
    table = as_matrix(demand.to_numpy() if zones else demand, "demand", square=not zones).tocoo()
    starts, ends = (zones[0][table.row], zones[1][table.col]) if zones else (table.row, table.col)
    if (table.data < 0).any():
        k = (table.data < 0).argmax()
        raise ValueError(f"demand[{starts[k]}, {ends[k]}] is {table.data[k]}, but must not be negative")
    travels = starts != ends
    with np.errstate(over="ignore"):
        if np.isinf(table.data[travels].sum()):
            raise ValueError("the total demand overflows")
    return starts[travels], ends[travels], table.data[travels]


def _labelled_zones(rows: list[Any], columns: list[Any], has_node_0: bool) -> tuple[Vector, Vector]:
    """The node of each row and each column of a DataFrame. A CSV file's headings come as text."""
    advice = (
        f"demand has the row labels {spelled(rows)} and the column labels {spelled(columns)}; label both with the"
        " zones' numbers in tails and heads, or pass demand.to_numpy() for zones 0, 1, 2, … by position"
    )
    try:
        origins, destinations = (_node_numbers(np.array(axis, dtype=float), "") for axis in (rows, columns))
    except (TypeError, ValueError):
        raise ValueError(f"a label is no node number: {advice}") from None
    one, other = set(origins.tolist()), set(destinations.tolist())
    if (len(one), len(other)) != (len(rows), len(columns)):
        raise ValueError(f"a zone occurs twice: {advice}")
    if one != other and len(one) == len(other) and list(range(len(rows))) in (rows, columns):
        raise ValueError(f"one axis may be labelled only by default: {advice}")
    if has_node_0 and one == other == set(range(1, len(rows) + 1)):
        raise ValueError(f"the zones may count from 1, while the nodes count from 0: {advice}")
    return origins, destinations
