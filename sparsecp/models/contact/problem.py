"""Frictionless contact: Ku = load + Nr and gap = Nᵀu + gaps, with 0 ≤ gap ⟂ r ≥ 0. What its forms share."""

from typing import Any, Protocol, Self, TypeVar, cast

from sparsecp.models.built import BuiltLCP
from sparsecp.models.contact.bodies import Bodies
from sparsecp.problems.arrays import Vector
from sparsecp.problems.model import Model, listed


class Contact(BuiltLCP):
    """The LCP that `from_contact` returns. `form` is "condensed", "bounds" or "mixed"."""

    form: str

    def __init__(self, bodies: Bodies, load: Vector, gaps: Vector, build: "Builder") -> None:
        self._bodies, self._load, self._gaps, self._build = bodies, load, gaps, build

    def displacements(self, x: Vector) -> Vector:
        """u, one number for each dof. With a mass matrix these are velocities."""
        raise NotImplementedError

    def forces(self, x: Vector) -> Vector:
        """r, one number for each contact. With a mass matrix these are impulses."""
        raise NotImplementedError

    def gaps(self, x: Vector) -> Vector:
        """normalsᵀu + gaps, one number for each contact."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Any]:
        return self._bodies.arguments() | {"load": self._load, "gaps": self._gaps, "form": self._build.form}

    def _rebuilt(self, arguments: dict[str, Any], changed: set[str]) -> Self:
        return cast(Self, self._build.again(arguments, changed))

    def __repr__(self) -> str:
        return f"Contact(form={self.form!r}, n={self.n}, nonzeros={self.M.nnz})"


class Builder(Protocol):
    """Chooses the form for a load and gaps, and keeps what does not depend on them."""

    form: str  # as the user asked for it

    def again(self, arguments: dict[str, Any], changed: set[str]) -> Contact: ...


C = TypeVar("C", bound=Contact)


class ContactModel(Model[C]):
    def arrays(self, x: Vector) -> dict[str, Vector]:
        problem = self.problem
        return {
            "displacements": problem.displacements(x),
            "forces": problem.forces(x),
            "gaps": problem.gaps(x),
        }

    def overlap(self, contacts: list[int]) -> str:
        names = listed("contact {}".format, contacts)
        return f"The model is infeasible: no displacement removes the overlap at {names}."
