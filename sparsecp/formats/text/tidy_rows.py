"""Parse tidy lines of indices and a value with SciPy's Matrix Market reader, which is several times as fast.

That reader ignores whatever follows the part of a number that it understands, so it only sees text whose
every line is proved sound. The proof looks at the marks, the bytes that are not digits. A mark's code is
its kind and whether a digit precedes it. Two codes in a row fix the position in a line, so the text is
sound if every three in a row also occur in some sound line.
"""

import functools
import io
import itertools
from collections.abc import Iterator

import numpy as np

from sparsecp.formats.scipy_io import with_arrays
from sparsecp.problems.arrays import Vector

# The check runs on pieces that stay in the processor's cache, and SciPy on blocks worth its threads.
_PIECE, _BLOCK = 2**18, 2**23
_MARKS = (b"\n", b" \t", b"-", b"+", b".", b"eE")
_KINDS = bytes(
    next((k for k, marks in enumerate(_MARKS) if byte in marks), len(_MARKS)) for byte in range(256)
)
_BLANK, _CODES = 1, 2 * (len(_MARKS) + 1)
_LAYOUTS = {1: b"array real", 2: b"coordinate pattern", 3: b"coordinate real"}
_LARGEST_INDEX = 2**31 - 1


def parse(text: bytes, start: int, columns: int) -> Vector | None:
    """The lines from `start` on as a table, or None unless all are tidy.

    A tidy line is a value, two indices from 1, or two indices and a value.
    """
    if columns not in _LAYOUTS or not text.endswith(b"\n"):
        return None
    sound, blocks = _sound_triples(columns), []
    for block in _spans(text, start, len(text), _BLOCK):
        lines = 0
        for a, b in _spans(text, *block, _PIECE):
            if not sound.take(_triples(text[a:b], columns)).all():
                return None
            lines += int(np.count_nonzero(np.frombuffer(text, np.uint8, b - a, a) == ord("\n")))
        blocks.append((slice(*block), lines))
    table, row = np.empty((sum(lines for _, lines in blocks), columns), order="F"), 0
    for span, lines in blocks:
        try:
            _fill(table[row : row + lines], memoryview(text)[span])
        except (ValueError, OverflowError):  # an index of 0, or a huge one
            return None
        row += lines
    return table


def _fill(table: Vector, lines: memoryview) -> None:
    from scipy.io import mmread

    count, columns = table.shape
    size = b"%d 1" % count if columns == 1 else b"%d %d %d" % (_LARGEST_INDEX, _LARGEST_INDEX, count)
    stream = io.BytesIO(b"%%MatrixMarket matrix " + _LAYOUTS[columns] + b" general\n" + size + b"\n" + lines)
    matrix = with_arrays(mmread, stream)
    if columns == 1:
        table[:] = matrix
    else:
        table[:, 0], table[:, 1], table[:, 2:] = matrix.row + 1, matrix.col + 1, matrix.data[:, None]


def _spans(text: bytes, start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Runs of whole lines, of about `size` bytes."""
    while start < stop:
        end = text.index(b"\n", min(start + size, stop - 1)) + 1
        yield start, end
        start = end


def _triples(lines: bytes, columns: int) -> Vector:
    """A number for every three marks in a row. A sound line in front gives the first ones their context."""
    lines = b"\n" + b" ".join([b"1"] * columns) + b"\n" + lines
    characters = np.frombuffer(lines, np.uint8)
    marks = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
    after_digit = marks[1:] - marks[:-1] > 1
    kinds = np.frombuffer(characters.take(marks).tobytes().translate(_KINDS), np.uint8)
    padding = (kinds[1:] == _BLANK) & (kinds[:-1] <= _BLANK) & ~after_digit
    codes = 2 * kinds[1:].astype(np.uint16) + after_digit
    codes = np.concatenate([np.ones(1, np.uint16), codes[~padding] if padding.any() else codes])
    return (codes[:-2] * _CODES + codes[1:-1]) * _CODES + codes[2:]


@functools.cache
def _sound_triples(columns: int) -> Vector:
    parts = (b"", b"-"), (b"1", b"1.", b"1.1", b".1"), (b"", b"e1", b"e-1", b"e+1")
    values = [b"".join(value) for value in itertools.product(*parts)]
    lines = {1: values, 2: [b"1 1"], 3: [b"1 1 " + value for value in values]}[columns]
    sound = np.zeros(_CODES**3, dtype=bool)
    sound[_triples(b"".join(a + b"\n" + b + b"\n" for a in lines for b in lines), columns)] = True
    return sound
