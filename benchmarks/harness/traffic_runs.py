"""What runs in the children of `traffic.py`. Each loads the arguments of `from_traffic`, and saves the link flows."""

import os
from time import perf_counter
from typing import Any

import numpy as np

from harness.isolation import GRACE, report, timed

# What AequilibraE is given for a time of 0 and an infinite capacity. They change no cost that matters.
LEAST_TIME, MOST_CAPACITY = 1e-9, 1e30


def _loaded(file: str) -> dict[str, Any]:
    with np.load(file) as arrays:
        return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def ours(roads: str, flows: str, tol: float, limit: float, repeats: int) -> None:
    """Whichever sparsecp the path leads to. Building the problem is timed too."""
    import sparsecp
    from sparsecp import gallery

    sparsecp.solve(gallery.road_grid(11))  # the kernels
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
    """Bi-conjugate Frank–Wolfe, the best method of AequilibraE 2.0, on all cores. Only the assignment is timed."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    import pandas as pd
    from aequilibrae.matrix import from_dict
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    given = _loaded(roads)
    links, zones = np.arange(1, given["tails"].size + 1), np.arange(1, len(given["demand"]) + 1)
    constant = np.broadcast_to(given["power"] == 0, links.shape)
    columns = {
        "link_id": links,
        "a_node": given["tails"] + 1,
        "b_node": given["heads"] + 1,
        "direction": 1,
        "modes": "c",
        "time": np.maximum(given["free_flow_time"] * (1 + given["b"] * constant), LEAST_TIME),
        "capacity": np.minimum(given["capacity"], MOST_CAPACITY),
        "b": given["b"] * ~constant,
        "power": np.where(constant, 1.0, given["power"]),
        "fixed": given.get("fixed_cost", 0.0),
    }
    cars = TrafficClass(
        mode="c",
        cost="time",
        demand=from_dict({"trips": given["demand"]}, zones),
        fixed_cost_field="fixed",
        graph_options={"block_centroid_flows": given.get("first_thru_node", 0) > 0},
    )
    assignment = TrafficAssignment(
        network=Network(pd.DataFrame(columns), centroids=zones),
        classes=[cars],
        time_field="time",
        capacity_field="capacity",
        vdf=bpr,
        name_mapping={"alpha": "b", "beta": "power"},
        algorithm="bfw",
    )
    began = perf_counter()
    results = assignment.execute(max_iterations=iterations, rgap=tol)
    seconds = perf_counter() - began
    np.save(flows, results["PCE_tot"].reindex(links).fillna(0.0).to_numpy())
    report(status="ended", seconds=seconds, iterations=len(assignment.assignment.convergence_report["rgap"]))
