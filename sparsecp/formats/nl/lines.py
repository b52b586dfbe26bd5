"""The lines of an .nl file below its header: each is perhaps a letter, and then numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sparsecp.formats.text.numerals import shown
from sparsecp.problems.arrays import Vector
from sparsecp.text.source import FormatError, Source

# Bytes that are split into words at a time.
_CHUNK = 2**20
_COMMENT = re.compile(rb"#[^\n]*+")
_SUFFIX_NAME = re.compile(rb"(\n[ \t]*+S\d++[ \t]++\d++)[^\n]*+")
_ORDERED_SETS = re.compile(rb"\n[ \t]*+S\d++[ \t]++[1-9]\d*+[ \t]++sos(?:no)?\s")
_FUNCTION = re.compile(rb"\n[ \t]*+F\d++[ \t]++\S++[ \t]++\S++[ \t]++(\S++)")

# The only suffixes that restrict a solution are `sos` and `sosno`.
ORDERED_SETS = "the model has special ordered sets, which are not offered"


@dataclass(frozen=True, eq=False)
class Lines:
    """Line k has `counts[k]` of the `numbers`, from `firsts[k]` on. Its letter is 0 if it has none."""

    letters: Vector
    firsts: Vector
    counts: Vector
    numbers: Vector
    error: Callable[[str, int], FormatError]  # of a cause in line k

    def having(self, letters: str) -> Vector:
        """A mask."""
        table = np.zeros(256, bool)
        table[list(letters.encode())] = True
        return table[self.letters]

    def require(self, sound: Vector, lines: Vector, cause: str) -> None:
        if not sound.all():
            raise self.error(cause, int(lines[sound.argmin()]))

    def real(self, lines: Vector, place: int, what: str, finite: bool = True) -> Vector:
        self.require(self.counts[lines] > place, lines, f"{what} is missing")
        values = self.numbers[self.firsts[lines] + place]
        self.require(np.isfinite(values) if finite else ~np.isnan(values), lines, f"{what} is not finite")
        return values

    def whole(self, lines: Vector, place: int, what: str, below: Vector | int, least: int = 0) -> Vector:
        values = self.real(lines, place, what)
        if not (sound := (values >= least) & (values < below) & (values % 1 == 0)).all():
            raise self.error(f"{what} cannot be {values[sound.argmin()]:.15g}", int(lines[sound.argmin()]))
        return values.astype(np.int64)


def imported(name: bytes) -> str:
    return f"the model calls the imported function {shown(name)}, which sparsecp cannot evaluate"


def of_text(source: Source, body: bytes, skipped: int) -> Lines:
    """`body` begins with the end of the last of the `skipped` lines."""
    body = _COMMENT.sub(b"", body) if b"#" in body else body
    if b"F" in body and (function := _FUNCTION.search(body)):
        raise source.error(imported(function[1]), skipped + body.count(b"\n", 0, function.end()))
    if b"S" in body:
        if suffix := _ORDERED_SETS.search(body):
            raise source.error(ORDERED_SETS, skipped + body.count(b"\n", 0, suffix.start() + 1))
        body = _SUFFIX_NAME.sub(rb"\1", body)
    parts, begin, before = [], 0, skipped
    while begin < len(body):
        end = body.find(b"\n", begin + _CHUNK) % (len(body) + 1)
        parts.append(_split(source, body[begin:end], before))
        begin, before = end, before + body.count(b"\n", begin, end)
    letters, counts, numbers, places = (np.concatenate(part) for part in zip(*parts, strict=True))
    return Lines(
        letters,
        np.cumsum(counts) - counts,
        counts,
        numbers,
        lambda cause, k: source.error(cause, int(places[k])),
    )


def _split(source: Source, text: bytes, before: int) -> tuple[Vector, Vector, Vector, Vector]:
    """The letter and the count of numbers of each line that is not blank, the numbers, and the lines' own numbers."""
    characters = np.frombuffer(text + b" ", np.uint8).copy()
    blank = (characters == 32) | ((characters >= 9) & (characters <= 13))
    words = np.flatnonzero(blank[:-1] & ~blank[1:]) + 1
    places = before + np.cumsum(characters == 10, dtype=np.int32)[words]
    first = np.flatnonzero(np.diff(places, prepend=-1))
    letters = characters[words[first]]
    letters *= ((letters | 32) >= ord("a")) & ((letters | 32) <= ord("z"))
    lettered = words[first[letters > 0]]
    counts = np.diff(first, append=words.size).astype(np.int32)
    counts[letters > 0] -= blank[lettered + 1]
    characters[lettered] = 32
    numerals = characters.tobytes().split()
    try:
        if b"_" in text:  # which Python would take for part of a number
            raise ValueError
        return letters, counts, np.fromiter(map(float, numerals), float, len(numerals)), places[first]
    except ValueError:
        wrong = next(k for k, word in enumerate(numerals) if not _is_number(word))
        line = np.repeat(places[first], counts)[wrong]
        raise source.error(f"expected a number, but found {shown(numerals[wrong])}", int(line)) from None


def _is_number(word: bytes) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return b"_" not in word
