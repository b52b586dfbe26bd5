"""The forms whose unknowns are v = Qᵀu, and then the forces of those contacts that are not bounds on v."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from linsolve import LinearSolver, LinearSolverError
from linsolve.sparse.matrices import row_of_entries
from sparsecp.models.constraints import Constraints, checked_unknowns
from sparsecp.models.contact.bodies import Bodies
from sparsecp.models.contact.problem import Builder, Contact
from sparsecp.models.contact.rotation import align_with_axes
from sparsecp.problems.arrays import ROUNDING, Matrix, Vector, as_matrix

# A solve with a singular K leaves a relative residual near 1; an ill-conditioned K stays well below this.
LARGEST_RESIDUAL = 1e-6


class Axes:
    """The rotation Q, and the matrices in its terms. Without `absorb`, no contact becomes a bound."""

    def __init__(self, bodies: Bodies, absorb: bool) -> None:
        self._bodies, self.absorb, A = bodies, absorb, sp.csr_array(bodies.normals.T)
        self.Q, self.A = align_with_axes(A) if absorb else (None, A)
        self._last: tuple[Constraints, Matrix, Vector | None] | None = None

    def inward(self, vector: Vector) -> Vector:
        """Qᵀ · vector. What cancels to rounding is 0: a load along a normal has no part across it."""
        if self.Q is None:
            return vector
        turned = self.Q.T @ vector
        return np.where(np.abs(turned) > ROUNDING * self.terms(vector), turned, 0.0)

    def terms(self, vector: Vector) -> Vector:
        """The size of what Qᵀ sums in each entry."""
        return np.abs(vector) if self.Q is None else self._touched @ np.abs(vector)

    @cached_property
    def _touched(self) -> Matrix:
        assert self.Q is not None
        return abs(self.Q).T.tocsr()

    def _stiffness(self) -> Matrix:
        K, Q = self._bodies.K, self.Q
        if Q is None:
            return K
        turned, roots = as_matrix(Q.T.tocsr() @ K @ Q, "K"), self.terms(np.sqrt(np.abs(K.diagonal())))
        turned.data[
            np.abs(turned.data) <= ROUNDING * roots[row_of_entries(turned)] * roots[turned.indices]
        ] = 0.0
        turned.eliminate_zeros()
        return turned

    def outward(self, v: Vector) -> Vector:
        return v if self.Q is None else self.Q @ v

    def matrix(self, constraints: Constraints) -> tuple[Matrix, Vector | None]:
        """M and its near null space; the same objects as last time, if the same contacts are bounds."""
        last = self._last
        if last is None or not constraints.same_matrix(last[0]):
            M, modes = constraints.matrix(self._stiffness()), self._bodies.modes
            if modes is not None:
                modes = np.pad(self.inward(modes), ((0, M.shape[0] - len(modes)), (0, 0)))
            last = self._last = constraints, M, modes
        return last[1:]


class Uncondensed(Contact):
    def __init__(self, bodies: Bodies, load: Vector, gaps: Vector, build: Builder, axes: Axes) -> None:
        super().__init__(bodies, load, gaps, build)
        self._axes, reach = axes, np.where(bodies.free, np.inf, 0.0)
        constraints = self._constraints = Constraints(
            axes.A, (-gaps, np.full(gaps.size, np.inf)), (-reach, reach), absorb=axes.absorb
        )
        M, modes = axes.matrix(constraints)
        self._assemble(
            M, constraints.constants(-axes.inward(load)), constraints.lower, constraints.upper, modes
        )
        self._terms = None if axes.Q is None else np.abs(constraints.constants(axes.terms(load)))
        self.form = "bounds" if axes.absorb and self.n == load.size else "mixed"

    def _checked(self, x: Vector) -> Vector:
        x, bodies = checked_unknowns(self, self._constraints, x, "x"), self._bodies
        touched = np.flatnonzero(~bodies.free & (np.diff(bodies.given_normals.indptr) > 0))
        for dof in touched[(self.lower[touched] != 0) | (self.upper[touched] != 0)]:
            raise ValueError(
                f"the bounds of the clamped {bodies.name(dof)} were updated, but its contacts do not follow it;"
                " use update(problem.replace(...)) with the load and gaps that its motion causes"
            )
        return x

    def displacements(self, x: Vector) -> Vector:
        return self._axes.outward(self._checked(x)[: self._load.size])

    def forces(self, x: Vector) -> Vector:
        return self._constraints.multipliers(self, self._checked(x))

    def gaps(self, x: Vector) -> Vector:
        return self._constraints.slacks(self, self._checked(x))

    def objective(self, x: Vector) -> float | None:  # type: ignore[override]
        """½rᵀWr + qᵀr, at the cost of one linear solve with K. None where K is singular: there is no W."""
        # This is r·gap under half the forces. A difference of two energies would lose a small value.
        r, dofs = self.forces(x), self._load.size
        if not r.any():
            return 0.0
        free, half = np.flatnonzero(self._bodies.free), self._checked(x)
        half[free], half[dofs:] = 0.0, half[dofs:] / 2
        on_bounds = self._constraints.on_bounds(r) @ self._axes.A
        modes = None if self.near_null_space is None else self.near_null_space[free]
        v = _solve(self.M[free][:, free], (on_bounds / 2 - self.f(half)[:dofs])[free], modes)
        if v is None:
            return None
        half[free] = v
        return float(r[r != 0] @ self.gaps(half)[r != 0])


def _solve(K: Matrix, b: Vector, modes: Vector | None) -> Vector | None:
    """K⁻¹b, or None where there is no such vector."""
    solver = LinearSolver(near_null_space=modes)
    try:
        solver.set_matrix(K)
        solver.factorize()
        solution = solver.solve(b)
    except LinearSolverError:
        return None
    return solution.x if solution.residual <= LARGEST_RESIDUAL else None
