"""An LCP that was built from a model's own data."""

from sparsecp.problems.arrays import Matrix, Vector, as_bounds
from sparsecp.problems.problem import LCP

# A model's own tests allow this multiple of tol. They measure against less than the general one does.
OWN_LEEWAY = 100.0


class BuiltLCP(LCP):
    """M, q and the bounds are an internal form, which the model's readings rely on. Only `replace` changes them."""

    def _assemble(
        self, M: Matrix, q: Vector, lower: Vector | float, upper: Vector | float, modes: Vector | None = None
    ) -> None:
        """Take a checked M, which may be shared."""
        self.M, self.n, self.near_null_space = M, q.size, modes
        self._change(None, q)
        self.lower, self.upper = as_bounds(lower, upper, self.n)
        for vector in self.q, self.lower, self.upper:
            vector.flags.writeable = False
