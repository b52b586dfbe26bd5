"""The one way in which kernels are compiled. Importing this loads numba, so only large solves do."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numba

from linsolve.stopwatch import loading

P = ParamSpec("P")
R = TypeVar("R")


def inner(function: Callable[P, R]) -> Callable[P, R]:
    """For what kernels call: compiled without the interpreter lock, and cached where there is a place to write."""
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **settings)(function)
    except RuntimeError:
        return numba.njit(**settings)(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """For what Python calls, by position. The first call with some types compiles or loads it, as `loading`."""
    compiled: Any = inner(function)
    seen: set[tuple[object, ...]] = set()

    @wraps(function)
    def call(*arguments: P.args, **_: P.kwargs) -> R:
        kinds = tuple(map(_kind, arguments))
        if kinds not in seen:
            with loading(certain=True):
                compiled.compile(tuple(map(numba.typeof, arguments)))
            seen.add(kinds)
        return compiled(*arguments)

    return call


def _kind(argument: object) -> object:
    return (
        tuple(map(_kind, argument))
        if isinstance(argument, tuple)
        else getattr(argument, "dtype", type(argument))
    )
