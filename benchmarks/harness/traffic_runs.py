"""What runs in the children of `traffic.py`. Each loads the arguments of `from_traffic`, and saves the link flows."""

import os
from time import perf_counter
from typing import Any

import numpy as np

from harness.isolation import GRACE, report, timed

# AequilibraE refuses a time of 0, an infinite capacity and a power below 1. These change no cost that matters.
LEAST_TIME, MOST_CAPACITY = 1e-9, 1e30


def _loaded(file: str) -> dict[str, Any]:
    with np.load(file) as arrays:
        return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def ours(roads: str, flows: str, tol: float, limit: float, repeats: int) -> None:
    """Whichever sparsecp the path leads to. Building the problem is timed too."""
    import sparsecp

    sparsecp.solve(sparsecp.gallery.road_grid(11))  # the kernels
    given = _loaded(roads)

    def run() -> tuple[Any, Any, float]:
        began = perf_counter()
        problem = sparsecp.from_traffic(**given)
        built = perf_counter() - began
        return problem, sparsecp.solve(problem, tol=tol, time_limit=limit), built

    (problem, result, built), record = timed(run, limit + 4 * GRACE, repeats)
    np.save(flows, problem.link_flows(result.x))
    report(**record, status=str(result.status), n=problem.n, iterations=result.iterations, built=built)


def aequilibrae(roads: str, flows: str, tol: float, iterations: int) -> None:
    """Bi-conjugate Frank–Wolfe, its best method, on all cores. Only the assignment is timed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    given = _loaded(roads)
    links, zones = np.arange(1, given["tails"].size + 1), np.arange(1, len(given["demand"]) + 1)
    constant = np.broadcast_to(given["power"] == 0, links.shape)
    graph = Graph()
    graph.network = pd.DataFrame(
        {
            "link_id": links,
            "a_node": given["tails"] + 1,
            "b_node": given["heads"] + 1,
            "direction": 1,
            "time": np.maximum(given["free_flow_time"] * (1 + given["b"] * constant), LEAST_TIME),
            "capacity": np.minimum(given["capacity"], MOST_CAPACITY),
            "b": given["b"] * ~constant,
            "power": np.where(constant, 1.0, given["power"]),
            "fixed": given.get("fixed_cost", 0.0),
        }
    )
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_blocked_centroid_flows(given.get("first_thru_node", 0) > 0)

    trips = AequilibraeMatrix()
    trips.create_empty(zones=zones.size, matrix_names=["trips"], memory_only=True)
    trips.index[:], trips.matrices[:, :, 0] = zones, given["demand"]
    trips.computational_view(["trips"])
    cars = TrafficClass("cars", graph, trips)
    cars.set_fixed_cost("fixed")

    assignment = TrafficAssignment()
    assignment.set_classes([cars])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.max_iter, assignment.rgap_target = iterations, tol
    began = perf_counter()
    assignment.execute()
    seconds = perf_counter() - began
    np.save(flows, assignment.results()["trips_ab"].reindex(links).fillna(0.0).to_numpy())
    report(status="ended", seconds=seconds, iterations=len(assignment.report()))
