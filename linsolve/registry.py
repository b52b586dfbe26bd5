"""Backends by name: the built-in ones, registered ones, and those of the entry-point group `linsolve.backends`."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

from linsolve.protocol import BackendUnavailableError
from linsolve.settings import chosen

if TYPE_CHECKING:
    from linsolve.options import LinearOptions

# Each module has a class that takes the options, and `unavailable()`, which says what is missing or None.
BUILT_IN = {
    "cholmod": ("linsolve.direct.cholmod", "Cholmod"),
    "superlu": ("linsolve.direct.superlu", "SuperLU"),
    "amg": ("linsolve.iterative.amg", "AMG"),
    "petsc": ("linsolve.petsc.backend", "Petsc"),
}

_registered: dict[str, Callable[[], Any]] = {}


def register(name: str, factory: Callable[[], Any]) -> None:
    """Make `name` usable wherever a linear solver is named. `factory()` returns a new backend."""
    if not isinstance(name, str) or not callable(factory):
        raise TypeError("register takes a name and a callable, such as a class, that returns a backend")
    if name.strip().lower() in ("auto", *BUILT_IN):
        raise ValueError(f"{name!r} is a built-in name; choose another")
    _registered[name] = factory


def backends() -> dict[str, str | None]:
    """Every backend's name, with None if it can run here, and otherwise what to install."""
    return {name: unavailable(name) for name in (*BUILT_IN, *_entry_points(), *_registered)}


def known_name(name: str) -> str:
    if name == "auto" or name in BUILT_IN:
        return name
    return chosen(name, ("auto", *BUILT_IN, *_entry_points(), *_registered), "linear solver")


def unavailable(name: str) -> str | None:
    return importlib.import_module(BUILT_IN[name][0]).unavailable() if name in BUILT_IN else None


def create(name: str, options: "LinearOptions") -> Any:
    if name not in BUILT_IN:
        return _registered[name]() if name in _registered else _entry_points()[name].load()()
    if reason := unavailable(name):
        raise BackendUnavailableError(reason)
    module, backend = BUILT_IN[name]
    return getattr(importlib.import_module(module), backend)(options)


@cache
def _entry_points() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="linsolve.backends")}
