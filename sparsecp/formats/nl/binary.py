"""The binary form of an .nl file, turned into the lines that its text form would have."""

import struct
from array import array

import numpy as np

from sparsecp.formats.nl.lines import ORDERED_SETS, Lines, imported
from sparsecp.models.algebraic.operators import COUNTED, OPERANDS
from sparsecp.text.source import FormatError, Source

# What follows each letter, in the notation of `struct`.
_FIELDS = {
    **dict.fromkeys("ovlCLxdk", "i"),
    **dict.fromkeys("OJGS", "ii"),
    **{"n": "d", "s": "h", "V": "iii", "F": "iii", "r": "", "b": ""},
}
# For the letters whose line is followed by pairs of an index and a value: which of its numbers counts them.
_PAIRS = {"x": 0, "d": 0, "J": 1, "G": 1, "V": 1}
# What follows each kind of range.
_RANGES = {b"0": "dd", b"1": "d", b"2": "d", b"3": "", b"4": "d", b"5": "ii"}
_REAL_SUFFIX = 4


class _Reader:
    def __init__(self, source: Source, data: bytes, position: int, order: str) -> None:
        self.source, self.data, self.position, self._order = source, data, position, order
        self.letters, self.counts, self.numbers, self.places = array("B"), array("i"), array("d"), array("q")

    def error(self, cause: str, position: int) -> FormatError:
        return self.source.error(f"at byte {position:,}, {cause}")

    def take(self, fields: str) -> tuple[int, ...]:
        try:
            values = struct.unpack_from(self._order + fields, self.data, self.position)
        except struct.error:
            raise self.error("the file is cut short", len(self.data)) from None
        self.position += struct.calcsize(self._order + fields)
        return values

    def line(self, fields: str, letter: int = 0, lead: tuple[int, ...] = ()) -> tuple[int, ...]:
        self.places.append(self.position)
        values = lead + self.take(fields)
        self.letters.append(letter)
        self.counts.append(len(values))
        self.numbers.extend(values)
        return values

    def raw(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.position:
            raise self.error("the file is cut short, or damaged", self.position)
        self.position += size
        return self.data[self.position - size : self.position]

    def entry(self, rows: int, variables: int) -> None:
        """A line with a letter, and those without one that belong to it."""
        letter = chr(self.raw(1)[0])
        if letter not in _FIELDS:
            raise self.error(f"{letter!a} begins nothing that an .nl file has", self.position - 1)
        values = self.line(_FIELDS[letter], ord(letter))
        if letter == "o" and OPERANDS.get(values[0], 0) == COUNTED:
            self.line("i")
        elif letter == "o" and values[0] not in OPERANDS:
            self.position = len(self.data)  # what follows is unknown; the operator is refused later
        elif letter in "rb":
            for _ in range(rows if letter == "r" else variables):
                if (kind := self.raw(1)) not in _RANGES:
                    raise self.error("expected a kind of bounds, from 0 to 5", self.position - 1)
                self.line(_RANGES[kind], lead=(int(kind),))
        elif letter == "F":
            raise self.source.error(imported(self.raw(self.take("i")[0])))
        elif letter == "S":
            if self.raw(self.take("i")[0]) in (b"sos", b"sosno") and values[1]:
                raise self.source.error(ORDERED_SETS)
            for _ in range(values[1]):
                self.line("id" if values[0] & _REAL_SUFFIX else "ii")
        elif letter == "k" or letter in _PAIRS:
            for _ in range(values[_PAIRS.get(letter, 0)]):
                self.line("i" if letter == "k" else "id")


def of_binary(source: Source, data: bytes, start: int, big_endian: bool, rows: int, variables: int) -> Lines:
    reader = _Reader(source, data, start, ">" if big_endian else "<")
    while reader.position < len(data):
        reader.entry(rows, variables)
    counts, places = np.array(reader.counts, np.int32), reader.places
    parts = np.array(reader.letters, np.uint8), np.cumsum(counts) - counts, counts, np.array(reader.numbers)
    return Lines(*parts, lambda cause, k: reader.error(cause, places[k]))
