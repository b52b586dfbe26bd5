"""What the commands print. Answers go to standard output, and all else to standard error."""

import ctypes
import json
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from linsolve.interrupts import Stops, held
from sparsecp.text.streams import log, write
from sparsecp.text.tables import printable

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2
# The errors that get one line and BAD_INPUT. Any other is a bug, and keeps its traceback.
REPORTED = (ValueError, TypeError, OSError, ImportError, NotImplementedError)
# Of the object that --json prints. Keys may be added within a version.
FORMAT_VERSION = 1


@contextmanager
def answers_only() -> Iterator[None]:
    """Within the block, what compiled libraries print goes to standard error. `sys.stdout` goes where it did."""
    stream = sys.stdout
    if os.name == "posix":
        _occupy_standard_descriptors()
    if stream is not sys.__stdout__ or stream is None or os.name != "posix":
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
        with suppress(OSError):  # `show` has told of it
            own.close()


def _occupy_standard_descriptors() -> None:
    """Or an output file would get the number of one that is closed, and with it what libraries print."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


def note(text: str) -> None:
    """Write one line to standard error."""
    with _until_interrupted():
        log(printable(" ".join(text.splitlines())))


def show(text: str) -> None:
    """Print `text`, whether or not anyone still reads it. A full disk is an OSError."""
    try:
        with _until_interrupted():
            write(f"{text}\n", sys.stdout)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "standard output") from error


@contextmanager
def _until_interrupted() -> Iterator[None]:
    """A reader that has stalled must not keep the command for ever. The interrupt stays pending."""
    with suppress(KeyboardInterrupt), held(Stops.ANYWHERE):
        yield


def note_error(error: Exception) -> None:
    named = isinstance(error, OSError) and error.filename is not None
    cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named else error
    note(f"sparsecp: error: {cause}")


def deliver_all(*outputs: Callable[[], object]) -> bool:
    """Write each output, whatever becomes of the others, and return whether all were written."""
    written = True
    for output in outputs:
        try:
            output()
        except REPORTED as error:
            note_error(error)
            written = False
    return written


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
