"""Time Coulomb friction: public problems and a pile against Siconos, and elastic bodies against themselves without it.

The errors of the first two are found here, from the forces. The exit status is 1 if any "solved" was false.
"""

import argparse
import csv
import statistics
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import field_problems
from harness.coulomb import Local
from harness.isolation import Record, outcome
from harness.public_problems import DATA
from harness.tables import RESULTS, figure, machine, rewrite, small, table
from peers.launch import SYSTEM_PYTHON
from scipy.sparse.linalg import splu

import sparsecp
from sparsecp import gallery

PAGE, PARTS, TOLERANCE = RESULTS / "friction.md", ("public", "pile", "elastic"), 1e-8
# The mean lead is over the public problems with so many contacts, which are the ones that Siconos runs.
LARGE = 200
# Siconos has only the first in two dimensions.
SOLVERS = ("NSGS", "PROX", "NSN_AC")
# Below this ‖q‖ it takes its tolerance as absolute and stops at once, so it is given q over that norm.
TINY = 1e-15
# Our solves are repeated for so many seconds.
SECONDS = 0.3


def ours(problem: Any, least: int) -> tuple[Any, float]:
    """A result, and the median time of at least so many solves after the first."""
    times = []
    while len(times) <= least or sum(times[1:]) < SECONDS:
        began = perf_counter()
        result = sparsecp.solve(problem)
        times.append(perf_counter() - began)
    return result, statistics.median(times[1:])


def local_form(problem: Any) -> Local:
    if not problem._dofs:
        return Local(problem.M, problem.q, problem.mu)
    dofs, M, q = problem._dofs, problem.M, problem.q
    factor, H = splu(sp.csc_array(M[:dofs, :dofs])), M[dofs:, :dofs].T
    return Local(
        sp.csr_array(H.T @ factor.solve(H.toarray())), q[dofs:] - H.T @ factor.solve(q[:dofs]), problem.mu
    )


def siconos(local: Local, solvers: tuple[str, ...], limit: float, python: str) -> tuple[str, Record]:
    """The fastest that passes; else the least time after which one gave up or was stopped.

    Each is stopped once it cannot win."""
    best: tuple[str, Record] = ("none in time", {"seconds": limit})
    with tempfile.TemporaryDirectory() as folder:
        size = np.linalg.norm(local.q)
        (local._replace(q=local.q / size) if size < TINY else local).save(Path(folder))
        for solver in solvers[: 1 if local.dimension == 2 else None]:
            given = {"solver": solver, "folder": folder, "tol": TOLERANCE, "repeats": 9}
            record = outcome(
                "peers.siconos_friction:compete",
                python=[python],
                limit=min(limit, 2 * best[1]["seconds"] + 0.2) if "error" in best[1] else limit,
                **given,
            )
            if record["status"] == "crashed":
                sys.exit(f"Siconos' {solver} failed: {record['message']}")
            if record.get("error", 1) <= TOLERANCE and (
                "error" not in best[1] or record["seconds"] < best[1]["seconds"]
            ):
                best = solver, record
            elif record["status"] == "ended" and record["error"] > TOLERANCE and "error" not in best[1]:
                best = "none passes", {"seconds": min(best[1]["seconds"], record["seconds"])}
    return best


def contest(
    name: str, problem: Any, solvers: tuple[str, ...], limit: float, python: str
) -> tuple[list[str], float]:
    """A row of the table, and our lead, which is 0 where Siconos was not run."""
    local, (result, seconds) = local_form(problem), ours(problem, 3)
    error = local.error(problem.forces(result.x))
    status = "FALSE solved" if result.success and not error <= TOLERANCE else str(result.status)
    row = [
        name,
        f"{problem.mu.size:,}",
        status,
        result.method,
        str(result.iterations),
        small(error),
        figure(1e3 * seconds),
    ]
    if problem.mu.size < LARGE:
        return [*row, "", "", ""], 0.0
    solver, record = siconos(local, solvers, limit, python)
    lead = record["seconds"] / seconds
    row += [solver, figure(1e3 * record["seconds"]), "> " * ("error" not in record) + figure(lead, "×")]
    print(*row, sep="  ", file=sys.stderr)
    return row, lead


def public(data: Path) -> Iterator[tuple[str, Any]]:
    with open(data / "fclib" / "friction.csv", encoding="utf-8") as file:
        names = [row["file"] for row in sorted(csv.DictReader(file), key=lambda row: int(row["contacts"]))]
    for name in names:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*triangle")
            problem = sparsecp.read(
                data / "fclib" / name, format="siconos-contact" if name.endswith(".dat") else None
            )
        yield Path(name).stem, problem


