"""Solve the field problems, and print each one's time in products M @ x, its iterations and its peak memory.

Each problem has a process of its own, which is stopped if it overruns a limit. The exit status is 1 unless
sparsecp solved them all.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import field_problems
from harness.field_table import LEGEND, field_table, status
from harness.isolation import Record, outcome
from harness.tables import figure, machine
from peers import field, launch

import sparsecp

# The default memory limit, as a share of the machine's: a runaway solve must not make it swap.
MEMORY_SHARE = 0.5


def measure(name: str, seed: int, arguments: argparse.Namespace) -> Iterator[Record]:
    """Our record, and then one for each peer that was asked for and can take the problem."""
    with tempfile.TemporaryDirectory() as folder:
        exported = Path(folder, "problem.npz")
        ours = outcome(
            "harness.field_run:solve",
            memory_limit=1e9 * arguments.memory_limit,
            field=str(arguments.field),
            name=name,
            scale=arguments.scale,
            seed=seed,
            cache=arguments.cache,
            options=_options(arguments),
            limit=arguments.limit,
            repeats=arguments.repeats,
            export=None if arguments.peers is None else str(exported),
        )
        ours |= {"problem": name, "scale": arguments.scale, "seed": seed}
        yield _with_products(ours)
        if arguments.peers is not None and ours.get("stage", "building") != "building":
            yield from _peers(exported, ours, arguments)


def _peers(exported: Path, ours: Record, arguments: argparse.Namespace) -> Iterator[Record]:
    ran = False
    if exported.exists():
        launcher = launch.Launcher(
            arguments.system_python, arguments.petsc_ranks, arguments.repeats, 1e9 * arguments.memory_limit
        )
        shared = {key: ours[key] for key in ("problem", "scale", "seed", "n", "product_seconds")}
        seconds = ours["seconds"] if ours["status"] == "solved" else arguments.limit
        for peer, run in field.runs(exported, arguments.peers or [""], launcher, seconds, arguments.limit):
            ran = True
            best = {"seconds": run["best_seconds"]} if "best_seconds" in run else {}
            yield _with_products(shared | run | best | {"method": peer, "peer": True})
    if not ran:
        print(f"{ours['problem']}: none of these peers can take it", file=sys.stderr)


def _with_products(record: Record) -> Record:
    return (
        record | {"products": record["seconds"] / record["product_seconds"]}
        if "seconds" in record
        else record
    )


def _options(arguments: argparse.Namespace) -> dict[str, str]:
    return {"method": arguments.method, "linear_solver": arguments.linear_solver}


def _parser() -> argparse.ArgumentParser:
    memory = MEMORY_SHARE * os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the problems (all)")
    add("--scale", type=float, default=1.0, help="multiplies the number of unknowns (1)")
    add("--seeds", type=int, nargs="+", default=[0], metavar="SEED", help="a run for each of these (0)")
    add("--repeats", type=int, default=3, help="solves, of which the fastest counts (3)")
    add("--limit", type=float, default=300.0, metavar="SECONDS", help="for each solve (300)")
    add("--memory-limit", type=float, default=memory, metavar="GB", help=f"for each process ({memory:.0f})")
    add("--method", default="auto")
    add("--linear-solver", default="auto")
    add("--profile", action="store_true", help="print the phases of each problem's fastest solve")
    add("--peers", nargs="*", metavar="TEXT", help="also run the peers, or those with TEXT in their names")
    add("--petsc-ranks", type=int, default=1, help="run PETSc and TAO under mpiexec with so many ranks")
    add("--system-python", default=launch.SYSTEM_PYTHON, help="the Python that has petsc4py and siconos")
    add("--json", type=Path, metavar="FILE", help="also write the records to this file, after every run")
    add(
        "--field",
        type=Path,
        default=field_problems.FIELD,
        help="the file of the problems (or SPARSECP_FIELD)",
    )
    add(
        "--cache",
        default=os.environ.get("SPARSECP_FIELD_CACHE"),
        metavar="FOLDER",
        help="keep built problems here, as pickles (or SPARSECP_FIELD_CACHE)",
    )
    return parser


def _checked_names(arguments: argparse.Namespace) -> list[str]:
    """The problems to run. Raises on any argument that would make every run fail."""
    for key in ("scale", "repeats", "limit", "memory_limit", "petsc_ranks"):
        if not getattr(arguments, key) > 0:
            raise ValueError(f"--{key.replace('_', '-')} must be positive")
    sparsecp.Options(**_options(arguments))
    for text in arguments.peers or []:
        if not any(text.lower() in name.lower() for name in field.NAMES):
            raise ValueError(f"{text!r} names no peer. They are: {', '.join(field.NAMES)}")
    known = list(field_problems.load(arguments.field).PROBLEMS)
    for name in arguments.names:
        if name not in known:
            raise ValueError(f"{name!r} names no problem. They are: {', '.join(known)}")
    return arguments.names or known


def _announce(record: Record, profile: bool) -> None:
    title = f"{record['problem']}, seed {record['seed']}"
    remarks = status(record), figure(record.get("products"), " products"), record.get("message", "")
    print(title, record.get("method", ""), *remarks, sep="  ", file=sys.stderr)
    if profile and "profile" in record:
        print(f"## {title}\n\n{record['profile']}\n", flush=True)


def main() -> int:
    parser = _parser()
    arguments = parser.parse_args()
    try:
        names = _checked_names(arguments)
    except (ValueError, OSError, ImportError) as error:
        parser.error(str(error))
    records = []
    for name in names:
        for seed in arguments.seeds:
            for record in measure(name, seed, arguments):
                records.append(record)
                _announce(record, arguments.profile)
                if arguments.json:
                    arguments.json.write_text(json.dumps(records, indent=1) + "\n")
    print(field_table(records), LEGEND, f"Scale {arguments.scale:g}. {machine()}", sep="\n\n")
    return int(any(record["status"] != "solved" for record in records if "peer" not in record))


if __name__ == "__main__":
    sys.exit(main())
