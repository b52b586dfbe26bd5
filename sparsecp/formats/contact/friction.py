"""A frictional contact problem from its parts as FCLIB and Siconos store them, or its normal part alone.

Each contact has `dimension` consecutive unknowns, the normal one first. With bilateral constraints, the local form is
u = Wr + Vλ + q and Vᵀr + Rλ + s = 0. The global form is Mv = Hr + Gλ + f, with u = Hᵀv + w and Gᵀv + b = 0.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sparsecp.models.contact.forms import as_stored, from_contact
from sparsecp.problems.arrays import Matrix, Vector, as_vector
from sparsecp.problems.friction import FrictionProblem, coefficients
from sparsecp.problems.problem import LCP, Problem
from sparsecp.text.source import Source

ROLLING = "only Coulomb friction is solved, and this file seems to hold rolling friction"


@dataclass(frozen=True)
class Contacts:
    """The contacts of a file. `frictionless` says that the user wants the friction `mu` left out."""

    source: Source
    dimension: int
    mu: Vector
    frictionless: bool

    def local_problem(
        self, W: Matrix, q: Vector, ties: tuple[Matrix, Matrix, Vector] | None = None
    ) -> Problem:
        """`ties` has V, R and s."""
        size = self._checked_size()
        self._check_shape("W", W, (size, size))
        q = as_vector(q, "q", size)
        if ties is not None:
            V, R, s = ties
            self._check_shape("V", V, (size, V.shape[1]))
            self._check_shape("R", R, (V.shape[1],) * 2)
            W, q = sp.block_array([[W, V], [V.T, R]], format="csr"), np.r_[q, as_vector(s, "s", V.shape[1])]
        if not self._rubs():
            return normal_part(W, q, self.mu.size, self.dimension)
        return FrictionProblem(W, q, self.mu.ravel(), self.dimension, ties=q.size - size)

    def global_problem(
        self, M: Matrix, H: Matrix, f: Vector, w: Vector, ties: tuple[Matrix, Vector] | None = None
    ) -> Problem:
        """`ties` has G and b."""
        size, dofs, (G, b) = self._checked_size(), M.shape[0], ties or (None, None)
        self._check_shape("M", M, (dofs, dofs))
        self._check_shape("H", H, (dofs, size))
        if G is not None:
            self._check_shape("G", G, (dofs, G.shape[1]))
            b = as_vector(b, "b", G.shape[1])
        f, w = as_vector(f, "f", dofs), as_vector(w, "w", size).reshape(-1, self.dimension)
        normals = H[:, :: self.dimension]
        if not self._rubs():
            return from_contact(M, f, normals, w[:, 0], ties=G, tie_gaps=b)
        tangents = H[:, np.flatnonzero(np.arange(size) % self.dimension)]
        arguments = {"K": M, "load": f, "normals": normals, "gaps": w, "ties": G, "tie_gaps": b}
        return as_stored(arguments | {"tangents": tangents, "friction": self.mu.ravel()})

    def _rubs(self) -> bool:
        """With no friction at any contact, the problem is its normal part."""
        return not self.frictionless and bool(self.mu.any())

    def _checked_size(self) -> int:
        if self.dimension not in (2, 3):
            raise self.source.error(f"the dimension must be 2 or 3, but is {self.dimension}")
        (as_vector if self.frictionless else coefficients)(self.mu, "mu", self.mu.size)
        return self.dimension * self.mu.size

    def _check_shape(self, name: str, matrix: Matrix, shape: tuple[int, int]) -> None:
        if matrix.shape != shape:
            raise self.source.error(
                f"{name} must have shape {shape} for {self.mu.size} contacts in {self.dimension} dimensions,"
                f" but has shape {matrix.shape}"
            )


def normal_part(W: Matrix, q: Vector, contacts: int, dimension: int) -> LCP:
    """The frictionless problem in the normal forces, and then those of any ties."""
    kept = np.concatenate([dimension * np.arange(contacts), np.arange(contacts * dimension, q.size)])
    return LCP(W[kept][:, kept], q[kept], np.where(np.arange(kept.size) < contacts, 0.0, -np.inf))


def without_friction(problem: FrictionProblem) -> Problem:
    if type(problem) is FrictionProblem:
        return normal_part(problem.M, problem.q, problem.mu.size, problem.dimension)
    return problem.replace(friction=None)
