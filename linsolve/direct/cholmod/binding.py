"""What the backend asks of a binding of CHOLMOD, and which one is installed."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Protocol

from linsolve.protocol import Matrix, Vector

# In the order of preference. Each module has `unavailable()`, and a class `Factor`.
BINDINGS = {"scikit-sparse": "linsolve.direct.cholmod.scikit", "cvxopt": "linsolve.direct.cholmod.wheels"}

INSTALL = (
    "This needs no compiler: pip install cvxopt pymetis (the extra 'cvxopt'). "
    "Or choose the linear solver superlu, which needs nothing."
)


class Factor(Protocol):
    """The analysis of a symmetric pattern, and then its factors. Failures are `LinearSolverError`s."""

    threaded: bool  # whether its BLAS may use several cores

    def order(self) -> Vector: ...

    def factorize(self, matrix: Matrix) -> None:
        """Its entries must lie within the pattern."""

    def solve(self, b: Vector) -> Vector: ...

    def nonzeros(self) -> int | None:
        """None if they are costly to find out."""


# Takes the pattern, whether the factor must be the simplicial LDLᵀ, and whether it may need long indices.
Analysis = Callable[[Matrix, bool, bool], Factor]


@cache
def lacks() -> dict[str, str | None]:
    """What each binding lacks, up to the first that lacks nothing."""
    found: dict[str, str | None] = {}
    for name, module in BINDINGS.items():
        found[name] = importlib.import_module(module).unavailable()
        if found[name] is None:
            break
    return found


def installed() -> tuple[str, Analysis]:
    name = list(lacks())[-1]
    return name, importlib.import_module(BINDINGS[name]).Factor
