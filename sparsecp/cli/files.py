"""The files that `solve` and `compare` read, and the check that what they write destroys none of them."""

import argparse
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from sparsecp.formats import FORMATS, read, read_vector
from sparsecp.formats.matrix_market import siblings_present
from sparsecp.problems.arrays import Vector, as_vector
from sparsecp.problems.problem import Problem


def declare(parser: argparse.ArgumentParser) -> None:
    parser.usage = f"{parser.prog} PROBLEM [Q_FILE] [flags]"
    add = parser.add_argument_group("the problem").add_argument
    add("problem", metavar="PROBLEM", help="the problem, or its matrix")
    add("q", metavar="Q_FILE", nargs="?", help="the vector q, or the trips of a TNTP network")
    add("--format", metavar="NAME", help=f"where the file does not tell. One of: {', '.join(FORMATS)}")
    for side, infinite in (("lower", "-inf"), ("upper", "inf")):
        add(
            f"--{side}",
            type=_number_or_file,
            metavar="X|FILE",
            help=f"the {side} bounds: one number for all, {infinite} for none, or a file",
        )
    add("--x0", metavar="FILE", help="a guess, such as an earlier --output")
    add("--frictionless", action="store_true", help="leave out the friction of a contact problem")
    add(
        "--toll-weight",
        type=float,
        metavar="X",
        help="what a TNTP link's toll adds to its cost (as stated, or 0)",
    )
    add("--distance-weight", type=float, metavar="X", help="the same for its length")
    add("--max-bytes", type=float, metavar="X", help="the most that a file may expand to, such as 1e10")


def load_problem(arguments: argparse.Namespace) -> Problem:
    return read(
        arguments.problem,
        arguments.q,
        format=arguments.format,
        lower=arguments.lower,
        upper=arguments.upper,
        frictionless=arguments.frictionless,
        toll_weight=arguments.toll_weight,
        distance_weight=arguments.distance_weight,
        max_bytes=arguments.max_bytes,
    )


def load_guess(arguments: argparse.Namespace, n: int) -> Vector | None:
    if arguments.x0 is None:
        return None
    return as_vector(read_vector(arguments.x0, n, max_bytes=arguments.max_bytes), f"{arguments.x0}: x0", n)


def title(arguments: argparse.Namespace) -> str:
    """The heading of a report. It names no folder, since the page may be passed on."""
    return os.path.basename(arguments.problem)


def refuse_overwriting(
    arguments: argparse.Namespace, configs: Iterable[str | None], outputs: Mapping[str, str | None]
) -> None:
    """Raise ValueError if one of the `outputs`, given by flag, is an input or another output."""
    named = (arguments.problem, arguments.q, arguments.lower, arguments.upper, arguments.x0, *configs)
    taken = {path: "the input" for path in named if isinstance(path, str)}
    if Path(arguments.problem).name:
        taken |= {str(path): "the input" for path in siblings_present(Path(arguments.problem))}
    for flag, output in outputs.items():
        if output is not None:
            for path, role in taken.items():
                if _same_file(output, path):
                    raise ValueError(f"{flag} {output} would overwrite {role} {path}; choose another name")
            taken[output] = flag


def _same_file(first: str, second: str) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _number_or_file(word: str) -> float | str:
    try:
        return float(word)
    except ValueError:
        if not os.path.exists(word):
            raise argparse.ArgumentTypeError(f"{word!r} is neither a number nor a file") from None
        return word