def elastic(field: Path, scale: float) -> Iterator[tuple[str, Any, Any]]:
    """Bodies with friction, and the same without."""
    sys.path.insert(0, str(field.parent))
    sheared = field_problems.load(field.with_name("field_friction.py")).sheared
    for mu in 0.3, 1.0:
        problem = sparsecp.from_contact(**sheared(2 * scale, np.random.default_rng(0), mu))
        yield f"sheared, μ = {mu:g}", problem, problem.replace(friction=None)
    stack = field_problems.build(field, "stack", scale, 0)
    given = stack._arguments()
    heights, load = given["coordinates"][:, 2], given["load"].reshape(-1, 3)
    base, top = (np.repeat(heights == height, 3) for height in (0, heights.max()))
    tilted = load + 0.3 * np.outer(-load[:, 2], [0.4, 0.2, 0])
    yield "stack, tilted, μ = 0.3", stack.replace(friction=0.3, clamped=base, load=tilted.ravel()), stack
    moved = top * np.tile(1e-4 * np.array([0.36, 0.27, -1]), heights.size)
    dragged = stack.replace(clamped=base | top, prescribed=moved)
    yield "stack, dragged, μ = 0.3", dragged.replace(friction=0.3), dragged


def elastic_row(name: str, problem: Any, frictionless: Any, repeats: int) -> list[str]:
    """The two take turns, and the best time of each counts."""
    runs = [[sparsecp.solve(each) for each in (problem, frictionless)] for _ in range(repeats)]
    seconds, without = (min(run[k].profile.total_seconds for run in runs) for k in (0, 1))
    result = runs[0][0]
    counts = result.profile.calls["solve"], result.profile.linear_solver.get("krylov_iterations", 0)
    row = [name, f"{problem.n:,}", f"{problem.mu.size:,}", str(result.status), *map(str, counts)]
    row += [figure(seconds), figure(without), figure(seconds / without, "×")]
    print(*row, sep="  ", file=sys.stderr)
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of the sets (or SPARSECP_DATA)")
    parser.add_argument(
        "--field", type=Path, default=field_problems.FIELD, help="has field_friction.py beside it"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, help="these parts alone; the page is not written")
    parser.add_argument("--scale", type=float, default=1.0, help="of the pile and the bodies, for a trial")
    parser.add_argument("--limit", type=float, default=15.0, help="seconds for each run of Siconos (15)")
    parser.add_argument("--repeats", type=int, default=3, help="solves of each elastic body (3)")
    parser.add_argument("--system-python", default=SYSTEM_PYTHON, help="the Python that has Siconos")
    arguments = parser.parse_args()

    parts, peer = arguments.only or PARTS, (arguments.limit, arguments.system_python)
    contests = (
        [contest(*case, SOLVERS, *peer) for case in public(arguments.data)] if "public" in parts else []
    )
    texts, leads = [machine()], [lead for _, lead in contests if lead]
    if "pile" in parts:
        pile = gallery.friction_pile(max(2, round(13 * arguments.scale ** (1 / 3))))
        contests.append(contest("pile of spheres, μ = 0.3", pile, SOLVERS[:1], *peer))
    if contests:
        header = [
            "problem",
            "contacts",
            "status",
            "last method",
            "iterations",
            "error",
            "ms",
            "Siconos",
            "ms",
            "lead",
        ]
        texts.append(table(header, [row for row, _ in contests]))
    if leads:
        mean = figure(statistics.geometric_mean(leads), "×")
        texts.append(
            f"The geometric mean of our lead on the public problems with {LARGE} contacts or more is {mean}."
        )
    if "elastic" in parts:
        header = [
            "body",
            "unknowns",
            "contacts",
            "status",
            "Newton steps",
            "GMRES",
            "seconds",
            "frictionless",
            "ratio",
        ]
        bodies = elastic(arguments.field, arguments.scale)
        texts.append(table(header, [elastic_row(*body, arguments.repeats) for body in bodies]))
    print("\n\n".join(texts))
    if not arguments.only and arguments.scale == 1:
        rewrite(PAGE, "tables", "\n\n".join(texts))
    return int(any("FALSE solved" in row for row, _ in contests))


if __name__ == "__main__":
    sys.exit(main())
