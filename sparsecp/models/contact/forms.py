"""`from_contact`, and the choice among the forms of a contact problem."""

from functools import cached_property
from typing import Any

from sparsecp.models.contact.bodies import Bodies, checked_bodies
from sparsecp.models.contact.condensation import SMALL_MODEL, inverse_on_free_dofs
from sparsecp.models.contact.condensed import Compliance, Condensed
from sparsecp.models.contact.loading import checked_loading
from sparsecp.models.contact.problem import Contact
from sparsecp.models.contact.uncondensed import Axes, Uncondensed
from sparsecp.problems.model import listed

FORMS = ("auto", "condensed", "bounds", "mixed")
# A body that floats has a condition number near 1e16; this leaves room for rounding in its assembly.
LARGEST_CONDITION = 1e12
# `auto` condenses only while the inverse keeps eight digits, and one of those that K came with.
AUTO_CONDITION, DIGIT = 1e8, 0.1


def from_contact(
    K: Any,
    load: Any,
    normals: Any,
    gaps: Any,
    *,
    coordinates: Any = None,
    clamped: Any = None,
    prescribed: Any = None,
    ties: Any = None,
    form: str = "auto",
) -> Contact:
    """Frictionless contact: Ku = load + normals @ r, with 0 ≤ normalsᵀu + gaps ⟂ r ≥ 0.

    Parameters
    ----------
    K : sparse or dense dofs×dofs matrix
        Stiffness or mass. One triangle alone is mirrored, with a warning.
    load : a number, or one for each dof
    normals : sparse or dense dofs×contacts matrix
        Column j is the direction in which contact j pushes.
    gaps : a number, or one for each contact
        The gaps at u = 0, negative where the bodies overlap.
    coordinates : nodes×d array, optional
        Node i owns dofs d·i to d·i + d − 1. Gives algebraic multigrid the rigid-body modes.
    clamped : indices or a boolean mask, optional
        Dofs held at zero, or where `prescribed` says.
    prescribed : a number, one for each dof, or one for each clamped dof, optional
        The displacements of the clamped dofs. One for each dof must be 0 at the others. One for each clamped
        dof follows the order of the indices in `clamped`, or that of the dofs for a mask.
    ties : sparse or dense dofs×ties matrix, optional
        Holds tiesᵀu = 0, by forces of either sign along its columns. Ties may be redundant, and touch clamped dofs.
    form : "auto", "condensed", "bounds" or "mixed"
        The unknowns: the forces, the displacements, or both. "auto" takes the first that suits the model.

    Returns
    -------
    An `LCP` whose methods `displacements`, `forces`, `gaps` and `objective` take `result.x`.
    """
    return Forms(checked_bodies(K, normals, coordinates, clamped, ties), form).problem(load, gaps, prescribed)


class Forms:
    """Chooses the form for a `Loading`, and keeps what does not depend on it."""

    def __init__(self, bodies: Bodies, form: str) -> None:
        if form not in FORMS:
            raise ValueError(f"form must be one of {', '.join(FORMS)}, not {form!r}")
        self._bodies, self.form = bodies, form

    @cached_property
    def _compliance(self) -> Compliance | None:
        bodies = self._bodies
        condition = (
            min(AUTO_CONDITION, DIGIT / bodies.precision) if self.form == "auto" else LARGEST_CONDITION
        )
        inverse = inverse_on_free_dofs(bodies.K, bodies.directions, bodies.free, condition)
        return None if inverse is None else Compliance(inverse, bodies)

    @cached_property
    def _axes(self) -> Axes:
        return Axes(self._bodies, absorb=self.form != "mixed")

    def problem(self, load: Any, gaps: Any, prescribed: Any) -> Contact:
        bodies, form = self._bodies, self.form
        given = bodies, checked_loading(bodies, load, gaps, prescribed), self
        # In a soft body, K⁻¹ would blur a slight contradiction among ties into huge forces that cancel.
        wanted = form == "condensed" or (form == "auto" and not bodies.is_tie.any())
        if wanted and self._compliance is not None:
            condensed = Condensed(*given, self._compliance)
            if form == "condensed" or not (condensed._blurs_gaps() and bodies.free.size <= SMALL_MODEL):
                return condensed
        if form == "condensed":
            raise ValueError(
                "form='condensed' needs a small or block-diagonal K that is not singular"
                + (", even without the ties" if bodies.is_tie.any() else "")
            )
        problem = Uncondensed(*given, self._axes)
        if form == "bounds" and problem.form != form:
            raise ValueError(_why_no_bounds(problem))
        return problem

    def again(self, arguments: dict[str, Any], changed: set[str]) -> Contact:
        forms = self
        if changed - {"load", "gaps", "prescribed"}:
            parts = {name: arguments[name] for name in self._bodies.arguments()}
            forms = Forms(checked_bodies(**parts, same_stiffness="K" not in changed), arguments["form"])
        return forms.problem(arguments["load"], arguments["gaps"], arguments["prescribed"])


def _why_no_bounds(problem: Uncondensed) -> str:
    bodies, constraints = problem._bodies, problem._constraints
    names = listed(bodies.constraint, map(constraints.row_of, range(constraints.variables, problem.n)))
    needs = (
        "contacts and ties that can all be met. A tie must touch one unclamped dof, and a contact one,"
        " or a few that nothing else touches"
        if bodies.is_tie.any()
        else "contacts that can all be met, and that each touch one dof, or a few dofs that no other contact touches"
    )
    return f"form='bounds' needs {needs}. That fails for {names}; use form='auto'"
