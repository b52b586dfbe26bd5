"""Whether a factor fits: in the memory, and in 32-bit indices."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from linsolve.analysis.structure import Structure
from linsolve.protocol import UnsuitableBackendError

# An estimate can be this far too low; nearer the limit than that, the factor is counted.
ESTIMATE_MARGIN = 4.0
# A factor with fewer bytes than this, even if full, is not worth a look at the machine's memory.
ALWAYS_FITS = 2e8


def needs_long_indices(structure: Structure) -> bool:
    matrix = structure.matrix
    if matrix.indices.dtype == np.int64:
        return True
    return matrix.shape[0] > 2**16 and ESTIMATE_MARGIN * structure.predicted.nonzeros > 2**31


def require_room(
    structure: Structure, counted: Callable[[], int], words: int, gigabytes: float | None, backend: str
) -> None:
    """Raise unless a factor fits in memory, at `words` of 8 bytes for each nonzero of its lower triangle."""
    matrix = structure.matrix
    if gigabytes is None and 4 * words * matrix.shape[0] ** 2 < ALWAYS_FITS:
        return
    room = available_bytes(gigabytes)
    most = room / (8 * words)
    if matrix.shape[0] ** 2 / 2 < most or ESTIMATE_MARGIN * structure.predicted.nonzeros < most:
        return
    nonzeros = counted()
    if nonzeros > most:
        raise UnsuitableBackendError(
            f"{backend}'s factor would have {nonzeros:.2g} nonzeros and take {8e-9 * words * nonzeros:.3g} GB "
            f"of memory, but {room / 1e9:.3g} GB are available. Choose the linear solver amg, or raise "
            "linear_solver.memory_limit."
        )


def available_bytes(gigabytes: float | None = None) -> float:
    """The given limit, or else what the machine and any container around us have left."""
    if gigabytes is not None:
        return gigabytes * 1e9
    try:
        free = 1024.0 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
    except (OSError, IndexError):
        known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ())
        return float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) if known else np.inf
    try:
        return min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free
