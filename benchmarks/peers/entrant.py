"""What happens in each solver's own process: load, warm up, time, check.

A solver is a function of a `PlainProblem` and its settings. It puts the data in the solver's own format,
which is not timed, and returns a function that sets up, solves and returns x, which is.
"""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
from harness.isolation import report, timed
from harness.residual import TOLERANCE, relative_residual

from peers.plain_problem import PlainProblem, load

Run = Callable[[], Any]


def compete(
    solver: str, settings: dict[str, Any], file: str, warm_up: str, limit: float, repeats: int
) -> None:
    module_name, function = solver.split(":")
    module = importlib.import_module(module_name)
    prepare = getattr(module, function)
    prepare(load(warm_up), **settings)()
    problem = load(file)
    x, record = timed(prepare(problem, **settings), limit, repeats, **getattr(module, "RANKS", {}))
    if x is None:  # an MPI rank other than the first
        return
    if function == "linear_solve":
        residual = float(np.linalg.norm(problem.M @ x + problem.q) / np.linalg.norm(problem.q))
    else:
        residual = relative_residual(problem, x)
    report(status="solved" if residual <= TOLERANCE else "gave up", residual=residual, **record)


def ours(problem: PlainProblem, **options: str) -> Run:
    import sparsecp

    modes = problem.modes if problem.modes.size else None
    lcp = sparsecp.LCP(problem.M, problem.q, problem.lower, problem.upper, near_null_space=modes)

    def run() -> Any:
        result = sparsecp.solve(lcp, **options)
        route = f"{', '.join(result.profile.methods_tried)} / {result.linear_solver}"
        report(route=route, iterations=result.iterations, claimed=str(result.status))
        return result.x

    return run


def linear_solve(problem: PlainProblem) -> Run:
    """The yardstick: Mx = −q by pyamg's set-up and CG."""
    import pyamg

    block = problem.dofs_per_node
    M = problem.M.tobsr((block, block)) if block > 1 else problem.M

    def run() -> Any:
        levels = (
            pyamg.smoothed_aggregation_solver(M, problem.modes) if block > 1 else pyamg.ruge_stuben_solver(M)
        )
        return levels.solve(-problem.q, tol=TOLERANCE, accel="cg", maxiter=2000)

    return run
