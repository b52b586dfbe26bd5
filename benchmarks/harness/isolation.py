"""Run a measurement in a process of its own, under limits of time and memory.

The child imports only what the measurement does, so it may be another Python, one without sparsecp.
"""

import json
import os
import queue
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import IO, Any

from harness.memory import peak_bytes, resident_bytes

Record = dict[str, Any]

CHILD = Path(__file__).resolve().with_name("child.py")
# Tells our lines from whatever a solver prints.
PREFIX = "@record "
# Seconds allowed outside the timed parts: imports, loading, compiling, checking.
UNTIMED_LIMIT = 900.0
# sparsecp looks at its own time limit between iterations. It is stopped from outside this much later.
GRACE = 5.0
# A run is repeated while all its repeats fit in this many seconds.
REPEAT_BUDGET = 60.0
# Seconds between looks at a child's clock and memory. It can fill only some 100 MB in that time.
GLANCE = 0.05


def isolated(
    target: str,
    *,
    python: Sequence[str] = (sys.executable,),
    env: dict[str, str] | None = None,
    memory_limit: float | None = None,
    **arguments: Any,
) -> Iterator[Record]:
    """Call "module:function" with these arguments, and yield what it passes to `report`.

    A child that crashes, overruns its countdown or holds more than `memory_limit` bytes ends with a record
    whose status is "crashed", "timed out" or "out of memory".
    """
    command = [*python, str(CHILD), target, json.dumps(arguments)]
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        try:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                errors="replace",
                env=os.environ | (env or {}),
            )
        except OSError as error:
            yield {"status": "crashed", "message": str(error)}
            return
        try:
            stopped = yield from _watch(child, memory_limit)
        finally:
            child.terminate()  # not kill: mpiexec must pass it on to its ranks
            child.wait()
        if child.returncode and not stopped:
            errors.seek(0)
            message = errors.read()[-1500:].strip() or f"exit status {child.returncode}"
            yield {"status": "crashed", "message": message}


def _watch(child: "subprocess.Popen[str]", memory_limit: float | None) -> Generator[Record, None, bool]:
    """Yield the child's records, and return whether it has to be stopped."""
    records: queue.Queue[Record | None] = queue.Queue()
    threading.Thread(target=_collect, args=(child.stdout, records), daemon=True).start()
    limit, pids, heard = None, [child.pid], perf_counter()
    while True:
        try:
            record = records.get(timeout=GLANCE)
        except queue.Empty:
            if ending := _overrun(pids, perf_counter() - heard, limit, memory_limit):
                yield ending
                return True
            continue
        if record is None:
            child.wait()
            return False
        if "countdown" in record:
            limit, pids = record["countdown"], record["pids"]
        else:
            yield record
        heard = perf_counter()


def _overrun(
    pids: list[int], silence: float, limit: float | None, memory_limit: float | None
) -> Record | None:
    if memory_limit and (resident_bytes(pids) or 0) > memory_limit:
        return {"status": "out of memory", "peak_bytes": peak_bytes(pids)}
    if limit is not None and silence > limit:
        return {"status": "timed out", "seconds": limit, "peak_bytes": peak_bytes(pids)}
    if limit is None and silence > UNTIMED_LIMIT:
        return {"status": "crashed", "message": f"silent for {UNTIMED_LIMIT:.0f} s"}
    return None


def _collect(lines: IO[str], records: "queue.Queue[Record | None]") -> None:
    with lines:
        for line in lines:
            if PREFIX in line:
                records.put(json.loads(line.partition(PREFIX)[2]))
    records.put(None)


def outcome(target: str, **arguments: Any) -> Record:
    """The records of `isolated`, merged into one."""
    return {key: value for record in isolated(target, **arguments) for key, value in record.items()}


def report(**record: Any) -> None:
    """In the child: send a record to the parent. Of MPI ranks only the first does, or their lines would mix."""
    if os.environ.get("OMPI_COMM_WORLD_RANK", "0") == "0":
        print(PREFIX + json.dumps(record), flush=True)


def countdown(seconds: float | None, pids: Sequence[int] = ()) -> None:
    """In the child: ask to be stopped after so many seconds, unless this is called again before."""
    report(countdown=seconds, pids=list(pids) or [os.getpid()])


def timed(
    run: Callable[[], Any],
    limit: float,
    repeats: int,
    *,
    pids: Sequence[int] = (),
    agreed: Callable[[float], float] = float,
) -> tuple[Any, Record]:
    """In the child: the answer of `run`, with its median and best times and the peak memory of its first call.

    MPI ranks pass `agreed`, which gives them all the same time, so that they repeat equally often.
    """
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) + times[-1] <= REPEAT_BUDGET):
        answer = None
        countdown(limit, pids)
        began = perf_counter()
        answer = run()
        times.append(agreed(perf_counter() - began))
        countdown(None, pids)
        if len(times) == 1:
            peak = peak_bytes(pids)
    seconds = {"seconds": statistics.median(times), "best_seconds": min(times)}
    return answer, seconds | {"repeats": len(times), "peak_bytes": peak}
