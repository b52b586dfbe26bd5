"""From the saved runs to leads and tables."""

from dataclasses import dataclass
from statistics import geometric_mean
from typing import Any

from harness.isolation import Record
from harness.residual import TOLERANCE
from harness.tables import figure, gigabytes, small, table

from peers.contest import INSTANCES, PUBLIC, ROWS, YARDSTICK, Row

# A peer that gave up further from a solution than this is not "the best" while another was still running.
NEAR = 1e-4


@dataclass(frozen=True)
class Rival:
    """The time to beat. With `at_least`, a peer was stopped then, and the true time is longer."""

    name: str
    seconds: float
    at_least: bool = False


def rival(peers: dict[str, Record]) -> Rival | None:
    """The fastest peer that solved; failing that, the best that gave up; or an earlier time-out."""

    def having(status: str) -> list[str]:
        return [name for name, run in peers.items() if run["status"] == status]

    candidates = [Rival(name, peers[name]["seconds"]) for name in having("solved")]
    if not candidates and having("gave up"):
        best = min(having("gave up"), key=lambda name: peers[name]["residual"])
        if peers[best]["residual"] <= NEAR or not having("timed out"):
            candidates = [Rival(f"{best} (gave up)", peers[best]["seconds"])]
    candidates += [Rival("none finished", peers[name]["seconds"], True) for name in having("timed out")]
    return min(candidates, key=lambda candidate: candidate.seconds, default=None)


def solved(run: Record | None) -> bool:
    """Whether the run passed the check and, if it was ours, said so itself."""
    return run is not None and run["status"] == "solved" and run.get("claimed", "solved") == "solved"


def peer_runs(instance: str, runs: dict[str, Record]) -> dict[str, Record]:
    return {peer.name: runs[peer.name] for peer in INSTANCES[instance].peers if peer.name in runs}


def status(run: Record) -> str:
    if "claimed" not in run or run["status"] in ("timed out", "crashed"):
        return str(run["status"])
    return "**FALSE solved**" if run["claimed"] == "solved" and not solved(run) else str(run["claimed"])


def _against_peers(row: Row, runs: dict[str, Record]) -> list[str]:
    entered = len(INSTANCES[row.instance].peers)
    peers = peer_runs(row.instance, runs)
    best = rival(peers)
    if best is None:
        return ["not measured" if entered else "", ""]
    ran = sum(run["status"] != "crashed" for run in peers.values())
    return [
        f"{best.name}, {figure(best.seconds, ' s')}" + f" ({ran} of {entered} peers ran)" * (ran < entered),
        "more than " * best.at_least + figure(best.seconds / runs[row.ours.name]["seconds"], "×"),
    ]


def _against_yardstick(row: Row, runs: dict[str, Record]) -> str:
    if not row.yardstick:
        return ""
    if not solved(runs.get(YARDSTICK.name)):
        return "not measured"
    return figure(runs[row.ours.name]["seconds"] / runs[YARDSTICK.name]["seconds"])


def _public_row(problems: list[Record]) -> list[str]:
    title = "public contact problems, geometric mean"
    if crashes := [problem for problem in problems if "name" not in problem]:
        return [title, "", crashes[0]["status"], "not measured", "", ""]
    ours, piqp = (geometric_mean(p[name]["seconds"] for p in problems) for name in ("sparsecp", "PIQP"))
    passed = all(problem["sparsecp"]["residual"] <= TOLERANCE for problem in problems)
    return [
        title,
        f"{min(p['n'] for p in problems):,} to {max(p['n'] for p in problems):,}",
        figure(1e3 * ours, " ms") + ", not all solved" * (not passed),
        f"PIQP, {figure(1e3 * piqp, ' ms')}",
        figure(piqp / ours, "×"),
        "",
    ]


def summary(results: dict[str, Any]) -> str:
    lines = []
    for row in ROWS:
        entry = results["instances"].get(row.instance)
        if entry is None or row.ours.name not in entry["runs"]:
            continue
        runs, cells = entry["runs"], [row.title, f"{entry['n']:,}"]
        if solved(ours := runs[row.ours.name]):
            cells += [
                figure(ours["seconds"], " s"),
                *_against_peers(row, runs),
                _against_yardstick(row, runs),
            ]
        else:
            cells += [status(ours), "", "", ""]
        lines.append(cells)
    if results.get(PUBLIC):
        lines.append(_public_row(results[PUBLIC]))
    header = ["problem", "n", "sparsecp", "fastest peer", "our lead", "our time in linear solves"]
    return f"{table(header, lines)}\n\n{_setting(results)}"


def _setting(results: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in results["versions"].items())
    notes = f"{results['machine']} Peers: {versions}. MPI ranks for PETSc and TAO: {results['petsc_ranks']}."
    if results["scale"] != 1:
        notes += f" **Run at {results['scale']:g} of the full sizes.**"
    return notes


def details(results: dict[str, Any]) -> str:
    """A page that lists every run."""
    lines = [
        [
            instance,
            name + (f" ({run['route']})" if "route" in run else ""),
            status(run),
            "more than " * (run["status"] == "timed out") + figure(run.get("seconds")),
            run.get("repeats", ""),
            gigabytes(run.get("peak_bytes")),
            small(run.get("residual")),
        ]
        for instance in INSTANCES
        for name, run in results["instances"].get(instance, {"runs": {}})["runs"].items()
    ]
    text = table(["problem", "solver", "outcome", "seconds", "runs", "peak GB", "residual"], lines)
    contacts = [
        [problem["name"], f"{problem['n']:,}"]
        + [cell for run in (problem["sparsecp"], problem["PIQP"]) for cell in _milliseconds_and_residual(run)]
        for problem in results.get(PUBLIC, [])
        if "name" in problem
    ]
    header = ["public contact problem", "n", "sparsecp, ms", "residual", "PIQP, ms", "residual"]
    command = f"python benchmarks/compare.py --petsc-ranks {results['petsc_ranks']}"
    parts = ["# Every run of sparsecp and its peers", f"Written by `{command}`.", text]
    return "\n\n".join([*parts, *[table(header, contacts)] * bool(contacts), _setting(results)]) + "\n"


def _milliseconds_and_residual(run: Record) -> list[str]:
    return [
        figure(1e3 * run["seconds"]),
        small(run["residual"]) + " (fails the check)" * (run["residual"] > TOLERANCE),
    ]
