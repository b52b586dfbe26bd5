"""Ctrl-C, held back until the work can stop without harm.

Python raises KeyboardInterrupt between any two instructions. That leaves a module half imported, numba's compiler
broken, a thread still writing, or the best point half stored. So within the blocks below, the program's signal
handlers run at once, as ever, but what they raise is kept for a safe place. Signals reach the main thread only.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from enum import Enum
from functools import partial
from types import FrameType
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# The signals that ask a program to end.
SIGNALS = [getattr(signal, name) for name in ("SIGHUP", "SIGTERM", "SIGINT") if hasattr(signal, name)]


class Stops(Enum):
    """Where an interrupt is raised. AT_CHECKS includes foreign code."""

    AT_THE_END = "of the outermost block"
    IN_FOREIGN_CODE = "that `promptly` runs"
    AT_CHECKS = "by `check_interrupt`"
    ANYWHERE = "as outside any block"


class _Thread(threading.local):
    stops = Stops.ANYWHERE
    pending: BaseException | None = None  # like a deadline, it stays until the outermost block ends
    within_block = absorbing = False


_thread = _Thread()


@contextmanager
def held(stops: Stops = Stops.AT_THE_END, absorbing: bool = False) -> Iterator[None]:
    """Within the block, an interrupt is raised only where `stops` says."""
    before, nested, was_absorbing, handlers = _thread.stops, _thread.within_block, _thread.absorbing, {}
    try:
        _thread.stops, _thread.within_block, _thread.absorbing = stops, True, absorbing or was_absorbing
        for number in () if nested else SIGNALS:
            if callable(handler := signal.getsignal(number)):
                handlers[number] = handler, (holding := partial(_hold, handler))
                with suppress(ValueError):  # not the main thread
                    signal.signal(number, holding)
        yield
    finally:
        try:
            for number, (handler, holding) in handlers.items():
                if signal.getsignal(number) is holding:  # else the program has set another meanwhile
                    signal.signal(number, handler)
        finally:
            pending = _thread.pending
            _thread.stops, _thread.within_block, _thread.absorbing = before, nested, was_absorbing
            if absorbing and not was_absorbing and isinstance(pending, KeyboardInterrupt):
                pending = None
            _thread.pending = pending if nested else None
        if pending is not None and before is Stops.ANYWHERE:
            raise pending


def deferred() -> AbstractContextManager[None]:
    """Within the block, an interrupt waits at least for the next check."""
    return held(Stops.AT_CHECKS) if _thread.stops is Stops.ANYWHERE else nullcontext()


def absorbed() -> AbstractContextManager[None]:
    """For a block whose result tells of Ctrl-C, so that its end does not raise it. If they nest, the outermost."""
    return held(absorbing=True)


def promptly(function: Callable[P, R], *arguments: P.args, **keywords: P.kwargs) -> R:
    """Call what has no checks and may take any time, as the user's code or a write to a pipe."""
    check_interrupt()
    before, earlier = _thread.stops, _thread.pending
    if before is Stops.AT_THE_END:
        return function(*arguments, **keywords)
    try:
        _thread.pending, _thread.stops = None, Stops.ANYWHERE
        return function(*arguments, **keywords)
    finally:
        _thread.stops = before
        _thread.pending = _thread.pending or earlier


class Foreign:
    """Stands for an object of the user's, and calls its methods `promptly`."""

    def __init__(self, own: object) -> None:
        self._own = own

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._own, name)
        return partial(promptly, value) if callable(value) else value


def check_interrupt() -> None:
    if _thread.pending is not None and _thread.stops is Stops.AT_CHECKS:
        raise _thread.pending


def pending_interrupt() -> BaseException | None:
    return _thread.pending


def name_of(interrupt: BaseException) -> str:
    return str(interrupt) or "Ctrl-C"


def _hold(handler: Callable[[int, FrameType | None], object], number: int, frame: FrameType | None) -> None:
    try:
        handler(number, frame)
    except BaseException as interrupt:
        # A handler's SystemExit is not forgotten for a later Ctrl-C.
        if _thread.within_block and isinstance(_thread.pending, KeyboardInterrupt | None):
            _thread.pending = interrupt
        if _thread.stops is Stops.ANYWHERE:
            raise
