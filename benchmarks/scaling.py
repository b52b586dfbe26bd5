"""How time and memory grow from 10⁶ to 10⁷ unknowns, and what the first large solve pays for compiling.

The runs go to results/scaling.md, and what follows from them to docs/performance.md.
"""

import argparse
import sys
import tempfile
from typing import Any

from harness.gallery_run import measure
from harness.isolation import Record
from harness.tables import PAGE, figure, gigabytes, machine, publish, rewrite, table

SIZE, TEN_TIMES_SIZE = 1000, 3163
# Large enough for multigrid, so that it needs the kernels, and small enough to take little time itself.
FIRST_SIZE = 300


def run(title: str, size: int, limit: float, **settings: Any) -> Record:
    record = {"title": title} | measure("obstacle_2d", size, limit=limit, **settings)
    print(
        title,
        record["status"],
        figure(record.get("seconds"), " s"),
        record.get("message", ""),
        file=sys.stderr,
    )
    return record


def growth(scale: float, limit: float) -> tuple[str, str]:
    """The table of the runs, and a sentence on them."""
    size, large_size = (max(2, round(side * scale**0.5)) for side in (SIZE, TEN_TIMES_SIZE))
    runs = [
        run("default", size, limit, warm_up=FIRST_SIZE, repeats=3),
        run("default", large_size, limit, warm_up=FIRST_SIZE, repeats=3),
        *(
            run(f"`interior` with `{name}`", size, limit, warm_up=100, method="interior", linear_solver=name)
            for name in ("amg", "cholmod")
        ),
    ]
    lines = [
        [r["title"], figure(r.get("n")), r["status"], r.get("iterations", ""), figure(r.get("seconds"))]
        + [gigabytes(r.get("peak_bytes"))]
        for r in runs
    ]
    text = table(["2-D obstacle", "n", "status", "iterations", "seconds", "peak GB"], lines)
    text += "\n\nThe peak includes building the problem."
    small, large = runs[:2]
    if not small["status"] == large["status"] == "solved":
        return text, "The 2-D obstacle problem was not solved at both sizes."
    sentence = f"From {small['n']:,} to {large['n']:,} unknowns, the 2-D obstacle problem takes"
    sentence += f" {large['seconds'] / small['seconds']:.1f} times as long"
    if peak := large["peak_bytes"]:
        sentence += f", and peaks at {gigabytes(peak)} GB"
    return text, sentence + "."


def compilation(limit: float) -> tuple[str, str]:
    """The table of the runs, and a sentence on them."""
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache}
        runs = [
            run("first ever, compiling the kernels", FIRST_SIZE, limit, env=env),
            run("first in a process, loading them", FIRST_SIZE, limit, env=env),
            run("any later one", FIRST_SIZE, limit, env=env, warm_up=FIRST_SIZE, repeats=3),
        ]
    lines = [[r["title"], r["status"], figure(r.get("seconds"))] for r in runs]
    text = table([f"solve with {FIRST_SIZE**2:,} unknowns", "status", "seconds"], lines)
    if any(r["status"] != "solved" for r in runs):
        return text, "The cost of compiling was not measured."
    compiling, loading = (figure(r["seconds"] - runs[-1]["seconds"], " s") for r in runs[:2])
    return (
        text,
        f"Compiling the kernels takes {compiling}, once. Loading them takes {loading} in each process.",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the unknowns, for a trial")
    parser.add_argument("--limit", type=float, default=300.0, help="seconds for each solve (300)")
    arguments = parser.parse_args()
    tables, sentences = zip(
        growth(arguments.scale, arguments.limit), compilation(arguments.limit), strict=True
    )
    trial, summary = arguments.scale != 1, "\n".join(sentences)
    publish("\n\n".join([*tables, machine()]), "scaling.md", "Scaling and compilation", trial=trial)
    print(f"\n{summary}")
    if not trial:
        rewrite(PAGE, "scaling", summary)


if __name__ == "__main__":
    main()
