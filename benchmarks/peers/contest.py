"""Who competes on what, with which settings, and for how long."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

# A peer is stopped at this many times our time: enough to put a figure on the largest leads.
PATIENCE = 25.0
# Or at this many times a faster peer's, since it can no longer be the fastest. But never before these seconds.
MARGIN, LEAST_LIMIT = 1.1, 10.0


@dataclass(frozen=True)
class Entrant:
    """`solver` is "module:function", as `entrant.compete` takes it. `system` asks for the system's Python."""

    name: str
    solver: str
    settings: dict[str, Any] = field(default_factory=dict)
    system: bool = False


@dataclass(frozen=True)
class Instance:
    """A problem of the gallery. Its unknowns grow as size to the power `dimension`."""

    generator: str
    size: int
    dimension: int
    peers: tuple[Entrant, ...] = ()


@dataclass(frozen=True)
class Row:
    """A line of the summary. With `yardstick`, our time is also given in linear solves."""

    title: str
    instance: str
    ours: Entrant
    yardstick: bool = True


# hypre's manual advises these for 3-D diffusion. In 2-D they were as fast as the defaults, or faster.
BOOMERAMG = "-pc_type hypre " + " ".join(
    f"-pc_hypre_boomeramg_{option}"
    for option in ("coarsen_type HMIS", "interp_type ext+i", "P_max 4", "agg_nl 1")
)
JACOBI, ICC = "-pc_type jacobi", "-pc_type bjacobi -sub_pc_type icc"
# An active set that is still wrong is not worth an accurate step.
INEXACT = " -ksp_rtol 1e-2"
FULL_STEPS = " -snes_linesearch_type basic"


def _newton(preconditioner: str, options: str) -> Entrant:
    name = f"PETSc vinewtonrsls + {preconditioner}"
    return Entrant(name, "peers.petsc:newton", {"options": options + INEXACT}, system=True)


def _tao(kind: str, preconditioner: str, options: str) -> Entrant:
    # gpcg stalls short of the tolerance with inexact steps.
    settings = {"kind": kind, "options": options + INEXACT * (kind == "tron")}
    return Entrant(f"TAO {kind} + {preconditioner}", "peers.petsc:tao", settings, system=True)


QP = tuple(Entrant(name, f"peers.qp:{name.lower()}") for name in ("PIQP", "Clarabel", "OSQP"))
SICONOS = Entrant("Siconos PGS", "peers.siconos:gauss_seidel", system=True)
TRON_JACOBI = _tao("tron", "Jacobi", JACOBI)
# The likely winner goes first, since its time shortens the others' limit.
DIFFUSION = (
    _tao("tron", "BoomerAMG", BOOMERAMG),
    _tao("gpcg", "BoomerAMG", BOOMERAMG),
    _tao("tron", "ICC", ICC),
    _newton("BoomerAMG", BOOMERAMG + FULL_STEPS),
    *QP,
)
ELASTICITY = (
    TRON_JACOBI,
    _tao("gpcg", "Jacobi", JACOBI),
    _tao("tron", "ICC", ICC),
    _newton("GAMG", "-pc_type python" + FULL_STEPS),
    *QP,
)
# M is singular, so a reduced system may have no solution, and CG must be cut short.
PILE = (
    _newton("Jacobi", JACOBI + " -ksp_max_it 200"),
    _tao("tron", "ICC", ICC),
    _tao("gpcg", "Jacobi", JACOBI + INEXACT),
    SICONOS,
    *QP,
)

INSTANCES = {
    "obstacle-2d": Instance("obstacle-2d", 1000, 2, DIFFUSION),
    "torsion": Instance("torsion", 1000, 2, DIFFUSION),
    "irregular": Instance("irregular-obstacle", 500, 2, DIFFUSION),
    "obstacle-3d": Instance("obstacle-3d", 100, 3, (DIFFUSION[2], *DIFFUSION[:2], *DIFFUSION[3:])),
    "elastic": Instance("elastic-contact-3d", 47, 3, ELASTICITY),
    "small-pile": Instance("sphere-pile", 20, 3, PILE),
    "large-pile": Instance("sphere-pile", 33, 3),
}

DEFAULT = Entrant("sparsecp", "peers.entrant:ours")
INTERIOR, SMOOTHING = (
    Entrant(f"sparsecp {method}", "peers.entrant:ours", {"method": method, "linear_solver": "amg"})
    for method in ("interior", "smoothing")
)
YARDSTICK = Entrant("pyamg linear solve", "peers.entrant:linear_solve")

ROWS = (
    Row("2-D obstacle", "obstacle-2d", DEFAULT),
    Row("torsion", "torsion", DEFAULT),
    Row("2-D obstacle, irregular mesh, 100:1 jumps", "irregular", DEFAULT),
    Row("3-D obstacle", "obstacle-3d", DEFAULT),
    Row("2-D obstacle, `interior` with `amg`", "obstacle-2d", INTERIOR),
    Row("2-D obstacle, `smoothing` with `amg`", "obstacle-2d", SMOOTHING),
    Row("3-D elastic contact", "elastic", DEFAULT),
    Row("sphere pile", "small-pile", DEFAULT, yardstick=False),
    Row("large sphere pile", "large-pile", DEFAULT, yardstick=False),
)

# The name of the public contact problems, for --only.
PUBLIC = "public-contact"


def peer_limit(ours: float, finished: Iterable[float]) -> float:
    """The seconds that the next peer gets, from our time and those of the peers that have solved the problem."""
    return max(LEAST_LIMIT, min([PATIENCE * ours, *(MARGIN * seconds for seconds in finished)]))
