"""Whether the calls of a factorization, which nothing can stop, fit into the time that is left."""

from collections.abc import Callable
from dataclasses import dataclass

from linsolve.analysis.fill import Elimination
from linsolve.analysis.memory import ESTIMATE_MARGIN
from linsolve.analysis.structure import Structure
from linsolve.deadline import has_time_for, require_time

# Operations a second on a fast core: in dense blocks, by SuperLU for each one of Cholesky's, and column by column.
SUPERNODAL_SPEED, SUPERLU_SPEED, SIMPLICIAL_SPEED = 5e10, 3e9, 3e9
# The same for SuperLU with partial pivoting, whose factor is larger.
PIVOTING_SPEED = 5e8
# Nonzeros of a mesh that are ordered in a second.
ORDERING_SPEED = 5e6
# Without separators the time goes with the size of a full factor, of which each backend orders so much in a second.
FILLING_SPEEDS = {"cholmod": 2e9, "pardiso": 2e9, "superlu": 5e7}


def require_time_to_order(structure: Structure, backend: str) -> None:
    matrix, speed = structure.matrix, FILLING_SPEEDS[backend]
    seconds = matrix.nnz / ORDERING_SPEED
    if not has_time_for(matrix.shape[0] ** 2 / (2 * speed)) and structure.expands:
        seconds = max(seconds, structure.predicted.nonzeros / speed)
    require_time(seconds, f"{backend}'s ordering")


def require_time_for(work: float, backend: str) -> None:
    """For a factorization in dense blocks that has counted its own operations."""
    require_time(work / SUPERNODAL_SPEED, f"a factorization by {backend}")


@dataclass
class Duration:
    """Of each factorization of one pattern. The factor is `counted` only once a limit is near enough to matter."""

    structure: Structure
    work: float | None = None

    def require_time(self, counted: Callable[[], Elimination], speed: float, backend: str) -> None:
        if self.work is None:
            if has_time_for(self.structure.matrix.shape[0] ** 3 / (3 * speed)):
                return
            if has_time_for(ESTIMATE_MARGIN**2 * self.structure.predicted.work / speed):
                return
            self.work = counted().work
        require_time(self.work / speed, f"a factorization by {backend}")
