"""Refuse a small compressed file with far more values than it should hold, before they fill the memory."""

import numpy as np

from sparsecp.formats.text.numerals import WIDE_SPACES
from sparsecp.text.source import Source

# What a value can take while it is parsed.
BYTES_PER_VALUE = 170
# Bytes that are looked at in one go.
_PIECE = 2**22


def refuse_surplus(source: Source, text: bytes, most: int, promise: str) -> None:
    """Values or lines beyond the `most` that a sound file has count against its limit. `promise` says what it has."""
    if BYTES_PER_VALUE * (len(text) / 2 - most) > source.limit:
        count = _count(text)
        source.claim(BYTES_PER_VALUE * (count - most), f"{promise}, and the file's {count:,} values")
    if BYTES_PER_VALUE * (len(text) - most) > source.limit:
        count = text.count(b"\n")
        source.claim(BYTES_PER_VALUE * (count - most), f"{promise}, and the file's {count:,} lines")


def _count(text: bytes) -> int:
    """Its words or filled cells, without making any."""
    count, apart = 0 if text.isascii() else sum(map(text.count, WIDE_SPACES)), np.arange(256) <= ord(" ")
    apart[list(b",;:")] = True
    for start in range(0, len(text), _PIECE):
        gaps = apart[np.frombuffer(text[start : start + _PIECE + 1], dtype=np.uint8)]
        count += int(np.count_nonzero(gaps[:-1] > gaps[1:]))
    return count + (not apart[text[0]])
