"""The forms whose unknowns are v = Qᵀu, and then the forces of those contacts that are not bounds on v."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from linsolve import LinearSolver, LinearSolverError
from linsolve.sparse.matrices import row_of_entries
from sparsecp.models.built import OWN_LEEWAY
from sparsecp.models.constraints import ConstrainedModel, Constraints, checked_unknowns
from sparsecp.models.contact.bodies import Bodies
from sparsecp.models.contact.motions import ASSEMBLED, UNFELT
from sparsecp.models.contact.problem import Builder, Contact, ContactModel
from sparsecp.models.contact.rotation import align_with_axes
from sparsecp.problems.arrays import ROUNDING, Matrix, Vector, as_matrix
from sparsecp.problems.model import Objection, model_of

# A solve with a singular K leaves a relative residual near 1; an ill-conditioned K stays well below this.
LARGEST_RESIDUAL = 1e-6
# The share of a body's forces that the rounding of K may carry: without a word, and at all if it pulls the wrong way.
CARRIED_SILENTLY, CARRIED_WRONGLY = 1e-4, 0.1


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


@model_of.register(Uncondensed)
class UncondensedModel(ConstrainedModel[Uncondensed], ContactModel[Uncondensed]):
    @property
    def constraints(self) -> Constraints:
        return self.problem._constraints

    def constant_terms(self) -> Vector | None:
        terms = self.problem._terms
        return terms if terms is not None and self.problem._same_equations() else None

    def objection(self, x: Vector, y: Vector, tol: float) -> Objection | None:
        if objection := self._imbalance(x, y, tol):
            return objection
        shares, motions = self._carried_by_rounding(x, y), self.problem._bodies.motions
        wrong = (shares > CARRIED_WRONGLY) & (motions.stiffness < 0)
        if not wrong.any():
            return None
        return Objection(
            f"nothing holds {self._body(wrong)} except a negative stiffness, which is the rounding of K"
        )

    def _imbalance(self, x: Vector, y: Vector, tol: float) -> Objection | None:
        """Against the forces that really act. The terms of Ku are far larger in a body that is pushed or bent."""
        problem, dofs = self.problem, self.constraints.variables
        weights = np.abs(problem.M.diagonal()[:dofs])
        weights = np.divide(1, np.sqrt(weights), out=np.zeros(dofs), where=weights > 0)
        reactions = self.region.reaction(x, y)[:dofs]
        errors, acting = np.abs(y[:dofs] - reactions), np.maximum(np.abs(problem.q[:dofs]), np.abs(reactions))
        if (weights * errors).max(initial=0.0) <= OWN_LEEWAY * tol * (weights * acting).max(initial=0.0):
            return None
        magnitudes = self.ranks.magnitudes(problem.M)
        acting = np.maximum(acting, magnitudes(np.abs(x) * self.constraint_rows())[:dofs])
        rounding = ROUNDING * (magnitudes(np.abs(x)) + np.abs(problem.q))[:dofs]
        rounding += (
            ROUNDING**2 * magnitudes(np.abs(x[:dofs]).max() * ~self.constraint_rows())[:dofs]
        )  # beside a true 0
        allowed = np.maximum(OWN_LEEWAY * tol * (weights * acting).max(), (weights * rounding).max())
        excesses = weights * errors / allowed
        worst = int(excesses.argmax())
        if not excesses[worst] > 1:
            return None
        return Objection(
            f"the forces at {self.name(worst)} are out of balance by {errors[worst]:.1e}", excesses[worst]
        )

    def _carried_by_rounding(self, x: Vector, y: Vector) -> Vector:
        """For each free motion, the share of the forces along it that do not cancel."""
        problem, motions = self.problem, self.problem._bodies.motions
        if not (motions.stiffness.size and problem._as_built()):
            return np.zeros(motions.stiffness.size)
        pushes = problem._bodies.normals @ self.constraints.multipliers(problem, x, y)
        net = (motions.scales * (problem._load + pushes)) @ motions.scaled
        terms = (motions.scales * (np.abs(problem._load) + np.abs(pushes))) @ abs(motions.scaled)
        moved = (problem.displacements(x) / motions.scales) @ motions.scaled
        real = np.abs(motions.stiffness) > ASSEMBLED  # any less, and the solver's own rounding is as large
        carried = np.minimum(np.abs(net), np.abs(motions.stiffness * moved))
        return np.where(real & (terms > 0), carried / terms.max(), 0.0)

    def cautions(self, x: Vector, y: Vector) -> list[str]:
        problem, motions = self.problem, self.problem._bodies.motions
        if not motions.stiffness.size or problem.M is not problem._built[0] or not self._same_supports():
            return []
        shares = self._carried_by_rounding(x, y)
        if shares.max() > CARRIED_SILENTLY:
            return [
                f"A stiffness no larger than the rounding of K carries {shares.max():.1%} of the forces on"
                f" {self._body(shares == shares.max())}. If that body should float, give K with more digits."
            ]
        forces, gaps = problem.forces(x), problem.gaps(x)
        lengths = abs(problem._bodies.normals).T @ np.abs(problem.displacements(x)) + np.abs(problem._gaps)
        weights = motions.drift(forces > 0, gaps <= UNFELT * lengths)
        if weights is None:
            return []
        return [
            f"Neither stiffness nor contact holds {self._body(weights)} in some direction, so it can drift freely:"
            " the displacements are one answer of many. Clamp a dof to single one out."
        ]

    def _same_supports(self) -> bool:
        problem, built = self.problem, self.constraints
        pairs = (problem.lower, built.lower), (problem.upper, built.upper)
        clamped = np.flatnonzero(~problem._bodies.free)
        alike = all(np.array_equal(np.isfinite(a), np.isfinite(b)) and not a[clamped].any() for a, b in pairs)
        return alike and built.keeps_signs(problem)

    def _body(self, weights: Vector) -> str:
        bodies = self.problem._bodies
        return f"the body with {bodies.names(bodies.motions.dofs(1.0 * weights))}"

    def name(self, row: int) -> str:
        constraints = self.constraints
        return (
            self.problem._bodies.name(row)
            if row < constraints.variables
            else f"contact {constraints.row_of(row)}"
        )

    def contradiction(self, certificate: Vector, constraints_hold: bool) -> str:
        sizes = np.abs(self.problem._axes.outward(certificate[: self.constraints.variables]))
        if not sizes.any():
            return self.overlap(self.constraints.conflicting(certificate)[0])
        names = self.problem._bodies.names(np.flatnonzero(sizes > ROUNDING * sizes.max()))
        return f"There is no equilibrium: the load moves {names} without end, and no contact stops that."
