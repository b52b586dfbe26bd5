"""Count the evaluations of f against PATH's, and the solves from poor starts. Writes results/nonlinear.md.

Counts do not depend on what else the machine is doing.
"""

import argparse
import csv
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from harness import programs
from harness.economies import Economy
from harness.residual import checked_status
from harness.tables import ROOT, publish, table

import sparsecp
from sparsecp.problems.model import model_of

# A start is x₀·exp(σz) for these σ, with z normal and so many seeds.
SPREADS, SEEDS = (0.3, 1.0), 5
ECONOMIES, DRAWN_PROGRAMS = 20, 16
# The largest relative imbalance of an economy that counts as solved.
BALANCED = 1e-6


class Case(NamedTuple):
    name: str
    problem: Any
    start: np.ndarray
    holds: Callable[[np.ndarray], bool] = lambda x: True


def public(folder: Path, names: list[str]) -> list[Case]:
    cases = []
    for name in names:
        problem = sparsecp.read(folder / name)
        guess = model_of(problem).guess()
        cases.append(Case(name, problem, np.zeros(problem.n) if guess is None else guess))
    return cases


def economy(seed: int) -> Case:
    model = Economy(seed)
    return Case(f"economy {seed}", model.problem, model.start, lambda x: model.error(x) <= BALANCED)


def nonconvex() -> list[Case]:
    models = programs.classics() | {f"drawn {seed}": programs.drawn(seed) for seed in range(DRAWN_PROGRAMS)}
    return [Case(name, model.problem, model.start) for name, model in models.items()]


def solved(case: Case, start: np.ndarray | None) -> tuple[bool, int]:
    """Whether it is, and the evaluations of f. A false verdict ends the run."""
    result = sparsecp.solve(case.problem, start)
    if result.success and not (
        checked_status(case.problem, result)["status"] == "solved" and case.holds(result.x)
    ):
        sys.exit(f"{case.name} is falsely called solved")
    if not result.success:
        print(case.name, result.status, file=sys.stderr)
    return result.success, result.profile.calls["f"]


def starts(case: Case, spread: float) -> list[np.ndarray]:
    normals = (np.random.default_rng(seed).standard_normal(case.start.size) for seed in range(SEEDS))
    return [case.start * np.exp(spread * z) for z in normals] if spread else [case.start]


def cell(cases: list[Case], spread: float) -> str:
    outcomes = [solved(case, start)[0] for case in cases for start in starts(case, spread)]
    return f"{sum(outcomes)} of {len(outcomes)} ({np.mean(outcomes):.1%})"


def against_path(cases: list[Case], reference: dict[str, dict[str, str]]) -> str:
    counts = {
        case.name: (solved(case, None)[1], int(reference[case.name]["path_f_evals"]))
        for case in cases
        if reference[case.name]["path_status"] == "solved" and isinstance(case.problem, sparsecp.NCP)
    }
    if not counts:
        return ""
    ours, theirs = np.array(list(counts.values())).T
    summary = (
        f"On the {ours.size} nonlinear models that PATH 5.0.03 solved, the median ratio of our evaluations of f to its"
        f" own is {np.median(ours / theirs):.2f}. We need fewer on {(ours < theirs).sum()}, and more on"
        f" {(ours > theirs).sum()}. PATH's counts are those of the data set's `reference.csv`."
    )
    return f"{summary}\n\n" + table(
        ["model", "sparsecp", "PATH"], ([name, *pair] for name, pair in counts.items())
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    default = os.environ.get("SPARSECP_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument("--data", type=Path, default=default, help="the folder that holds nl/")
    parser.add_argument("--only", metavar="TEXT", default="", help="part of a model's name, for a trial")
    arguments = parser.parse_args()
    with (arguments.data / "nl" / "reference.csv").open() as file:
        reference = {row["file"]: row for row in csv.DictReader(file)}
    files = public(arguments.data / "nl", [name for name in reference if arguments.only in name])
    sets = {
        "MCPLIB, MPECLib and PrincetonLib": files,
        "general equilibria over six decades": [economy(seed) for seed in range(ECONOMIES)],
        "optimality systems of non-convex programs": nonconvex(),
    }
    rows = [
        [title, *(cell(chosen, spread) for spread in (0, *SPREADS))]
        for title, cases in sets.items()
        if (chosen := [case for case in cases if arguments.only in case.name])
    ]
    if not rows:
        parser.error("no model matches")
    header = ["solved", "from the model's start x₀", *(f"from x₀·exp({spread:g} z)" for spread in SPREADS)]
    legend = (
        f"Poor starts have a random factor in each entry: z is standard normal, drawn with {SEEDS} seeds."
    )
    text = f"{legend}\n\n{table(header, rows)}\n\n{against_path(files, reference)}"
    publish(text, "nonlinear.md", "Nonlinear models", trial=bool(arguments.only))


if __name__ == "__main__":
    main()
