"""The solves of one field problem, in a process of its own."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from timeit import repeat
from typing import Any

import numpy as np
from peers import plain_problem

import sparsecp
from harness import field_problems
from harness.isolation import GRACE, Record, countdown, report
from harness.memory import peak_bytes, restart_peak
from harness.residual import relative_residual
from sparsecp.gallery import obstacle_2d

# The unit of speed is the best of this many products.
PRODUCTS = 20
# The warm-up solves the same problem at this scale, where most are past the sizes that are simply factorized.
WARM_UP_SCALE, WARM_UP_SECONDS = 0.02, 20.0
# Before that comes an obstacle problem of this side, which is sure to load multigrid's kernels.
MULTIGRID_SIZE = 300


def solve(
    field: str,
    name: str,
    scale: float,
    seed: int,
    cache: str | None,
    options: dict[str, str],
    limit: float,
    repeats: int,
    export: str | None,
) -> None:
    """In the child: report each fact once it is known, since the process may be stopped.

    A linear problem is also saved for the peers, if `export` names a file.
    """

    def build(scale: float) -> Any:
        return field_problems.build(Path(field), name, scale, seed, Path(cache) if cache else None)

    report(stage="building")
    problem = build(scale)
    report(n=problem.n, build_peak_bytes=peak_bytes(), product_seconds=product_seconds(problem))
    if export and isinstance(problem, sparsecp.LCP):
        plain_problem.save(Path(export), plain_problem.plain(problem))
    report(stage="warming up")
    try:
        sparsecp.Solver(problem, **options)
    except ValueError as error:
        report(status="refused", message=str(error))
        return
    sparsecp.solve(obstacle_2d(MULTIGRID_SIZE))
    with suppress(ValueError):  # options that suit the problem may not suit its small version
        sparsecp.solve(build(min(scale, WARM_UP_SCALE)), time_limit=WARM_UP_SECONDS, **options)
    report(stage="solving")
    _report_best(problem, lambda: sparsecp.solve(problem, time_limit=limit, **options), limit, repeats)


def product_seconds(problem: Any) -> float:
    """The time of SciPy's `M @ x`. For an NCP, M is the Jacobian at the point of the box nearest to 0."""
    M = problem.jac(np.clip(0.0, problem.lower, problem.upper))
    x = np.random.default_rng(0).random(problem.n)
    return min(repeat(lambda: M @ x, number=1, repeat=PRODUCTS))


def _report_best(problem: Any, run: Callable[[], sparsecp.Result], limit: float, repeats: int) -> None:
    """Report the fastest solve, or the first that fails, and the memory of the first."""
    report(held_bytes=restart_peak())
    best = np.inf
    for count in range(1, repeats + 1):
        countdown(limit + GRACE)
        began = perf_counter()
        result = run()
        seconds = perf_counter() - began
        countdown(None)
        if count == 1:
            report(peak_bytes=peak_bytes())
        report(repeats=count)
        if seconds < best or not result.success:
            best = seconds
            report(seconds=seconds, **_facts(problem, result))
        if not result.success:
            report(message=result.message)
            return
        del result


def _facts(problem: Any, result: sparsecp.Result) -> Record:
    krylov = result.profile.linear_solver.get("krylov_iterations", 0)
    return {
        "status": str(result.status),
        "iterations": result.iterations,
        "krylov_iterations": max(krylov, sum(step.krylov_iterations for step in result.history)),
        "method": ", ".join(result.profile.methods_tried) or result.method,
        "linear_solver": result.linear_solver,
        "residual": relative_residual(problem, result.x),
        "profile": str(result.profile),
    }
