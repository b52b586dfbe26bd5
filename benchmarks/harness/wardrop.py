"""How far link flows are from equilibrium, from shortest paths and the files alone."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from sparsecp.formats import tntp
from sparsecp.text.source import Source


def assess(files: list[Path], flows: Any, toll_weight: float, distance_weight: float) -> dict[str, float]:
    """The Beckmann objective, and the larger of the relative gap and the relative imbalance at a node."""
    with Source(files[0]) as links, Source(files[1]) as trips:
        net = tntp.parse_network(links)
        demand = sp.coo_array(tntp.parse_trips(trips, net.zones))
    between = demand.row != demand.col
    origins, destinations, amounts = demand.row[between], demand.col[between], demand.data[between]

    free = net.free_flow_time + distance_weight * net.length + (toll_weight and toll_weight * net.toll)
    delay = net.free_flow_time * net.b * (flows / net.capacity) ** net.power
    costs = free + delay
    shortest = _distances(net, costs)[origins, destinations]
    gap = 1 - (amounts[amounts > 0] @ shortest[amounts > 0]) / (flows @ costs)

    def by_node(nodes: Any, weights: Any) -> Any:
        return np.bincount(nodes, weights, net.nodes)

    leaving = by_node(net.tails, flows) - by_node(net.heads, flows)
    imbalance = np.abs(leaving - by_node(origins, amounts) + by_node(destinations, amounts)).max()
    return {
        "objective": float(flows @ (free + delay / (net.power + 1))),
        "gap": float(max(abs(gap), imbalance / amounts.sum())),
    }


def _distances(net: tntp.Network, costs: Any) -> Any:
    """From each zone to each node. Links leave a copy of any node that routes may not pass through."""

    def departure(nodes: Any) -> Any:
        return np.where(nodes < net.first_thru_node, nodes + net.nodes, nodes).astype(np.int32)

    tails, heads = departure(net.tails), net.heads.astype(np.int32)
    by_cost = np.argsort(costs)
    cheapest = by_cost[np.unique(np.c_[tails, heads][by_cost], axis=0, return_index=True)[1]]
    graph = sp.csr_array((costs[cheapest], (tails[cheapest], heads[cheapest])), shape=(2 * net.nodes,) * 2)
    return dijkstra(graph, indices=departure(np.arange(net.zones)))
