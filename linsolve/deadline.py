"""A limit on the wall time, which long work looks at wherever it can stop."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

from linsolve.interrupts import check_interrupt

# A call that cannot be stopped is not begun if it should take this many times what is left, and a second more.
FAR_BEYOND, GRACE_SECONDS = 2.0, 1.0

_deadline: ContextVar[float] = ContextVar("deadline", default=inf)


class OutOfTime(BaseException):
    """Like Ctrl-C, it may leave any work half done, and is no failure that another method could mend."""


class TooSlow(OutOfTime):
    """There is time left, but not for the call that the text names. It was not begun."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """Within the block, on this thread, the checks below hold the work to this reading of `perf_counter`."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    """A place where the work can stop, for the deadline or for Ctrl-C."""
    check_interrupt()
    if perf_counter() >= _deadline.get():
        raise OutOfTime


def has_time_for(seconds: float) -> bool:
    """Whether a call that cannot be stopped, and is predicted to take so long, may begin."""
    return seconds <= FAR_BEYOND * max(_deadline.get() - perf_counter(), 0.0) + GRACE_SECONDS


def require_time(seconds: float, what: str) -> None:
    check_time()
    if not has_time_for(seconds):
        raise TooSlow(f"{what} would take about {seconds:.2g} s")
