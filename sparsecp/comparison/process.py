"""Run a job in a forked process, and end it when it takes too much time or memory.

A fork hands the job its problem without a copy, a pickle or a second import of `__main__`. So it works for
lambdas, in a notebook, and in a script with no guard. The job's messages come back as lines of JSON.
"""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any, BinaryIO, NoReturn

from linsolve.interrupts import SIGNALS, pending_interrupt
from sparsecp.profile import peak_memory_bytes

# A process can fill some tens of megabytes between two looks at its memory. Without /proc a look is dearer.
POLL_SECONDS = 0.01 if sys.platform == "linux" else 0.1
# A job whose parent is gone ends itself: this soon, or if it holds the interpreter lock, by an alarm.
ORPHAN_SECONDS = 1.0
# The alarm rings this long after the parent should have acted, and cannot be set beyond a 32-bit count.
ALARM_MARGIN, LONGEST_ALARM = 10, 10**8

Job = Callable[[], Iterable[dict[str, Any]]]


@dataclass
class Ending:
    """How a job ended. `bytes_added` is its peak memory beyond what it began with."""

    messages: list[dict[str, Any]] = field(default_factory=list)
    # "time_limit", "memory_limit" or "interrupted" if it was ended from here.
    stopped: str | None = None
    exit_code: int = 0  # minus the number of the signal that killed it
    seconds: float = 0.0
    bytes_added: int = 0


def require_fork() -> None:
    """Raise NotImplementedError, with what to do instead, on a system that cannot fork."""
    if not hasattr(os, "fork"):
        raise NotImplementedError(
            "compare forks a process for each candidate, which this system cannot do. On Windows, run it "
            "under WSL, or call solve with each linear solver and read the profiles"
        )


def run_limited(job: Job, seconds: float, most_bytes: float) -> Ending:
    """Run `job` in a new process, and collect the messages that it yields. No process is left behind.

    The caller holds interrupts back. One that is pending ends the job.
    Each message gains `bytes_added`. An exception in the job arrives as a message with the key `traceback`.
    """
    _flush()  # or the child would print again what is still buffered
    parent, (reader, writer) = os.getpid(), os.pipe()
    with open(reader, "rb", buffering=0) as pipe:
        try:
            with warnings.catch_warnings():  # of threads: ours are idle, and the child makes its own
                warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
                child = os.fork()
            if child == 0:
                _serve(job, writer, parent, seconds)
        finally:
            os.close(writer)
        return _Watch(child, pipe).ending(seconds, most_bytes)


class _Watch:
    """The parent's side."""

    def __init__(self, child: int, pipe: BinaryIO) -> None:
        self._child, self._pipe, self._unread = child, pipe, b""
        self._began, self._ending = perf_counter(), Ending()
        self._baseline: int | None = None
        self._running = True

    def ending(self, seconds: float, most_bytes: float) -> Ending:
        ending = self._ending
        try:
            ending.stopped = self._wait(seconds, most_bytes)
        finally:
            ending.seconds = perf_counter() - self._began
            if self._running:
                # Its group holds any process that the user's f has started.
                for kill in (os.killpg, os.kill):
                    with contextlib.suppress(OSError):
                        kill(self._child, signal.SIGKILL)
                self._reap(0)
        self._receive()
        return ending

    def _wait(self, seconds: float, most_bytes: float) -> str | None:
        os.set_blocking(self._pipe.fileno(), False)
        poll = select.poll()  # select.select fails in a process with more than 1024 open files
        poll.register(self._pipe, select.POLLIN)
        # The end of the pipe tells nothing: a fork on another thread may hold it open.
        while self._running:
            if poll.poll(1000 * POLL_SECONDS) and not self._receive():
                poll.unregister(self._pipe)
            if self._baseline is not None:
                added = _resident_bytes(self._child) - self._baseline
                self._ending.bytes_added = max(self._ending.bytes_added, added)
                if added > most_bytes:
                    return "memory_limit"
            if perf_counter() - self._began > seconds:
                return "time_limit"
            self._reap(os.WNOHANG)
            if pending_interrupt():
                return "interrupted"
        return None

    def _receive(self) -> bool:
        """Take in what has arrived, and return whether more may come."""
        while chunk := self._pipe.read(2**16):
            self._unread += chunk
        *lines, self._unread = self._unread.split(b"\n")
        for message in map(json.loads, lines):
            if self._baseline is None:
                self._baseline = message["peak"]
            else:
                self._ending.messages.append(message | {"bytes_added": message["peak"] - self._baseline})
        return chunk is None

    def _reap(self, flags: int) -> None:
        try:
            ended, status = os.waitpid(self._child, flags)
        except ChildProcessError:  # the application ignores SIGCHLD, so the system has reaped it
            ended, status = self._child, 0
        if ended:
            self._running, self._ending.exit_code = False, os.waitstatus_to_exitcode(status)


def _resident_bytes(process: int) -> int:
    """Memory in use, not address space: under RLIMIT_AS, BLAS and thread pools fail far below the limit."""
    try:
        if sys.platform == "linux":
            return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        listing = subprocess.run(["ps", "-o", "rss=", "-p", str(process)], capture_output=True, check=False)
        return 1024 * int(listing.stdout)
    except (OSError, ValueError, IndexError):  # it has just ended
        return 0


def _serve(job: Job, writer: int, parent: int, seconds: float) -> NoReturn:
    """The child's side. It must never return into the caller's program, nor run its exit handlers."""
    try:
        os.setpgid(0, 0)  # Ctrl-C is the parent's to handle
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGALRM, *(n for n in SIGNALS if signal.getsignal(n) is not signal.SIG_IGN)):
            signal.signal(number, signal.SIG_DFL)
        signal.alarm(int(min(seconds, LONGEST_ALARM)) + ALARM_MARGIN)
        # If the machine runs out of memory after all, let the kernel choose this process over the user's.
        with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
            score.write("1000")
        # GNU OpenMP, which CHOLMOD uses, ties its pool to the calling thread. On the thread that forked,
        # it would wait for ever for workers that exist only in the parent.
        worker = threading.Thread(target=_work, args=(job, writer))
        worker.start()
        while worker.is_alive() and os.getppid() == parent:
            worker.join(ORPHAN_SECONDS)
        _flush()
        os._exit(0)
    finally:
        os._exit(1)


def _work(job: Job, writer: int) -> None:
    with open(writer, "w", encoding="ascii") as pipe:

        def send(message: dict[str, Any]) -> None:
            line = json.dumps(message | {"peak": peak_memory_bytes()}, default=_plain, skipkeys=True)
            print(line, file=pipe, flush=True)

        send({})
        try:
            for message in job():
                send(message)
        except BaseException as error:
            cause = f"{type(error).__name__}: {error}"
            memory = isinstance(error, MemoryError)
            send({"traceback": traceback.format_exc(), "cause": cause, "out_of_memory": memory})


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, OSError, ValueError):
            stream.flush()
