"""Solve the public problem sets, check each answer independently, and print Markdown tables.

The exit status is 1 if any "solved" or "infeasible" was false.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

from harness import wardrop
from harness.isolation import GRACE, Record, countdown, isolated, report
from harness.public_problems import DATA, SETS, Case, cases, load
from harness.residual import TOLERANCE, checked_status
from harness.tables import figure, machine, small, table

import sparsecp

# The relative error allowed in the objective. Most references have eight digits; the networks' have more.
OBJECTIVE_TOLERANCE = dict.fromkeys(SETS, 1e-6) | {"tntp": 1e-8}


def solve_each(batch: list[Case], limit: float, options: dict[str, str]) -> None:
    """In the child: report one record for each case."""
    sparsecp.solve(sparsecp.LCP([[2, 1], [1, 2]], [-4, 1]), method="interior")  # the lazy imports
    for case in batch:
        try:
            problem = load(case)
            solver = sparsecp.Solver(problem, time_limit=limit, **options)
        except ValueError as error:
            report(status="refused", message=str(error))
            continue
        countdown(limit + GRACE)
        began = perf_counter()
        result = solver.solve()
        seconds = perf_counter() - began
        countdown(None)
        route = f"{', '.join(result.profile.methods_tried) or 'none'} / {result.linear_solver}"
        report(
            n=problem.n,
            seconds=seconds,
            iterations=result.iterations,
            route=route,
            **_checks(case, problem, result),
        )


def _checks(case: Case, problem: Any, result: sparsecp.Result) -> Record:
    record = checked_status(problem, result)
    if case["set"] == "tntp":
        files = [Path(file) for file in case["files"]]
        record |= wardrop.assess(wardrop.read(files, **case["options"]), problem.link_flows(result.x))
    else:
        record["objective"] = problem.objective(result.x)
    if case["objective"] is not None and record["objective"] is not None:
        record["error"] = abs(record["objective"] - case["objective"]) / (abs(case["objective"]) or 1.0)
    if record["status"] in ("solved", "infeasible") and record["status"] != case["expected"]:
        record["status"] = f"FALSE {record['status']}"
    return record


def measure(batch: list[Case], limit: float, options: dict[str, str]) -> Iterator[tuple[Case, Record]]:
    """One child takes case after case, and a new one carries on after a crash or a time-out."""
    remaining = list(batch)
    while remaining:
        for record in isolated("public_sets:solve_each", batch=remaining, limit=limit, options=options):
            if remaining:
                case = remaining.pop(0)
                print(*_cells(case, record), record.get("message", ""), sep="  ", file=sys.stderr)
                yield case, record


def passed(case: Case, record: Record) -> bool:
    return (
        record["status"] == case["expected"]
        and (case["objective"] is None or record.get("error", 1.0) <= OBJECTIVE_TOLERANCE[case["set"]])
        and record.get("gap", 0.0) <= TOLERANCE
    )


def _cells(case: Case, record: Record) -> list[str]:
    return [
        case["name"],
        f"{record['n']:,}" if "n" in record else "",
        record["status"],
        str(record.get("iterations", "")),
        figure(record.get("seconds")),
        small(record.get("residual")),
        small(record.get("error")),
        *([small(record.get("gap"))] if case["set"] == "tntp" else []),
        record.get("route", ""),
        "yes" if passed(case, record) else "**no**",
    ]


def section(family: str, results: list[tuple[Case, Record]]) -> str:
    header = ["problem", "n", "status", "iterations", "seconds", "residual", "objective error"]
    header += ["relative gap"] * (family == "tntp") + ["methods / linear solver", "as the reference"]
    good = sum(passed(*result) for result in results)
    false = sum(record["status"].startswith("FALSE") for _, record in results)
    summary = f"{good} of {len(results)} agree with the reference; {false} false verdicts."
    return f"## {family}\n\n{summary}\n\n{table(header, (_cells(*result) for result in results))}\n"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the sets (or SPARSECP_DATA)")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="parts of set/problem names")
    parser.add_argument("--skip", nargs="+", default=[], metavar="TEXT", help="the same, to leave out")
    parser.add_argument("--limit", type=float, default=300.0, help="seconds for each problem (300)")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--linear-solver", default="auto")
    arguments = parser.parse_args()
    if not all((arguments.data / family).is_dir() for family in SETS):
        parser.error(f"{arguments.data} must hold the folders {', '.join(SETS)}")

    def named(case: Case, texts: list[str]) -> bool:
        return any(text.lower() in f"{case['set']}/{case['name']}".lower() for text in texts)

    chosen = [case for family in SETS for case in cases(arguments.data, family)]
    chosen = [case for case in chosen if named(case, arguments.only) and not named(case, arguments.skip)]
    if not chosen:
        parser.error("no problem matches")
    options = {"method": arguments.method, "linear_solver": arguments.linear_solver}
    print(machine(), "One run each; reading the file is not timed.\n")
    false = False
    for family in dict.fromkeys(case["set"] for case in chosen):
        results = list(measure([case for case in chosen if case["set"] == family], arguments.limit, options))
        print(section(family, results), flush=True)
        false |= any(record["status"].startswith("FALSE") for _, record in results)
    return int(false)


if __name__ == "__main__":
    sys.exit(main())
