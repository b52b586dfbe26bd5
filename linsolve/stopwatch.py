"""Wall time by phase."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter

from linsolve.deadline import check_time
from linsolve.interrupts import deferred


class Stopwatch:
    """Charges every moment to the innermost open phase, so that the phases add up to the wall time.

    with stopwatch("solve"): ...

    No phase begins after the deadline.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.seconds: dict[str, float] = {"other": 0.0}
        self.calls: dict[str, int] = {}
        self._open = ["other"]
        self._since = perf_counter()

    def __call__(self, phase: str) -> "Stopwatch":
        check_time()
        self._charge()
        self._open.append(phase)
        self.calls[phase] = self.calls.get(phase, 0) + 1
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._charge()
        self._open.pop()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within the block, `loading` on this thread is charged here."""
        token = _running.set(self)
        try:
            yield
        finally:
            _running.reset(token)

    def read(self) -> dict[str, float]:
        """The seconds of each phase up to now."""
        self._charge()
        return dict(self.seconds)

    def recharge(self, since: float, phase: str) -> None:
        """Give `phase` the time from `since`, as far as that has not been charged yet."""
        start, now = max(since, self._since), perf_counter()
        self.seconds[self._open[-1]] = self.seconds.get(self._open[-1], 0.0) + start - self._since
        self.seconds[phase], self._since = self.seconds.get(phase, 0.0) + now - start, now
        self.calls[phase] = self.calls.get(phase, 0) + 1

    def _charge(self) -> None:
        now, phase = perf_counter(), self._open[-1]
        self.seconds[phase] = self.seconds.get(phase, 0.0) + now - self._since
        self._since = now


_running: ContextVar[Stopwatch | None] = ContextVar("stopwatch", default=None)


class loading:
    """A block that may import modules. If it does, or is `certain` to load something, that is its phase.

    Ctrl-C waits for its end, since an import or a compilation that was cut short may fail ever after.
    """

    def __init__(self, certain: bool = False) -> None:
        self._stopwatch, self._modules = _running.get(), -1 if certain else len(sys.modules)

    def __enter__(self) -> None:
        self._began, self._whole = perf_counter(), deferred()
        self._whole.__enter__()

    def __exit__(self, *_: object) -> None:
        if self._stopwatch is not None and len(sys.modules) != self._modules:
            self._stopwatch.recharge(self._began, "loading")
        self._whole.__exit__(None, None, None)
