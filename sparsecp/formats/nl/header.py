"""The ten lines of text with which every .nl file begins."""

import re
from dataclasses import dataclass

from sparsecp.formats.text.numerals import shown
from sparsecp.text.source import Source

SIGNATURE = re.compile(r"\s*[gb]\d+[ \t\d]*(?:[#\r\n]|[-+.\d])")
# How many numbers each line after the first must have.
_LEAST = (3, 2, 2, 2, 2, 2, 2, 2, 5)
_LINE = re.compile(rb"([^\n#]*+)[^\n]*+\n")
_BIG_ENDIAN = 2


@dataclass(frozen=True)
class Header:
    options: tuple[int, ...]  # which the answer repeats
    variables: int
    rows: int
    objectives: int
    defined: int
    nonzeros: int
    integers: tuple[range, ...]  # the variables that are
    big_endian: bool
    end: int  # the position of its last line end
    lines: int


def read_header(source: Source, data: bytes) -> Header:
    rows: list[list[int]] = []
    position = line = 0
    while len(rows) <= len(_LEAST):
        line += 1
        if not (found := _LINE.match(data, position)):
            raise source.error("the header of the .nl file is cut short", line)
        position, text = found.end(), found[1].strip()
        if not text:
            continue
        if not rows and text[:1] not in b"gb":
            raise source.error(f"an .nl file begins with g or b, not with {shown(text)}", line)
        words = text.split() if rows else [word for word in text[1:].split() if word.isdigit()]
        least = _LEAST[len(rows) - 1] if rows else 0
        if len(words) < least or not all(word.isdigit() and len(word) < 19 for word in words):
            raise source.error(f"expected {least} or more counts, but found {shown(text)}", line)
        rows.append([*map(int, words), *[0] * 9])
        if len(rows) == 2 and max(rows[1][:3]) > len(data):
            raise source.error(
                f"a file of this size cannot hold {max(rows[1][:3]):,} rows or variables", line
            )
    first, sizes, _, _, nonlinear, kinds, discrete, nonzeros, _, defined = rows
    if sum(defined) > len(data):
        raise source.error(f"a file of this size cannot hold {sum(defined):,} defined variables", line)
    n, (in_rows, in_objectives, in_both) = sizes[0], nonlinear[:3]
    ends = n, in_both, in_rows, max(in_rows, in_objectives)
    counts = discrete[0] + discrete[1], *discrete[2:5]
    return Header(
        options=tuple(first[1 : 1 + min(first[0], 9)]),
        variables=n,
        rows=sizes[1],
        objectives=sizes[2],
        defined=sum(defined),
        nonzeros=nonzeros[0],
        integers=tuple(
            range(max(min(end, n) - count, 0), min(end, n)) for end, count in zip(ends, counts, strict=True)
        ),
        big_endian=kinds[2] == _BIG_ENDIAN,
        end=position - 1,
        lines=line,
    )
