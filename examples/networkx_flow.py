"""Solve a least-cost flow that is given as a NetworkX graph, and check it against NetworkX's own solver.

The graph has NetworkX's attributes: a `demand` on nodes, and a `weight` and perhaps a `capacity` on arcs.
It needs `pip install networkx`.
"""

import networkx as nx
import numpy as np

import sparsecp


def least_cost_flow(graph):
    """Return the flow on each arc, the price at each node, and the cost."""
    arcs = list(graph.edges)
    arriving = nx.incidence_matrix(graph, edgelist=arcs, oriented=True)
    demand = [graph.nodes[node].get("demand", 0) for node in graph]
    weight = [graph.edges[arc].get("weight", 0) for arc in arcs]
    capacity = [graph.edges[arc].get("capacity", np.inf) for arc in arcs]

    program = sparsecp.from_qp(None, weight, arriving, demand, demand, x_lower=0, x_upper=capacity)
    result = sparsecp.solve(program)
    if not result.success:
        raise RuntimeError(result.message)
    flows = dict(zip(arcs, program.primal(result.x), strict=True))
    prices = dict(zip(graph, program.dual(result.x), strict=True))
    return flows, prices, program.objective(result.x)


def airways(airports):
    """Each new airport connects to two busy ones. The ten oldest ship freight to all the others."""
    random = np.random.default_rng(0)
    graph = nx.barabasi_albert_graph(airports, 2, seed=0).to_directed()
    for arc in graph.edges.values():
        arc.update(weight=int(random.integers(1, 100)), capacity=airports // 10)
    for node in graph:
        graph.nodes[node]["demand"] = 1 if node >= 10 else 1 - airports // 10
    return graph


def main():
    graph = airways(500)
    flows, prices, cost = least_cost_flow(graph)
    busiest = max(flows, key=flows.get)
    print(f"least cost {cost:.6f}; NetworkX finds {nx.min_cost_flow_cost(graph)}")
    print(f"arc {busiest} carries {flows[busiest]:.1f}")
    print(f"one more unit from node 0 to node 499 costs {prices[499] - prices[0]:.1f}")


if __name__ == "__main__":
    main()
