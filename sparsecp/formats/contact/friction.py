"""Take the normal part of a frictional contact problem, as FCLIB and Siconos store it.

Each contact has `dimension` consecutive unknowns, the normal one first. The local form is u = Wr + q.
The global form is Mv = Hr + f with u = Hᵀv + w.
"""

from dataclasses import dataclass

from sparsecp.models.contact.forms import from_contact
from sparsecp.problems.arrays import Matrix, Vector, as_vector
from sparsecp.problems.problem import LCP, Problem
from sparsecp.text.source import Source


@dataclass(frozen=True)
class Contacts:
    """The contacts of a file. `frictionless` says that the user wants the friction `mu` left out."""

    source: Source
    dimension: int
    mu: Vector
    frictionless: bool

    def local_problem(self, W: Matrix, q: Vector) -> Problem:
        """The frictionless LCP in the normal forces."""
        size = self._checked_size()
        self._check_shape("W", W, (size, size))
        normal = slice(None, None, self.dimension)
        return LCP(W[normal][:, normal], as_vector(q, "q", size)[normal])

    def global_problem(self, M: Matrix, H: Matrix, f: Vector, w: Vector) -> Problem:
        """The frictionless contact model."""
        size, dofs = self._checked_size(), M.shape[0]
        self._check_shape("M", M, (dofs, dofs))
        self._check_shape("H", H, (dofs, size))
        normal = slice(None, None, self.dimension)
        return from_contact(M, as_vector(f, "f", dofs), H[:, normal], as_vector(w, "w", size)[normal])

    def _checked_size(self) -> int:
        if self.dimension not in (2, 3):
            raise self.source.error(f"the dimension must be 2 or 3, but is {self.dimension}")
        mu = as_vector(self.mu, "mu", self.mu.size)
        if mu.any() and not self.frictionless:
            raise self.source.error(
                f"it has friction (mu up to {mu.max():g}), which is not modelled;"
                " to solve the normal part alone, pass --frictionless (frictionless=True)"
            )
        return self.dimension * mu.size

    def _check_shape(self, name: str, matrix: Matrix, shape: tuple[int, int]) -> None:
        if matrix.shape != shape:
            raise self.source.error(
                f"{name} must have shape {shape} for {self.mu.size} contacts in {self.dimension} dimensions,"
                f" but has shape {matrix.shape}"
            )
