"""The command takes SIGTERM and SIGHUP as it takes Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from linsolve.interrupts import SIGNALS, Stops, held


@contextmanager
def as_interrupts() -> Iterator[None]:
    """A signal that is ignored, as under nohup, or that the calling program handles, stays so."""
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in SIGNALS if main and signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in taken:
            signal.signal(number, _interrupt)
        # This brings back an interrupt that a reader's library has swallowed, or turned into another error.
        with held(Stops.ANYWHERE):
            yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _interrupt(number: int, _: FrameType | None) -> None:
    raise KeyboardInterrupt(signal.Signals(number).name)
