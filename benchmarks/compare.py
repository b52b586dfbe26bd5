"""Run sparsecp and its peers on the same matrices, and write the summary and the plot of docs/performance.md.

Every run is saved at once in results/peers.json, and listed in results/peers.md. A later command adds to them,
and replaces only what it runs again.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from harness.isolation import Record, isolated
from harness.public_problems import DATA
from harness.tables import PAGE, RESULTS, figure, machine, rewrite, small
from peers import launch, plain_problem, standings
from peers.contest import INSTANCES, PUBLIC, ROWS, YARDSTICK, Entrant, Row, peer_limit

from sparsecp.gallery import GENERATORS

FORMAT_VERSION = 1
# For our own runs and the yardstick.
OWN_LIMIT = 300.0
# Our warm-up must be large enough to take the same path and load its kernels.
WARM_UP_SHARE, WARM_UP_UNKNOWNS = 0.125, 50_000


class Comparison:
    """One command's runs, and the file that keeps them."""

    def __init__(self, arguments: argparse.Namespace, results: dict[str, Any], folder: Path) -> None:
        self.arguments, self.results, self.folder = arguments, results, folder
        self.launcher = launch.Launcher(arguments.system_python, arguments.petsc_ranks, arguments.repeats)

    def run_instance(self, name: str, entrants: list[Entrant]) -> None:
        instance = INSTANCES[name]
        size = max(
            launch.WARM_UP_SIZE, round(instance.size * self.arguments.scale ** (1 / instance.dimension))
        )
        n = self._write("problem", instance.generator, size)
        share = min(1.0, max(WARM_UP_SHARE, WARM_UP_UNKNOWNS / n))
        self._write("own", instance.generator, round(size * share ** (1 / instance.dimension)))
        self._write("peer", instance.generator, launch.WARM_UP_SIZE)
        runs = self.results["instances"].setdefault(name, {"n": n, "runs": {}})["runs"]
        for entrant in entrants:
            runs.pop(entrant.name, None)
        for entrant in entrants:
            limit = self._limit(name, entrant, runs) if entrant in instance.peers else OWN_LIMIT
            run = runs[entrant.name] = self._run(entrant, limit)
            cells = standings.status(run), figure(run.get("seconds"), " s"), small(run.get("residual"))
            print(f"{name:12} {entrant.name:32}", *cells, run.get("message", ""), sep="  ", file=sys.stderr)
            self.save()

    def _write(self, file: str, generator: str, size: int) -> int:
        problem = plain_problem.plain(GENERATORS[generator](size))
        plain_problem.save(self.folder / f"{file}.npz", problem)
        return int(problem.q.size)

    def _limit(self, name: str, peer: Entrant, runs: dict[str, Record]) -> float:
        if self.arguments.petsc_limit and "vinewtonrsls" in peer.name:
            return float(self.arguments.petsc_limit)
        if self.arguments.limit:
            return float(self.arguments.limit)
        rows = [row for row in _rows_of(name) if standings.solved(runs.get(row.ours.name))]
        ours = max((runs[row.ours.name]["seconds"] for row in rows), default=0.0)
        finished = [
            run["seconds"] for run in standings.peer_runs(name, runs).values() if standings.solved(run)
        ]
        return peer_limit(ours, finished)

    def _run(self, entrant: Entrant, limit: float) -> Record:
        warm_up = "own.npz" if entrant.solver == "peers.entrant:ours" else "peer.npz"
        return self.launcher.run(entrant, self.folder / "problem.npz", self.folder / warm_up, limit)

    def run_public(self) -> None:
        self.results[PUBLIC] = list(
            isolated("peers.small_contacts:compare_all", data=str(self.arguments.data))
        )
        print(f"{PUBLIC:12}", self.results[PUBLIC][-1].get("message", "done"), file=sys.stderr)
        self.save()

    def save(self) -> None:
        path = self.arguments.results
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_text(json.dumps(self.results, indent=1) + "\n")
        path.with_suffix(".part").replace(path)


def _rows_of(instance: str) -> list[Row]:
    return [row for row in ROWS if row.instance == instance]


