"""How `auto` chooses a backend: by structure, and by the predicted cost of a factor."""

from dataclasses import dataclass
from math import inf

from linsolve import registry
from linsolve.analysis import memory
from linsolve.analysis.saddle import Saddle
from linsolve.analysis.structure import Structure
from linsolve.iterative.multigrid.frame import diffusion_like
from linsolve.iterative.multigrid.modes import node_modes
from linsolve.options import LinearOptions

# With fewer unknowns than this, any factorization is quick.
ALWAYS_DIRECT = 3000
# Operations of a factorization for each nonzero of J, from which multigrid is faster: where J suits it well,
# and where it may need hundreds of iterations.
WORK_IF_SUITED, WORK_IF_UNSUITED = 500, 2e5
# The same under constraints, where a path runs either way. Bulky bodies break even at a third of this, and
# thin ones, with ten times the iterations, well above it.
WORK_IF_CONSTRAINED = 1.5e4
# A cycle takes as long as this many such operations; and assembling and solving, as long as this many cycles.
WORK_OF_A_CYCLE, FEWEST_CYCLES = 150, 30
# SuperLU takes this many times CHOLMOD's time, and three times its memory.
SUPERLU_SLOWER = 8
# The share of the available memory that `auto` lets a predicted factor take.
MEMORY_SHARE = 0.6


@dataclass(frozen=True)
class Choice:
    """The backends to try, best first, and why."""

    names: tuple[str, ...]
    reason: str
    patience: float = inf  # Krylov iterations that cost as much as a factorization by the second backend


def choose(structure: Structure, options: LinearOptions) -> Choice:
    matrix = structure.matrix
    if matrix.shape[0] < ALWAYS_DIRECT and options.memory_limit is None:
        direct, reason = _direct(structure.kind)
        return Choice(direct, f"{reason}; small enough to factorize")
    constrained = _constrained_kind(structure)
    direct, reason = _direct(constrained or structure.kind)
    predicted = structure.predicted
    words, slower = (1, 1) if direct[0] == "cholmod" else (3, SUPERLU_SLOWER)
    needed, room = 8 * words * predicted.nonzeros, memory.available_bytes(options.memory_limit)
    reason += f"; a factor is predicted to have {predicted.nonzeros:.1e} nonzeros ({needed / 1e9:.2g} GB)"
    if constrained:
        most_work: float = WORK_IF_CONSTRAINED
    elif not structure.positive_diagonal and structure.diagonal.min() <= 0 and needed <= room:
        return Choice((*direct, "amg"), f"{reason}, and multigrid needs a positive diagonal")
    else:
        most_work = WORK_IF_SUITED if _suited(structure) else WORK_IF_UNSUITED
    if needed > MEMORY_SHARE * room:
        return Choice(("amg", *direct), f"{reason}, too much for the {room / 1e9:.2g} GB of memory available")
    if slower * predicted.work > most_work * matrix.nnz:
        patience = slower * (FEWEST_CYCLES + predicted.work / (WORK_OF_A_CYCLE * matrix.nnz))
        return Choice(("amg", *direct), f"{reason}, which costs more than multigrid", patience)
    return Choice((*direct, "amg"), f"{reason}, which costs less than multigrid")


def _suited(structure: Structure) -> bool:
    return diffusion_like(structure.original) or (structure.positive_diagonal and has_modes(structure))


def has_modes(structure: Structure) -> bool:
    return node_modes(structure.original) is not None


def _constrained_kind(structure: Structure) -> str | None:
    """For a K that suits multigrid under a few constraints, J's kind; else None.

    K alone tells it. The search for signs behind `Structure.kind` would take more memory than the whole solve.
    """
    saddle = Saddle.of(structure)
    if saddle is None or not _suited(saddle.stiffness):
        return None
    return "symmetric but for the sign of a few constraints" if saddle.stiffness.symmetric else "general"


def _direct(kind: str) -> tuple[tuple[str, ...], str]:
    if registry.unavailable("cholmod"):
        return ("superlu",), "cholmod is not installed"
    if kind == "general":
        return ("superlu",), "the matrix is not symmetric"
    return ("cholmod", "superlu"), f"the matrix is {kind}"
