"""How `auto` chooses a backend: by structure, and by the predicted cost of a factor."""

from dataclasses import dataclass

from linsolve import registry
from linsolve.analysis import memory
from linsolve.analysis.structure import Structure
from linsolve.iterative.multigrid.frame import diffusion_like
from linsolve.iterative.multigrid.modes import node_modes
from linsolve.options import LinearOptions

# With fewer unknowns than this, any factorization is quick.
ALWAYS_DIRECT = 3000
# Operations of a factorization for each nonzero of J, from which multigrid is faster: where J suits it well,
# and where it may need hundreds of iterations.
WORK_IF_SUITED, WORK_IF_UNSUITED = 500, 2e5
# SuperLU takes this many times CHOLMOD's time, and three times its memory.
SUPERLU_SLOWER = 8
# The share of the available memory that `auto` lets a predicted factor take.
MEMORY_SHARE = 0.6


@dataclass(frozen=True)
class Choice:
    """The backends to try, best first, and why."""

    names: tuple[str, ...]
    reason: str


def choose(structure: Structure, options: LinearOptions) -> Choice:
    direct, reason = _direct(structure)
    matrix = structure.matrix
    if matrix.shape[0] < ALWAYS_DIRECT and options.memory_limit is None:
        return Choice(direct, f"{reason}; small enough to factorize")
    predicted = structure.predicted
    words, slower = (1, 1) if direct[0] == "cholmod" else (3, SUPERLU_SLOWER)
    needed, room = 8 * words * predicted.nonzeros, memory.available_bytes(options.memory_limit)
    reason += f"; a factor is predicted to have {predicted.nonzeros:.1e} nonzeros ({needed / 1e9:.2g} GB)"
    suited = diffusion_like(structure) or (structure.positive_diagonal and has_modes(structure))
    if not structure.positive_diagonal and structure.diagonal.min() <= 0 and needed <= room:
        return Choice((*direct, "amg"), f"{reason}, and multigrid needs a positive diagonal")
    if needed > MEMORY_SHARE * room:
        return Choice(("amg", *direct), f"{reason}, too much for the {room / 1e9:.2g} GB of memory available")
    if slower * predicted.work > (WORK_IF_SUITED if suited else WORK_IF_UNSUITED) * matrix.nnz:
        return Choice(("amg", *direct), f"{reason}, which costs more than multigrid")
    return Choice((*direct, "amg"), f"{reason}, which costs less than multigrid")


def has_modes(structure: Structure) -> bool:
    return node_modes(structure.substitution.original if structure.substitution else structure) is not None


def _direct(structure: Structure) -> tuple[tuple[str, ...], str]:
    if registry.unavailable("cholmod"):
        return ("superlu",), "cholmod is not installed"
    if structure.kind == "general":
        return ("superlu",), "the matrix is not symmetric"
    return ("cholmod", "superlu"), f"the matrix is {structure.kind}"
