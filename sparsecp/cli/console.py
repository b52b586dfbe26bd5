"""What the commands print. Answers go to standard output, and all else to standard error."""

import ctypes
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import numpy as np

from sparsecp.text.tables import printable

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
# Of the object that --json prints. Keys may be added within a version.
FORMAT_VERSION = 1


@contextmanager
def answers_only() -> Iterator[None]:
    """Within the block, what compiled libraries print goes to standard error. `sys.stdout` goes where it did."""
    stream = sys.stdout
    if stream is not sys.__stdout__ or stream is None or sys.__stderr__ is None or os.name != "posix":
        yield
        return
    stream.flush()
    own = sys.stdout = open(os.dup(1), "w", encoding=stream.encoding)  # noqa: SIM115
    os.dup2(2, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(own.fileno(), 1)
        sys.stdout = stream
        with suppress(BrokenPipeError):
            own.close()


def note(text: str) -> None:
    """Write one line to standard error."""
    show(printable(" ".join(text.splitlines())), sys.stderr)


def show(text: str, stream: TextIO | None = None) -> None:
    """Print `text`, whatever the terminal's encoding, and whether or not anyone still reads it."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # Otherwise Python complains once more, as it flushes the stream at exit.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def show_json(summary: Mapping[str, Any]) -> None:
    """Print one object of strict JSON, with null for NaN and infinity."""
    show(json.dumps(_plain({"format_version": FORMAT_VERSION, **summary}), allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
