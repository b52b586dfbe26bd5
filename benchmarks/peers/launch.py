"""Start an entrant in the Python that has it, under MPI where asked."""

import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from harness.isolation import Record, outcome
from harness.tables import cores

from peers.contest import Entrant

SYSTEM_PYTHON = "/usr/bin/python3"
# A peer's warm-up only loads libraries, so the smallest problem of the gallery will do.
WARM_UP_SIZE = 4


@dataclass(frozen=True)
class Launcher:
    """`system_python` has petsc4py and Siconos. `memory_limit` is in bytes, for all ranks together."""

    system_python: str
    petsc_ranks: int
    repeats: int
    memory_limit: float | None = None

    def run(self, entrant: Entrant, file: Path, warm_up: Path, limit: float) -> Record:
        """Time the entrant on a saved `PlainProblem`, after an untimed solve of another."""
        python, env = [sys.executable], {}
        if entrant.system:
            python, env = [self.system_python], _system_environment()
        if entrant.solver.startswith("peers.petsc") and self.petsc_ranks > 1:
            python = ["mpiexec", "-n", str(self.petsc_ranks), *python]
            threads = str(max(1, cores() // self.petsc_ranks))
            env |= {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
        return outcome(
            "peers.entrant:compete",
            python=python,
            env=env,
            memory_limit=self.memory_limit,
            solver=entrant.solver,
            settings=entrant.settings,
            file=str(file),
            warm_up=str(warm_up),
            limit=limit,
            repeats=self.repeats,
        )


def _system_environment() -> dict[str, str]:
    """Debian's petsc4py is found through PETSC_DIR."""
    builds = sorted(Path("/usr/lib/petscdir").glob("*/*-real"))
    return {"PETSC_DIR": str(builds[-1])} if builds and "PETSC_DIR" not in os.environ else {}


def versions(system_python: str) -> dict[str, str]:
    """The version of each peer that is installed."""
    found = {}
    queries = {
        "PETSc": [system_python, "-c", "import petsc4py; print(petsc4py.__version__)"],
        "Siconos": ["dpkg-query", "-W", "-f=${source:Upstream-Version}", "python3-siconos"],  # its own says 0
    }
    for name, command in queries.items():
        with suppress(OSError, subprocess.CalledProcessError):
            env = os.environ | _system_environment()
            found[name] = subprocess.check_output(
                command, env=env, stderr=subprocess.DEVNULL, text=True
            ).strip()
    for name in ("PIQP", "Clarabel", "OSQP"):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
