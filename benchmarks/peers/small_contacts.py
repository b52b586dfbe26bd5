"""The public contact problems against PIQP. They take milliseconds, so both run many times in one process."""

from dataclasses import replace
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

from harness.isolation import report
from harness.public_problems import cases, load
from harness.residual import TOLERANCE, relative_residual

import sparsecp
from peers import qp
from peers.plain_problem import PlainProblem, plain

# PIQP's default gap and tighter ones. It is timed with the loosest that passes the check.
GAPS = (1e-8, 1e-10, 1e-12, 1e-14, 1e-16)
# The two take turns for about this many seconds a problem, and at least this often.
SECONDS, LEAST_REPEATS = 0.3, 5


def compare_all(data: str) -> None:
    """In the child: report one record for each problem that has contacts."""
    for case in cases(Path(data), "fclib"):
        problem = load(case)
        if problem.n:
            report(name=case["name"], n=problem.n, **_compare(plain(problem)))


def _compare(problem: PlainProblem) -> dict[str, Any]:
    def ours() -> Any:
        return sparsecp.solve(sparsecp.LCP(problem.M, problem.q, problem.lower, problem.upper)).x

    symmetric = replace(problem, M=0.5 * (problem.M + problem.M.T))
    attempts = [qp.piqp(symmetric, gap) for gap in GAPS]
    piqp = next((run for run in attempts if relative_residual(symmetric, run()) <= TOLERANCE), attempts[0])
    residuals = relative_residual(problem, ours()), relative_residual(symmetric, piqp())

    times: dict[Any, list[float]] = {ours: [], piqp: []}
    end = perf_counter() + SECONDS
    while len(times[ours]) < LEAST_REPEATS or perf_counter() < end:
        for run, taken in times.items():
            began = perf_counter()
            run()
            taken.append(perf_counter() - began)
    return {
        name: {"seconds": median(taken), "repeats": len(taken), "residual": residual}
        for name, taken, residual in zip(("sparsecp", "PIQP"), times.values(), residuals, strict=True)
    }
