"""How far link flows are from equilibrium, from shortest paths and the data alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from sparsecp.formats import tntp
from sparsecp.text.source import Source

Roads = dict[str, Any]  # the arguments of `from_traffic`


def read(files: list[Path], toll_weight: float, distance_weight: float) -> Roads:
    with Source(files[0]) as links, Source(files[1]) as trips:
        net = tntp.parse_network(links)
        demand = tntp.parse_trips(trips, net.zones).toarray()
    fixed_cost = distance_weight * net.length + (toll_weight and toll_weight * net.toll)
    names = "tails", "heads", "free_flow_time", "capacity", "b", "power", "first_thru_node"
    return {name: getattr(net, name) for name in names} | {"demand": demand, "fixed_cost": fixed_cost}


def assess(roads: Roads, flows: Any) -> dict[str, float]:
    """The Beckmann objective, and the larger of the relative gap and the relative imbalance at a node."""
    demand = roads["demand"] * (1 - np.eye(len(roads["demand"])))
    free, delay = _costs(roads, flows)
    shortest = shortest_paths(roads, flows)()[:, : len(demand)]
    gap = 1 - (demand[demand > 0] @ shortest[demand > 0]) / (flows @ (free + delay))

    leaving = np.bincount(np.r_[roads["tails"], roads["heads"]], np.r_[flows, -flows])
    leaving[: len(demand)] -= demand.sum(axis=1) - demand.sum(axis=0)
    return {
        "objective": float(flows @ (free + delay / (roads["power"] + 1))),
        "gap": float(max(abs(gap), np.abs(leaving).max() / demand.sum())),
    }


def _costs(roads: Roads, flows: Any) -> tuple[Any, Any]:
    """What each link costs when it is empty, and what its flow adds."""
    time = roads["free_flow_time"]
    return time + roads.get("fixed_cost", 0.0), time * roads["b"] * (flows / roads["capacity"]) ** roads[
        "power"
    ]


def shortest_paths(roads: Roads, flows: Any) -> Callable[[], Any]:
    """One pass of SciPy's Dijkstra from every zone. Links leave a copy of any node that routes may not pass."""
    costs, closed = sum(_costs(roads, flows)), roads.get("first_thru_node", 0)
    nodes = max(roads["tails"].max(), roads["heads"].max()) + 1

    def departure(numbers: Any) -> Any:
        return np.where(numbers < closed, numbers + nodes, numbers).astype(np.int32)

    tails, heads = departure(roads["tails"]), roads["heads"].astype(np.int32)
    by_cost = np.argsort(costs)
    cheapest = by_cost[np.unique(np.c_[tails, heads][by_cost], axis=0, return_index=True)[1]]
    graph = sp.csr_array((costs[cheapest], (tails[cheapest], heads[cheapest])), shape=(nodes + closed,) * 2)
    return partial(dijkstra, graph, indices=departure(np.arange(len(roads["demand"]))))
