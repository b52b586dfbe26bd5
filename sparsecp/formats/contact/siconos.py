"""The text files of Siconos: streams of numbers, which do not say what kind of problem they hold."""

import itertools
import re
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from sparsecp.formats import stored
from sparsecp.formats.contact.friction import ROLLING, Contacts
from sparsecp.formats.contact.siconos_stream import Stream
from sparsecp.formats.text.numerals import NUMBER
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.problem import Problem
from sparsecp.text.source import Source

# The two copies of a mixed LCP may be printed with different numbers of digits.
_COPIES_AGREE = 1e-5


def read_lcp(source: Source) -> stored.LinearParts:
    """Read n, M and q."""
    stream = Stream(source)
    M, q = _matrix_and_vector(stream, stream.integer("the number of unknowns"))
    if q.size and len(_further_numbers(stream, 2 * q.size + 1)) == 2 * q.size:
        raise source.error(
            f"{2 * q.size} numbers follow q; if they are bounds, use siconos-relay, and if not, delete them"
        )
    stream.finish()
    return stored.LinearParts(M, q)


def read_relay(source: Source) -> stored.LinearParts:
    """Read n, M, q and both bounds."""
    stream = Stream(source)
    M, q = _matrix_and_vector(stream, stream.integer("the number of unknowns"))
    lower, upper = (stream.numbers(q.size, name, finite=False) for name in ("lower", "upper"))
    stream.finish()
    return stored.LinearParts(M, q, lower, upper)


def read_mlcp(source: Source) -> stored.LinearParts:
    """Read a mixed LCP, which is stored as one matrix, as four blocks, or both."""
    stream = Stream(source)
    whole, in_blocks = (stream.integer("a storage flag", last=1) for _ in range(2))
    if not (whole or in_blocks):
        raise stream.error("both storage flags are 0, so the file holds no matrix")
    equalities, others = (
        stream.integer("the number of equalities"),
        stream.integer("the number of inequalities"),
    )
    stored.check_shape(source, "M", (equalities + others,) * 2)
    free = np.arange(equalities + others) < equalities
    if whole:
        free = _free_rows(stream, equalities, equalities + others)
        M, q = _matrix_and_vector(stream, free.size)
    if in_blocks:
        copy = _four_blocks(stream, equalities, others)
        if not whole:
            M, q = copy
        elif free[:equalities].all() and not (_agree(M, copy[0]) and _agree(q, copy[1])):
            raise source.error(
                "its two copies of the problem differ; set the storage flag of the second to 0 to take the first"
            )
    stream.finish()
    return stored.LinearParts(M, q, np.where(free, -np.inf, 0.0))


def read_contact(source: Source, frictionless: bool = False) -> Problem:
    """Read a frictional contact problem, local or global."""
    stream = Stream(source)
    if stream.peek(1) == [b"5"]:
        raise source.error(f"{ROLLING}, which has 5 unknowns a contact")
    dimension, count = stream.integer("the dimension", 2, 3), stream.integer("the number of contacts")
    size = dimension * count
    first = stream.matrix("the first matrix")
    dofs = first.shape[0]
    if dofs == size and not stream.at_matrix(dofs, size):
        q, mu = stream.numbers(size, "q"), _coefficients(source, stream, dimension, count)
        return Contacts(source, dimension, mu, frictionless).local_problem(first, q)
    H, f, w = stream.matrix("H"), stream.numbers(dofs, "f"), stream.numbers(size, "w")
    mu = _coefficients(source, stream, dimension, count)
    return Contacts(source, dimension, mu, frictionless).global_problem(first, H, f, w)


def _coefficients(source: Source, stream: Stream, dimension: int, count: int) -> Vector:
    """Rolling in the plane has three unknowns too, but a second list. A flag, 0 or 1, may end any file."""
    mu = stream.numbers(count, "mu")
    rest = _further_numbers(stream, count + 2)
    if rest[-1:] in ([b"0"], [b"1"]) and (len(rest) != count or count == 1):
        rest.pop()
    if dimension == 3 and rest and len(rest) == count:
        raise source.error(f"{ROLLING}, which has a second list of coefficients")
    stream.finish()
    return mu


def _further_numbers(stream: Stream, most: int) -> list[bytes]:
    """Those that follow the problem, before any prose."""
    return list(itertools.takewhile(re.compile(NUMBER).fullmatch, stream.peek(most)))


def _matrix_and_vector(stream: Stream, n: int) -> tuple[Matrix, Vector]:
    return stream.matrix("M", square=n), stream.numbers(n, "q")


def _free_rows(stream: Stream, equalities: int, n: int) -> Vector:
    ends = [stream.integer("the start of the first block", last=0)]
    while ends[-1] < n:
        ends.append(stream.integer("the end of a block", ends[-1], n))
    free = np.repeat(stream.integers(len(ends) - 1, "the kind of a block", last=1) == 0, np.diff(ends))
    if free.sum() != equalities:
        raise stream.error(f"the blocks hold {free.sum()} equalities, but the header says {equalities}")
    return free


def _four_blocks(stream: Stream, n: int, m: int) -> tuple[Matrix, Vector]:
    A, B, C, D = (
        stream.numbers(rows * columns, name).reshape(rows, columns)
        for name, rows, columns in (("A", n, n), ("B", m, m), ("C", n, m), ("D", m, n))
    )
    return sp.csr_array(np.block([[A, C], [D, B]])), stream.numbers(n + m, "a and b")


Numbers = TypeVar("Numbers", Matrix, Vector)


def _agree(one: Numbers, other: Numbers) -> bool:
    with np.errstate(all="ignore"):
        return not (abs(one - other) > _COPIES_AGREE * abs(one)).sum()
