"""Time linear solvers, methods or configs on the problem in a file."""

import argparse
from functools import partial
from typing import Any

from linsolve.interrupts import absorbed
from sparsecp import report
from sparsecp.cli import files, option_flags
from sparsecp.cli.console import BAD_INPUT, NOT_SOLVED, SOLVED, deliver_all, note, show, show_json
from sparsecp.comparison.result import Comparison, Trial
from sparsecp.comparison.trials import MEMORY_SHARE, TIME_LIMIT, compare
from sparsecp.formats.output import check_writable
from sparsecp.problems.problem import Problem
from sparsecp.report.page import check_report


def declare(parser: argparse.ArgumentParser) -> None:
    files.declare(parser)
    about = "Every combination runs. By default: the linear solvers that are installed."
    add = parser.add_argument_group("candidates", about).add_argument
    for flag in ("--linear-solver", "--method"):
        add(flag, action="extend", type=_names, metavar="NAME,...", help="may be repeated")
    add("--config", action="append", metavar="FILE", help="may be repeated")
    add("--time-limit", type=float, metavar="X", help=f"seconds for each (default: {TIME_LIMIT:g})")
    share = f"{MEMORY_SHARE:.0%}% of what is available"
    add("--memory-limit", type=float, metavar="X", help=f"gigabytes for each (default: {share})")
    option_flags.declare(parser, omit=["linear_solver", "method", "time_limit", "memory_limit", "verbose"])
    add = parser.add_argument_group("output").add_argument
    add("--write-config", metavar="FILE", help="write the fastest candidate's options as TOML")
    add("--report", metavar="FILE.html", help="write a page of plots")
    add("--json", action="store_true", help="print the comparison as one JSON object")
    add("-q", "--quiet", action="store_true", help="leave out the progress")


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    problem = files.load_problem(arguments)
    guess = files.load_guess(arguments, problem.n)
    with absorbed():
        comparison = compare(
            problem,
            linear_solvers=arguments.linear_solver,
            methods=arguments.method,
            configs=arguments.config,
            x0=guess,
            time_limit=arguments.time_limit,
            memory_limit=arguments.memory_limit,
            verbose=not arguments.quiet,
            **option_flags.keywords(arguments),
        )
        steps = (_write_config, _print, _write_report)
        if not deliver_all(*(partial(step, arguments, problem, comparison) for step in steps)):
            return BAD_INPUT
    return SOLVED if comparison.winner else NOT_SOLVED


def _write_config(arguments: argparse.Namespace, _: Problem, comparison: Comparison) -> None:
    if arguments.write_config is not None:
        if comparison.winner:
            comparison.write_config(arguments.write_config)
        else:
            note(f"With no winner, {arguments.write_config} was not written.")


def _write_report(arguments: argparse.Namespace, problem: Problem, comparison: Comparison) -> None:
    if arguments.report is not None:
        report.write(arguments.report, comparison, problem, title=files.title(arguments))


def _names(word: str) -> list[str]:
    return word.split(",")


def _check_outputs(arguments: argparse.Namespace) -> None:
    outputs = {"--write-config": arguments.write_config, "--report": arguments.report}
    files.refuse_overwriting(arguments, arguments.config or (), outputs)
    if arguments.write_config is not None:
        check_writable(arguments.write_config)
    if arguments.report is not None:
        check_report(arguments.report)


def _print(arguments: argparse.Namespace, problem: Problem, comparison: Comparison) -> None:
    if arguments.json:
        winner = comparison.winner.name if comparison.winner else None
        show_json({"n": problem.n, "winner": winner, "trials": list(map(_summary, comparison.trials))})
    else:
        show(str(comparison))


def _summary(trial: Trial) -> dict[str, Any]:
    names = ("name", "status", "success", "message", "seconds", "peak_memory_bytes", "residual")
    return {name: getattr(trial, name) for name in names} | {
        "iterations": len(trial.history) if trial.profile else None,
        "profile": trial.profile.to_dict() if trial.profile else None,
    }
