"""What the solver asks of the uncondensed forms: whether the forces balance, and what holds each body."""

import numpy as np

from sparsecp.models.built import OWN_LEEWAY
from sparsecp.models.constraints import ConstrainedModel, Constraints
from sparsecp.models.contact.motions import ASSEMBLED, LARGEST_FACTORIZED, ROUNDINGS, UNFELT
from sparsecp.models.contact.problem import ContactModel
from sparsecp.models.contact.uncondensed import Uncondensed
from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.problems.model import Objection, model_of

# The share of a body's forces that the rounding of K may carry: without a word, and at all if it pulls the wrong way.
CARRIED_SILENTLY, CARRIED_WRONGLY = 1e-4, 0.1
HELD_BY_ROUNDING = (
    "A stiffness as small as the rounding of K carries {} of the load on {}."
    " If that body is not held there, give K with more digits."
)


@model_of.register(Uncondensed)
class UncondensedModel(ConstrainedModel[Uncondensed], ContactModel[Uncondensed]):
    @property
    def constraints(self) -> Constraints:
        return self.problem._constraints

    def constant_terms(self) -> Vector | None:
        return self.problem._terms

    def objection(self, x: Vector, y: Vector, tol: float) -> Objection | None:
        if objection := self._imbalance(x, y, tol):
            return objection
        shares, motions = self._carried_by_rounding(x, y), self.problem._bodies.motions
        wrong = (shares > CARRIED_WRONGLY) & (motions.stiffness < 0)
        if not wrong.any():
            return None
        return Objection(
            f"nothing holds {self._body(wrong)} except a negative stiffness, which is the rounding of K",
            remedy="Give K with more digits.",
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
        # Beside a true 0, only the rounding of a rounding is left.
        rounding += ROUNDING**2 * magnitudes(np.abs(x[:dofs]).max() * ~self.constraint_rows())[:dofs]
        allowed = np.maximum(OWN_LEEWAY * tol * (weights * acting).max(), (weights * rounding).max())
        excesses = weights * errors / allowed
        worst = int(excesses.argmax())
        if not excesses[worst] > 1:
            return None
        return Objection(
            f"the forces at {self.name(worst)} are out of balance by {errors[worst]:.1e}", excesses[worst]
        )

    def _pushes(self, x: Vector, y: Vector) -> Vector:
        """The forces of the contacts and ties on the dofs."""
        return self.problem._bodies.directions @ self.constraints.multipliers(self.problem, x, y)

    def _carried_by_rounding(self, x: Vector, y: Vector) -> Vector:
        """For each free motion, the share of the forces along it that do not cancel."""
        problem, motions = self.problem, self.problem._bodies.motions
        if not motions.stiffness.size:
            return np.zeros(motions.stiffness.size)
        load, pushes = problem._loading.load, self._pushes(x, y)
        net = np.asarray((motions.scales * (load + pushes)) @ motions.scaled)
        terms, in_body = np.zeros(pushes.size), motions.bodies
        np.maximum.at(
            terms, in_body, (motions.scales * (np.abs(load) + np.abs(pushes))) @ abs(motions.scaled)
        )
        moved = np.asarray((problem.displacements(x) / motions.scales) @ motions.scaled)
        real = np.abs(motions.stiffness) > ASSEMBLED  # any less, and the solver's own rounding is as large
        real &= ~problem._bodies.held_by_ties
        carried = np.minimum(np.abs(net), np.abs(motions.stiffness * moved))
        shares = np.where(real & (terms[in_body] > 0), 2 * carried / (terms[in_body] + carried), 0.0)
        return np.maximum(shares, self._carried_in_sliding(x, y, real * moved, carried))

    def _carried_in_sliding(self, x: Vector, y: Vector, moved: Vector, carried: Vector) -> Vector | float:
        """The same share, of the forces along the way that a body has slid. Without friction there are none."""
        return 0.0

    def _moved_rigidly(self, x: Vector, y: Vector) -> Vector:
        """The dofs of the large bodies that carry their load by no more than the rounding of K, as x moves them."""
        problem, bodies = self.problem, self.problem._bodies
        unsearched = bodies.modes is None and bodies.free.sum() > LARGEST_FACTORIZED
        if not (unsearched and bodies.precision > ASSEMBLED):
            return np.zeros(0, dtype=int)
        u, load, pushes = problem.displacements(x), problem._loading.load, self._pushes(x, y)
        parts = u * (load + pushes), np.abs(u) * (np.abs(load) + np.abs(pushes)), u * u * bodies.K.diagonal()
        work, terms, stiffest = (np.abs(np.bincount(bodies.assemblies, part)) for part in parts)
        rigid = (work > CARRIED_WRONGLY * terms) & (work <= ROUNDINGS * bodies.precision * stiffest)
        rigid[bodies.assemblies[problem._loading.imposed != 0]] = False  # their supports move them
        return np.flatnonzero(rigid[bodies.assemblies])

    def cautions(self, x: Vector, y: Vector) -> list[str]:
        problem, motions = self.problem, self.problem._bodies.motions
        shares = self._carried_by_rounding(x, y)
        if shares.max(initial=0.0) > CARRIED_SILENTLY:
            share = format(shares.max(), ".1%" if shares.max() >= 0.01 else ".2%")
            return [HELD_BY_ROUNDING.format(share, self._body(shares == shares.max()))]
        if (rigid := self._moved_rigidly(x, y)).size:
            return [HELD_BY_ROUNDING.format("much", f"the body with {problem._bodies.names(rigid)}")]
        if not motions.stiffness.size:
            return []
        bodies, weights = problem._bodies, motions.drift(*self.holding(x, y))
        if weights is None:
            return []
        holders = "stiffness nor contact nor a tie" if bodies.is_tie.any() else "stiffness nor contact"
        return [
            f"Neither {holders} holds {self._body(weights)} in some direction, so it can drift freely:"
            " the displacements are one answer of many. Clamp a dof to single one out."
        ]

    def holding(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Masks of the constraints that hold both ways, and of those that are closed."""
        problem, bodies, constraints = self.problem, self.problem._bodies, self.constraints
        forces, gaps = constraints.multipliers(problem, x, y), constraints.slacks(x)
        lengths = abs(bodies.directions).T @ np.abs(problem.displacements(x))
        lengths += np.abs(problem._loading.offsets)
        return (forces > 0) | bodies.is_tie, gaps <= UNFELT * lengths

    def _body(self, weights: Vector) -> str:
        bodies = self.problem._bodies
        return f"the body with {bodies.names(bodies.motions.dofs(1.0 * weights))}"

    def name(self, row: int) -> str:
        bodies, constraints = self.problem._bodies, self.constraints
        return bodies.name(row) if row < constraints.variables else bodies.constraint(constraints.row_of(row))

    def contradiction(self, certificate: Vector, constraints_hold: bool) -> str:
        sizes = np.abs(self.problem._axes.outward(certificate[: self.constraints.variables]))
        if not sizes.any():
            return self.conflict(self.constraints.conflicting(certificate)[0])
        names = self.problem._bodies.names(np.flatnonzero(sizes > ROUNDING * sizes.max()))
        holder = "contact or tie" if self.problem._bodies.is_tie.any() else "contact"
        return f"There is no equilibrium: the load moves {names} without end, and no {holder} stops that."
