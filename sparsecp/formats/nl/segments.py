"""From the lines of an .nl file to its `System`. All segments of a kind are read at once."""

import numpy as np
import scipy.sparse as sp

from sparsecp.formats.nl.header import Header
from sparsecp.formats.nl.lines import Lines
from sparsecp.models.algebraic import operators as op
from sparsecp.models.algebraic.expressions import BrokenTree, Expressions, Trees
from sparsecp.models.algebraic.system import LOWER, UPPER, System
from sparsecp.problems.arrays import INFINITE_BOUND, Matrix, Vector

_SEGMENTS, _NODES = "CVOJGSxdrbk", "onvsl"
# The kinds of range in the segments r and b.
_BETWEEN, _AT_MOST, _AT_LEAST, _FREE, _EQUAL, _COMPLEMENTS = range(6)
_OBJECTIVE = (
    "the model has an objective to optimize, and sparsecp solves only complementarity problems;"
    " drop the objective, or state its optimality conditions"
)


class Segments:
    def __init__(self, header: Header, lines: Lines) -> None:
        self._header, self._lines, every = header, lines, np.arange(lines.letters.size)
        lines.require(~lines.having("L"), every, "the model has a logical constraint, which is not offered")
        lines.require(
            lines.having(f"\0{_SEGMENTS}{_NODES}"), every, "this line begins nothing that an .nl file has"
        )
        is_head = lines.having(_SEGMENTS)
        lines.require(is_head[:1], every, "expected a segment after the header")
        self._heads, lettered = np.flatnonzero(is_head), np.flatnonzero(lines.letters)
        # For a line with a letter, how many follow it without one.
        self._following = np.zeros(every.size, np.int32)
        self._following[lettered] = np.diff(lettered, append=every.size) - 1

    def system(self) -> System:
        header, lines = self._header, self._lines
        at, _ = self._pairs(self._of("G"), 1)
        lines.require(lines.real(at, 1, "the coefficient") == 0, at, _OBJECTIVE)
        rows = self._expressions()
        row_lower, row_upper, at = self._ranges("r", header.rows, _COMPLEMENTS)
        lower, upper, _ = self._ranges("b", header.variables, _EQUAL)
        partners, stated = np.full(header.rows, -1), np.zeros(header.rows, int)
        paired = lines.numbers[lines.firsts[at]] == _COMPLEMENTS
        stated[paired] = lines.whole(at[paired], 1, "the kind of complementarity", (LOWER | UPPER) + 1)
        partners[paired] = lines.whole(at[paired], 2, "the variable, counted from 1,", lower.size + 1, 1) - 1
        row_lower[paired] = row_upper[paired] = 0.0
        start, (at, _) = np.zeros(header.variables), self._pairs(self._of("x"), 0)
        start[lines.whole(at, 0, "the variable", start.size)] = lines.real(at, 1, "the starting value")
        return System(rows, row_lower, row_upper, partners, stated, lower, upper, start)

    def _of(self, letter: str) -> Vector:
        return self._heads[self._lines.letters[self._heads] == ord(letter)]

    def _below(self, heads: Vector, counts: Vector) -> tuple[Vector, Vector]:
        """The lines that these `heads` announce, and for each the position of its head among them."""
        if not (whole := self._following[heads] == counts).all():
            head, count = heads[whole.argmin()], counts[whole.argmin()]
            raise self._lines.error(
                f"expected {count:,} lines of numbers, but found {self._following[head]:,}", head
            )
        owners = np.repeat(np.arange(heads.size), counts)
        return np.arange(owners.size) + (heads + 1 - (np.cumsum(counts) - counts))[owners], owners

    def _pairs(self, heads: Vector, place: int) -> tuple[Vector, Vector]:
        at, owners = self._below(heads, self._lines.whole(heads, place, "the number of entries", 2**31))
        self._lines.require(self._lines.counts[at] == 2, at, "expected an index and a value")
        return at, owners

    def _each(self, letter: str, what: str, first: int, count: int) -> Vector:
        """The heads with this letter by their indices, which must be these `count`."""
        lines, heads = self._lines, self._of(letter)
        indices = lines.whole(heads, 0, f"the index of a {what}", first + count, first) - first
        ordered = np.full(count, -1)
        ordered[indices] = heads
        lines.require(ordered[indices] == heads, heads, f"this {what} is given again further on")
        if (ordered < 0).any():
            raise ValueError(f"{what} {first + ordered.argmin()} is missing; is the file cut short?")
        return ordered

    def _ranges(self, letter: str, count: int, last_kind: int) -> tuple[Vector, Vector, Vector]:
        """Lower and upper bounds, and their lines."""
        lines, heads = self._lines, self._of(letter)
        if heads.size != 1 and (count or heads.size):
            raise ValueError(f"expected one segment {letter}, but found {heads.size}; is the file cut short?")
        at, _ = self._below(heads, np.full(heads.size, count))
        kinds = lines.whole(at, 0, "the kind of bounds", last_kind + 1)
        lines.require(
            lines.counts[at] == np.array([3, 2, 2, 1, 2, 3])[kinds], at, "the bounds do not fit their kind"
        )
        lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
        for side, place, chosen in (
            (lower, 1, (_BETWEEN, _AT_LEAST, _EQUAL)),
            (upper, 1, (_AT_MOST, _EQUAL)),
            (upper, 2, (_BETWEEN,)),
        ):
            given = np.isin(kinds, chosen)
            side[given] = lines.real(at[given], place, "the bound", finite=False)
        lines.require((lower < np.inf) & (upper > -np.inf), at, "no number is within these bounds")
        if letter == "b":
            lower[lower <= -INFINITE_BOUND], upper[upper >= INFINITE_BOUND] = -np.inf, np.inf
        return lower, upper, at

    def _expressions(self) -> Expressions:
        header, lines, n = self._header, self._lines, self._header.variables
        defining = self._each("V", "defined variable", n, header.defined)
        heads = np.r_[defining, self._each("C", "constraint", 0, header.rows)]
        self._below(heads[defining.size :], np.zeros(header.rows, int))
        # A definition may use those before it in the file, so they are numbered in that order.
        order = np.argsort(defining)
        heads[: order.size], numbering = defining[order], np.r_[np.arange(n), n + np.argsort(order)]
        trees, linear = self._trees(heads, numbering), self._linear(heads[: order.size], numbering)
        try:
            return Expressions(trees, linear, n)
        except BrokenTree as error:
            raise lines.error(str(error), heads[error.expression]) from None

    def _variables(self, at: Vector, numbering: Vector, expressions: Vector) -> Vector:
        """Those that these lines name, in these expressions."""
        variables = numbering[self._lines.whole(at, 0, "the variable", numbering.size)]
        defined = variables < self._header.variables + expressions
        self._lines.require(defined, at, "this variable is used before it is defined")
        return variables

    def _trees(self, heads: Vector, numbering: Vector) -> Trees:
        lines, at = self._lines, np.flatnonzero(self._lines.having(_NODES))
        segments = self._heads[np.searchsorted(self._heads, at) - 1]
        in_objective = lines.letters[segments] == ord("O")
        lines.require(~in_objective | (lines.letters[at] != ord("v")), segments, _OBJECTIVE)
        at, segments = at[~in_objective], segments[~in_objective]
        expression = np.full(lines.letters.size, -1, np.int32)
        expression[heads] = np.arange(heads.size)
        owners, letters = expression[segments], lines.letters[at]
        lines.require(owners >= 0, at, "an expression has no place in this segment")
        lines.require(lines.counts[at] == 1, at, "expected one number after the letter")
        data = lines.real(at, 0, "the number", finite=False)
        codes, operands = np.full(at.size, op.NUMBER, np.uint8), np.zeros(at.size, np.int32)
        named, inner = letters == ord("v"), letters == ord("o")
        codes[named], data[named] = op.VARIABLE, self._variables(at[named], numbering, owners[named])
        codes[inner], operands[inner] = self._operators(at[inner])
        counted = operands == op.COUNTED
        lines.require(self._following[at] == counted, at, "the lines after this one do not fit it")
        operands[counted] = lines.whole(at[counted] + 1, 0, "the number of operands", at.size, 1)
        return Trees(
            codes, operands, data, np.searchsorted(segments, heads), np.searchsorted(segments, heads + 1)
        )

    def _operators(self, at: Vector) -> tuple[Vector, Vector]:
        codes, operands = self._lines.whole(at, 0, "the operator", op.NUMBER), np.zeros(op.NUMBER, np.int32)
        operands[list(op.OPERANDS)] = list(op.OPERANDS.values())
        if not (known := operands[codes] != 0).all():
            code = codes[known.argmin()]
            cause = f"o{code} is {op.OTHERS[code]}, which is not offered" if code in op.OTHERS else ""
            raise self._lines.error(cause or f"there is no operator o{code}", at[known.argmin()])
        return codes, operands[codes]

    def _linear(self, defining: Vector, numbering: Vector) -> Matrix:
        header, lines, heads = self._header, self._lines, self._of("J")
        (first, definitions), (second, owners) = self._pairs(defining, 1), self._pairs(heads, 1)
        if second.size != header.nonzeros:
            raise ValueError(
                f"the header announces {header.nonzeros:,} entries of the Jacobian, but there are {second.size:,};"
                " is the file cut short?"
            )
        rows = np.r_[
            definitions, header.defined + lines.whole(heads, 0, "the constraint", header.rows)[owners]
        ]
        columns = np.r_[
            self._variables(first, numbering, definitions),
            lines.whole(second, 0, "the variable", header.variables),
        ]
        values = lines.real(np.r_[first, second], 1, "the coefficient")
        given = values != 0
        shape = header.defined + header.rows, numbering.size
        return sp.csr_array((values[given], (rows[given], columns[given])), shape=shape)
