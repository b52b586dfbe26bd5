"""The resident memory of processes, as Linux tells it. Elsewhere every figure is None."""

import ctypes
import gc
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path


def peak_bytes(pids: Sequence[int] = ()) -> int | None:
    """The peak of these processes together, by default of this one."""
    # getrusage would count the parent's peak too: it survives exec.
    return _total("VmHWM:", pids)


def resident_bytes(pids: Sequence[int] = ()) -> int | None:
    """What these processes hold now, by default this one."""
    return _total("VmRSS:", pids)


def _total(label: str, pids: Sequence[int]) -> int | None:
    with suppress(OSError, IndexError):
        pages = [Path(f"/proc/{pid}/status").read_text() for pid in pids or [os.getpid()]]
        return sum(1024 * int(page.split(label)[1].split()[0]) for page in pages)
    return None


def restart_peak() -> int | None:
    """Count this process's peak afresh from what it holds now, and return that; None if it cannot be done."""
    gc.collect()
    # Freed memory that the allocator kept would hide as much of the next peak.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return resident_bytes()