def _entrants(instance: str) -> list[Entrant]:
    rows = _rows_of(instance)
    return [row.ours for row in rows] + [YARDSTICK] * rows[0].yardstick + list(INSTANCES[instance].peers)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    problems = ", ".join([*INSTANCES, PUBLIC])
    add(
        "--only",
        nargs="+",
        default=[],
        metavar="TEXT",
        help=f"parts of the names of solvers, or of: {problems}",
    )
    add("--skip", nargs="+", default=[], metavar="TEXT", help="the same, to leave out")
    add("--limit", type=float, help="seconds for every peer, in place of a multiple of our time")
    add("--petsc-limit", type=float, help="seconds for PETSc's vinewtonrsls alone")
    add("--petsc-ranks", type=int, default=1, help="run PETSc and TAO under mpiexec with so many ranks")
    add("--repeats", type=int, default=5, help="the most repeats of a short run (5)")
    add(
        "--scale",
        type=float,
        default=1.0,
        help="the share of the unknowns, for a trial that leaves docs/ and results/ alone",
    )
    add("--render", action="store_true", help="run nothing, and write the page from the saved results")
    add("--results", type=Path, help="the JSON file (benchmarks/results/peers.json; none for a trial)")
    add(
        "--page",
        type=Path,
        help="the page to rewrite (docs/performance.md); the plot goes in images/ beside it",
    )
    add("--data", type=Path, default=DATA, help="the folder of the public sets (or SPARSECP_DATA)")
    add("--system-python", default=launch.SYSTEM_PYTHON, help="the Python that has petsc4py and siconos")
    return parser


def selection(only: list[str], skip: list[str]) -> dict[str, list[Entrant]]:
    """The entrants to run on each problem. The public problems have none of their own."""
    everything = {name: _entrants(name) for name in INSTANCES} | {PUBLIC: []}

    def named(name: str, texts: list[str]) -> bool:
        return any(text.lower() in name.lower() for text in texts)

    names = [*everything, *(entrant.name for entrants in everything.values() for entrant in entrants)]
    for text in only + skip:
        if not any(named(name, [text]) for name in names):
            raise ValueError(f"{text!r} names no problem and no solver")
    problems = [text for text in only if any(named(name, [text]) for name in everything)]
    solvers = [text for text in only if text not in problems] or [""]
    chosen = {
        name: [
            entrant for entrant in entrants if named(entrant.name, solvers) and not named(entrant.name, skip)
        ]
        for name, entrants in everything.items()
        if named(name, problems or [""]) and not named(name, skip)
    }
    public = named(PUBLIC, problems) or named("sparsecp", solvers)
    return {name: entrants for name, entrants in chosen.items() if entrants or (name == PUBLIC and public)}


def _earlier_results(arguments: argparse.Namespace) -> dict[str, Any]:
    setting = {"scale": arguments.scale, "petsc_ranks": arguments.petsc_ranks, "machine": machine()}
    if not (arguments.render or arguments.results.exists()):
        versions = launch.versions(arguments.system_python)
        return {"format_version": FORMAT_VERSION, **setting, "versions": versions, "instances": {}}
    results: dict[str, Any] = json.loads(arguments.results.read_text())
    for key, value in {"format_version": FORMAT_VERSION, **({} if arguments.render else setting)}.items():
        if results.get(key) != value:
            raise ValueError(f"{arguments.results} has another {key}; delete it, or choose other --results")
    return results


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    if not (arguments.scale > 0 and arguments.repeats > 0 and arguments.petsc_ranks > 0):
        parser.error("--scale, --repeats and --petsc-ranks must be positive")
    with tempfile.TemporaryDirectory() as folder:
        arguments.results = arguments.results or (
            RESULTS / "peers.json" if arguments.scale == 1 else Path(folder, "trial.json")
        )
        try:
            chosen, results = selection(arguments.only, arguments.skip), _earlier_results(arguments)
        except (ValueError, OSError) as error:
            parser.error(str(error))
        comparison = Comparison(arguments, results, Path(folder))
        for name, entrants in () if arguments.render else chosen.items():
            if name == PUBLIC:
                comparison.run_public()
            else:
                comparison.run_instance(name, entrants)
    print(standings.summary(results))
    if page := arguments.page or (PAGE if results["scale"] == 1 else None):
        from peers.plot import draw

        rewrite(page, "summary", standings.summary(results))
        arguments.results.with_suffix(".md").write_text(standings.details(results), encoding="utf-8")
        draw(results, page.parent / "images" / "performance.png")


if __name__ == "__main__":
    main()
