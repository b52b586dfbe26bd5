"""Count the iterations of the five methods, with their defaults, and write results/iterations.md.

Counts do not depend on what else the machine is doing.
"""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from harness.gallery_run import measure
from harness.isolation import Record
from harness.tables import figure, publish, table

METHODS = ("interior", "smoothing", "homotopy", "homogeneous", "regularized")


class Line(NamedTuple):
    title: str
    generator: str
    size: int
    dimension: int
    linear_solver: str
    methods: tuple[str, ...] = METHODS


LINES = (
    *(Line("2-D obstacle", "obstacle_2d", 500, 2, name) for name in ("cholmod", "superlu", "amg")),
    Line("sphere pile (singular)", "sphere_pile", 9, 3, "auto"),
    Line("convection and diffusion (nonsymmetric)", "convection_diffusion", 60, 2, "auto"),
    Line("spatial prices (nonsymmetric)", "spatial_price", 30, 2, "auto"),
    Line("Bratu obstacle (nonlinear)", "bratu_obstacle", 1000, 2, "auto", METHODS[:2]),
)


def cell(record: Record) -> str:
    return str(record["iterations"]) if record["status"] == "solved" else f"**{record['status']}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--scale", type=float, default=1.0, help="the share of the unknowns, for a trial")
    add("--only", metavar="TEXT", default="", help="part of a problem's or linear solver's name, for a trial")
    add("--limit", type=float, default=600.0, help="seconds for each solve (600)")
    add("--jobs", type=int, default=1, help="solves to run at once, each on one thread")
    arguments = parser.parse_args()
    lines = [line for line in LINES if arguments.only.lower() in f"{line.title} {line.linear_solver}".lower()]
    if not lines:
        parser.error("no problem matches")
    env = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

    def count(job: tuple[Line, str]) -> Record:
        line, method = job
        record = measure(
            line.generator,
            max(2, round(line.size * arguments.scale ** (1 / line.dimension))),
            limit=arguments.limit,
            env=env if arguments.jobs > 1 else None,
            method=method,
            linear_solver=line.linear_solver,
        )
        remarks = figure(record.get("seconds"), " s"), record.get("message", "")
        print(line.title, line.linear_solver, method, cell(record), *remarks, sep="  ", file=sys.stderr)
        return record

    jobs = [(line, method) for line in lines for method in line.methods]
    with ThreadPoolExecutor(arguments.jobs) as pool:
        records = dict(zip(jobs, pool.map(count, jobs), strict=True))
    rows = [
        [line.title, figure(records[line, METHODS[0]].get("n")), f"`{line.linear_solver}`"]
        + [cell(records[line, method]) if method in line.methods else "" for method in METHODS]
        for line in lines
    ]
    text = table(["problem", "n", "linear solver", *(f"`{method}`" for method in METHODS)], rows)
    publish(
        text,
        "iterations.md",
        "Iterations of the five paths",
        trial=arguments.scale != 1 or bool(arguments.only),
    )


if __name__ == "__main__":
    main()
