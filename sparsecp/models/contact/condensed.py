"""The local form, whose unknowns are the forces: gap = Wr + q, with W = NᵀK⁻¹N and q = NᵀK⁻¹load + gaps."""

import numpy as np

from sparsecp.models.built import OWN_LEEWAY
from sparsecp.models.contact.bodies import Bodies
from sparsecp.models.contact.problem import Builder, Contact, ContactModel
from sparsecp.problems.arrays import ROUNDING, Matrix, Vector, as_matrix, shaped_vector
from sparsecp.problems.model import Objection, marked, model_of

# Asymmetry up to this fraction of the largest entry comes from inverting and multiplying, not from the model.
ASYMMETRY = 1e-12
# Gaps below the first share of the motion without contact are noise. Up to the second, q keeps few of their digits.
NO_GAPS, BLURRED_GAPS = 1e-14, 1e-7
# Bodies that rest where they stood have no other length than that motion, so this share of it stands in.
AT_REST = 1e-5


class Compliance:
    """K⁻¹ as the contacts see it."""

    def __init__(self, inverse: Matrix, normals: Matrix) -> None:
        self.inverse, self.response = inverse, inverse @ normals
        W = normals.T @ self.response
        # Rounding leaves W slightly unsymmetric, which would keep it from the symmetric solvers.
        if W.nnz and abs(W - W.T).max() <= ASYMMETRY * abs(W).max():
            W = 0.5 * (W + W.T)
        self.W = as_matrix(W, "M")
        self.inverse_sizes, self.normal_sizes = abs(inverse), abs(normals).T.tocsr()


class Condensed(Contact):
    form = "condensed"

    def __init__(
        self, bodies: Bodies, load: Vector, gaps: Vector, build: Builder, compliance: Compliance
    ) -> None:
        super().__init__(bodies, load, gaps, build)
        self._compliance, self._unconstrained = compliance, compliance.inverse @ load
        self._terms = compliance.normal_sizes @ (compliance.inverse_sizes @ np.abs(load)) + np.abs(gaps)
        q = bodies.normals.T @ self._unconstrained + gaps
        self._assemble(compliance.W, np.where(np.abs(q) < ROUNDING * self._terms, 0.0, q), 0.0, np.inf)
        self._free_motion = self._terms.max(initial=0.0)
        real = np.abs(gaps[np.abs(gaps) > NO_GAPS * self._free_motion])
        self._typical_gap = float(np.quantile(real, 0.25, method="lower")) if real.size else 0.0

    def _blurs_gaps(self) -> bool:
        """Whether the bodies would move so far without contact that q has lost the gaps' digits."""
        return bool(0 < self._typical_gap < BLURRED_GAPS * self._free_motion)

    def displacements(self, x: Vector) -> Vector:
        if not self._same_equations():
            raise ValueError(
                "M or q was updated, and they do not tell the new load; use update(problem.replace(load=...)),"
                " or call from_contact again"
            )
        return self._unconstrained + self._compliance.response @ self.forces(x)

    def forces(self, x: Vector) -> Vector:
        return shaped_vector(x, "x", self.n)

    def gaps(self, x: Vector) -> Vector:
        return self.f(self.forces(x))


@model_of.register(Condensed)
class CondensedModel(ContactModel[Condensed]):
    def constant_terms(self) -> Vector | None:
        return self.problem._terms if self.problem._same_equations() else None

    def objection(self, x: Vector, y: Vector, tol: float) -> Objection | None:
        """q is the motion without contact, which may be far longer than any gap or any real motion."""
        problem = self.problem
        if not problem._same_equations():
            return None
        errors, length = np.abs(y - self.region.reaction(x, y)), problem._typical_gap
        if not length or problem._blurs_gaps():
            length = AT_REST * problem._free_motion
        if errors.max(initial=0.0) <= OWN_LEEWAY * tol * length:
            return None
        moved = problem._compliance.normal_sizes @ np.abs(problem.displacements(x))
        allowed = OWN_LEEWAY * tol * moved[(x > 0) | (y <= 0)].max(initial=length)
        if errors.max(initial=0.0) <= allowed:
            return None
        excesses = errors / np.maximum(
            allowed, ROUNDING * (self.ranks.magnitudes(problem.M)(x) + problem._terms)
        )
        worst = int(np.nan_to_num(excesses).argmax())
        if not excesses[worst] > 1:
            return None
        return Objection(f"the gap at contact {worst} is off by {errors[worst]:.1e}", excesses[worst])

    def name(self, row: int) -> str:
        return f"contact {row}"

    def contradiction(self, certificate: Vector, constraints_hold: bool) -> str:
        return self.overlap(marked(certificate))
