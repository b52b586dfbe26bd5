"""Time road networks against passes of SciPy's Dijkstra, against an earlier commit, and against AequilibraE.

Every gap and objective is found here, from the link flows. The exit status is 1 if any "solved" was false.
"""

import argparse
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import wardrop
from harness.isolation import Record, outcome
from harness.public_problems import DATA, cases
from harness.tables import ROOT, figure, gigabytes, machine, rewrite, small, table
from harness.wardrop import Roads

from sparsecp.gallery.roads import region, town

PAGE = ROOT / "benchmarks" / "results" / "traffic.md"
# The networks on which the other solvers run too.
COMPARED = ("Barcelona", "Chicago-Sketch")
# Frank–Wolfe does not get near our tolerance, so it is stopped after so many iterations.
PEER_ITERATIONS = 500


def even_grid(size: int, zones: int, trips: float) -> Roads:
    """A full grid with trips as likely between far zones as near ones: almost all direct routes are tied."""
    demand = np.random.default_rng(1).uniform(0, 2 * trips / zones, (zones, zones))
    return town(size) | {"demand": demand}


GENERATED: dict[str, Callable[[], Roads]] = {
    "regional": partial(region, 900, 30_000),
    "congested": partial(region, 250, 7_000, 3.0),
    "congested grid": partial(even_grid, 42, 250, 2500.0),
    "regional grid": partial(even_grid, 87, 900, 500.0),
}


def measured(target: str, roads: Roads, **arguments: Any) -> Record:
    """The record of a child, with the gap and objective of its flows, and those."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "roads.npz"), Path(folder, "flows.npy")
        np.savez(given, **roads)
        record = outcome(f"harness.traffic_runs:{target}", roads=str(given), flows=str(found), **arguments)
        if not found.exists():
            print(record.get("message", record["status"]), file=sys.stderr)
            return record
        flows = np.load(found)
    record |= wardrop.assess(roads, flows) | {"flows": flows}
    if record["status"] == "solved" and not record["gap"] <= arguments["tol"]:
        record["status"] = "FALSE solved"
    return record


def error(record: Record, objective: float | None) -> str:
    return small(abs(record["objective"] / objective - 1)) if objective and "objective" in record else ""


def own_row(name: str, roads: Roads, record: Record, objective: float | None) -> list[str]:
    sizes = [name, f"{len(roads['demand']):,}", f"{roads['tails'].size:,}"]
    if "flows" not in record:
        return [*sizes, "", "", record["status"], *[""] * 7]
    one_pass = min(timeit.repeat(wardrop.shortest_paths(roads, record["flows"]), number=1, repeat=3))
    loads = np.percentile(
        (record["flows"] / roads["capacity"])[np.isfinite(roads["capacity"])], [50, 90, 100]
    )
    return [
        *sizes,
        f"{record['n']:,}",
        "" if objective else ", ".join(f"{load:.1f}" for load in loads),
        record["status"],
        str(record["iterations"]),
        figure(record["seconds"]),
        figure(record["built"]),
        figure(record["seconds"] / one_pass),
        small(record["gap"]),
        error(record, objective),
        gigabytes(record["peak_bytes"]),
    ]


def rivals(roads: Roads, arguments: argparse.Namespace) -> dict[str, Record]:
    records = {}
    if commit := arguments.against:
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.check_output(["git", "archive", commit, "sparsecp", "linsolve"], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
            settings = {"tol": arguments.tol, "limit": arguments.limit, "repeats": 1}
            records[f"sparsecp at {commit}"] = measured("ours", roads, env={"PYTHONPATH": folder}, **settings)
    if python := arguments.aequilibrae:
        settings = {"tol": arguments.tol, "iterations": PEER_ITERATIONS}
        records["AequilibraE"] = measured("aequilibrae", roads, python=[python], **settings)
    return records


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the sets (or SPARSECP_DATA)")
    parser.add_argument(
        "--only", nargs="+", metavar="NAME", help="these networks alone; the page is not written"
    )
    parser.add_argument("--against", metavar="COMMIT", help="also run sparsecp as it was at this commit")
    parser.add_argument("--aequilibrae", metavar="PYTHON", help="also run AequilibraE, which this Python has")
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--limit", type=float, default=300.0, help="seconds for each solve (300)")
    parser.add_argument("--repeats", type=int, default=3, help="solves of which the median counts (3)")
    arguments = parser.parse_args()

    networks: dict[str, tuple[Callable[[], Roads], float | None]] = {
        case["name"]: (partial(wardrop.read, case["files"], **case["options"]), case["objective"])
        for case in (cases(arguments.data, "tntp") if (arguments.data / "tntp").is_dir() else [])
    }
    networks |= {name: (build, None) for name, build in GENERATED.items()}
    if unknown := set(arguments.only or ()) - networks.keys():
        parser.error(f"there is no network {unknown.pop()!r}; there are: {', '.join(networks)}")

    own, compared = [], []
    for name in arguments.only or networks:
        roads, objective = networks[name][0](), networks[name][1]
        settings = {"tol": arguments.tol, "limit": arguments.limit, "repeats": arguments.repeats}
        ours = measured("ours", roads, env={"PYTHONPATH": str(ROOT)}, **settings)
        own.append(own_row(name, roads, ours, objective))
        print(*own[-1], sep="  ", file=sys.stderr)
        others = rivals(roads, arguments) if name in COMPARED and "flows" in ours else {}
        for solver, record in ({"sparsecp": ours} | others).items() if others else ():
            ratio = (
                figure(record["seconds"] / ours["seconds"], "×") if "seconds" in record else record["status"]
            )
            facts = (
                record.get("iterations", ""),
                figure(record.get("seconds")),
                ratio,
                small(record.get("gap")),
            )
            compared.append([name, solver, *facts, error(record, objective)])

    header = ["network", "zones", "links", "unknowns", "loads", "status", "iterations", "seconds", "to build"]
    tables = [machine(), table([*header, "passes", "gap", "error", "GB"], own)]
    if compared:
        tables.append(
            table(["network", "solver", "iterations", "seconds", "ratio", "gap", "error"], compared)
        )
    print("\n\n".join(tables))
    if not arguments.only:
        rewrite(PAGE, "tables", "\n\n".join(tables))
    return int(any("FALSE solved" in row for row in own))


if __name__ == "__main__":
    sys.exit(main())
