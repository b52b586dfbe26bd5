"""Write to standard output or error, which may be absent, closed, full, or read by no one."""

import errno
import sys
from contextlib import suppress
from typing import TextIO

from linsolve.interrupts import promptly

# The reader has left, or the terminal has hung up, or there never was one. Windows says the last for the first.
NO_READER = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF, errno.EINVAL)


def write(text: str, stream: TextIO | None) -> None:
    """Whatever the stream's encoding. Raise OSError only if text is lost that someone may want to read."""
    if stream is None or getattr(stream, "closed", False):
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        promptly(_write, text.encode(encoding, "backslashreplace").decode(encoding), stream)
    except OSError as error:
        if error.errno not in NO_READER:
            raise


def log(text: str, end: str = "\n") -> None:
    """Write to standard error if that can be done. No work is given up for the sake of its log."""
    with suppress(OSError, ValueError):
        write(text + end, sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    if stream is not sys.__stdout__ and stream is not sys.__stderr__:
        print(text, end="", file=stream, flush=True)
        return
    # Past the stream's buffer, where a failed text would stay, and make Python exit with the status 120.
    stream.flush()
    with open(stream.fileno(), "w", encoding=stream.encoding, closefd=False) as direct:
        direct.write(text)
