"""One `Solver` against cold `interior` solves, over load steps and time steps. Writes results/repeated.md."""

import argparse
import runpy
from collections.abc import Callable
from statistics import mean
from time import perf_counter
from typing import Any

import numpy as np
from harness.residual import checked_status
from harness.tables import ROOT, figure, machine, publish, small, table

import sparsecp
from sparsecp.gallery import elastic_contact_2d

ELASTIC_SIZE, LOAD_STEPS = 160, 50
OPTION_NODES, TIME_STEPS = 2001, 200
# The change in q after which the old solution is tried as a guess.
SMALL_CHANGE = 0.01

# From the number of a step and the last answer, to q.
Path = Callable[[int, Any], Any]


def solved(problem: Any, result: sparsecp.Result) -> sparsecp.Result:
    if (status := checked_status(problem, result)["status"]) != "solved":
        raise SystemExit(f"{status}: {result.message}")
    return result


def race(title: str, problem: Any, path: Path, steps: int, every: int) -> list[str]:
    sparsecp.solve(problem, x0=sparsecp.solve(problem).x * 1.01)  # loads the compiled kernels
    warm, cold, differences, x = [], [], [], None
    solver = sparsecp.Solver(problem)
    for step in range(1, steps + 1):
        q = path(step, x)
        began = perf_counter()
        solver.update(q=q)
        result = solver.solve()
        warm.append(perf_counter() - began)
        x = solved(solver.problem, result).x
        if step % every == (every + 1) // 2 % every:  # the middle of each stretch
            if not cold:
                sparsecp.solve(solver.problem, method="interior", max_iter=2)
            began = perf_counter()
            result = sparsecp.solve(solver.problem, method="interior")
            cold.append(perf_counter() - began)
            differences.append(np.abs(solved(solver.problem, result).x - x).max() / np.abs(x).max())
    lead = mean(cold) / mean(warm)
    return [
        title,
        f"{problem.n:,}",
        str(steps),
        figure(1e3 * mean(warm)),
        figure(1e3 * mean(cold)),
        figure(lead, "×"),
        small(max(differences)),
    ]


def guess(title: str, problem: Any) -> list[object]:
    x = solved(problem, sparsecp.solve(problem)).x
    changed = sparsecp.Solver(problem)
    changed.update(q=(1 + SMALL_CHANGE) * problem.q)
    cold, warm = (
        solved(changed.problem, sparsecp.solve(changed.problem, **options)).iterations
        for options in ({"method": "interior"}, {"x0": x})
    )
    calls = solved(problem, sparsecp.solve(problem, x0=x)).profile.calls
    set_ups = calls["factorization"] + calls["amg_setup"]
    return [title, cold, warm, set_ups]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the unknowns, for a trial")
    parser.add_argument(
        "--cold-every", type=int, default=1, metavar="K", help="solve only every K-th step cold"
    )
    arguments = parser.parse_args()
    every = arguments.cold_every
    if not 1 <= every <= LOAD_STEPS:
        parser.error(f"--cold-every must be from 1 to {LOAD_STEPS}")

    block = elastic_contact_2d(max(3, round(ELASTIC_SIZE * arguments.scale**0.5)))
    elastic = sparsecp.LCP(block.M, block.q, block.lower, block.upper, near_null_space=block.near_null_space)
    first_step = runpy.run_path(str(ROOT / "examples" / "american_option.py"))["first_step"]
    option = first_step(max(11, round(OPTION_NODES * arguments.scale)), TIME_STEPS)[1]
    races = [
        race(
            "2-D elastic contact", elastic, lambda step, _: step / LOAD_STEPS * elastic.q, LOAD_STEPS, every
        ),
        race("American put", option, lambda _, x: option.q if x is None else -x, TIME_STEPS, every),
    ]
    header = ["problem", "n", "steps", "`Solver`, ms a step", "cold `interior`, ms a step", "lead"]
    header += ["largest relative difference in x"]
    sampled = f" Cold solves were timed and compared on one step in {every}." * (every > 1)
    guesses = table(
        [
            f"after a change of {SMALL_CHANGE:.0%} in q",
            "cold `interior` iterations",
            "with `x0`",
            "factorizations when `x0` solves it",
        ],
        [guess("2-D elastic contact", elastic), guess("American put", option)],
    )
    notes = f"The mean for `Solver` includes `update` and its cold first step.{sampled}"
    text = f"{table(header, races)}\n\n{notes}\n\n{guesses}\n\n{machine()}"
    publish(text, "repeated.md", "Repeated solves", trial=arguments.scale != 1)


if __name__ == "__main__":
    main()
