"""An LCP that was built from a model's own data, and that knows whether it still stands for them."""

from typing import Any, Self

import numpy as np

from sparsecp.problems.arrays import Matrix, Vector, as_bounds
from sparsecp.problems.problem import LCP, Problem

# A model's own tests allow this multiple of tol. They measure against less than the general one does.
OWN_LEEWAY = 100.0


class BuiltLCP(LCP):
    """`Solver.update` may edit the internal form. A reading must then follow the edit, or refuse."""

    def _assemble(
        self, M: Matrix, q: Vector, lower: Vector | float, upper: Vector | float, modes: Vector | None = None
    ) -> None:
        """Take a checked M, which may be shared."""
        self.M, self.n, self.near_null_space = M, q.size, modes
        self._change(None, q)
        self.lower, self.upper = as_bounds(lower, upper, self.n)
        self._built = self.M, self.q.copy(), self.lower.copy(), self.upper.copy()

    def _same_equations(self) -> bool:
        return self.M is self._built[0] and np.array_equal(self.q, self._built[1])

    def _as_built(self) -> bool:
        return self._same_equations() and all(map(np.array_equal, (self.lower, self.upper), self._built[2:]))

    def replace(self, **changes: Any) -> Self:
        if not self._as_built():
            raise ValueError(
                "M, q or the bounds of this problem were updated, and replace would undo that;"
                " call it on the problem as it was built"
            )
        return Problem.replace(self, **changes)
