"""Write a test problem of any size to a file."""

import argparse
import math
from collections.abc import Callable

from linsolve.analysis.memory import available_bytes
from linsolve.interrupts import absorbed
from linsolve.settings import chosen
from sparsecp.cli.console import show
from sparsecp.formats.output import check_writable
from sparsecp.formats.writing import PROBLEM_SUFFIXES, write_problem
from sparsecp.gallery import GENERATORS
from sparsecp.problems.friction import Affine

# Quick for every generator, the three-dimensional ones too.
DEFAULT_SIZE = 20
# A sample of this size, and one of half, show how a generator's problems grow.
SAMPLE_SIZE = 8
# A nonzero takes 12 bytes, and every generator holds its matrix at least twice.
LEAST_BYTES_PER_NONZERO = 24


def declare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME", help=f"one of: {', '.join(GENERATORS)}")
    add(
        "--size",
        type=int,
        default=DEFAULT_SIZE,
        metavar="N",
        help="points or spheres along one side (default: %(default)s)",
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="an .npz, .mtx or .mat file; with friction, .npz or .hdf5",
    )


def run(arguments: argparse.Namespace) -> int:
    generator = GENERATORS[chosen(arguments.name, GENERATORS, "problem")]
    check_writable(arguments.output, PROBLEM_SUFFIXES)
    if arguments.size > DEFAULT_SIZE:
        _require_room(generator, arguments.size)
    problem = generator(arguments.size)
    with absorbed():
        paths = ", ".join(map(str, write_problem(arguments.output, problem)))
        show(f"Wrote {paths}: {problem.n:,} unknowns, {problem.M.nnz:,} nonzeros.")
    return 0


def _require_room(generator: Callable[[int], Affine], size: int) -> None:
    """It is easy to take the size for the number of unknowns, which would exhaust any machine."""
    half, sample = generator(SAMPLE_SIZE // 2), generator(SAMPLE_SIZE)
    dimensions = round(math.log2(sample.n / half.n))
    needed = LEAST_BYTES_PER_NONZERO * sample.M.nnz * (size // SAMPLE_SIZE) ** dimensions
    if needed > (room := available_bytes()):
        raise ValueError(
            f"--size {size} needs more than the {room / 1e9:.3g} GB of memory available. It counts the "
            f"points along one side, so the unknowns grow as size^{dimensions}"
        )
