"""Which backends can run here, and how each becomes an engine."""

import importlib
from types import ModuleType

from linsolve.analysis.saddle import Saddle
from linsolve.analysis.structure import Structure
from linsolve.direct.refinement import Refined
from linsolve.engine import Engine, ForeignEngine
from linsolve.graphs.elimination import NodeSystem
from linsolve.graphs.preconditioners import Approximate, Assembled, Diagonal
from linsolve.iterative.constrained import ConstrainedAMG
from linsolve.names import BUILT_IN, factories
from linsolve.options import LinearOptions
from linsolve.protocol import Backend, BackendUnavailableError
from linsolve.stopwatch import loading

PRECONDITIONERS = {"jacobi": Diagonal, "approx-chol": Approximate}


def backends() -> dict[str, str | None]:
    """Every backend's name, with None if it can run here, and otherwise what to install."""
    return {name: unavailable(name) for name in (*BUILT_IN, *factories())}


def unavailable(name: str) -> str | None:
    with loading():
        return _module(name).unavailable() if name in BUILT_IN else None


def create(name: str, options: LinearOptions, structure: Structure) -> Engine:
    if name not in BUILT_IN:
        return engine_of(factories()[name]())
    if reason := unavailable(name):
        raise BackendUnavailableError(reason)
    if name in PRECONDITIONERS and structure.network:
        return NodeSystem(options, lambda _: PRECONDITIONERS[name]())
    if structure.network:
        return NodeSystem(options, lambda network: Assembled(network, _plain(name, options)))
    if name == ConstrainedAMG.name and (saddle := Saddle.of(structure)):
        return ConstrainedAMG(options, saddle)
    return _plain(name, options)


def _plain(name: str, options: LinearOptions) -> Engine:
    backend = getattr(_module(name), BUILT_IN[name].backend)(options)
    return (
        backend
        if isinstance(backend, Engine)
        else Refined(backend, getattr(backend, "takes_any_values", False))
    )


def engine_of(backend: Backend) -> Engine:
    """For a user's backend, whose analysis is of the pattern alone."""
    return (
        ForeignEngine(backend)
        if hasattr(backend, "set_diagonal")
        else Refined(backend, takes_any_values=True)
    )


def _module(name: str) -> ModuleType:
    return importlib.import_module(BUILT_IN[name].module)
