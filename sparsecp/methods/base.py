"""What the loop asks of a method: start, and step."""

from dataclasses import dataclass
from typing import Any, Generic, Self, TypeAlias, TypeVar

from sparsecp.options import Options
from sparsecp.preparation.scaled import ScaledProblem
from sparsecp.problems.arrays import Vector
from sparsecp.problems.model import model_of
from sparsecp.problems.problem import LCP, Problem


class Stalled(Exception):
    """The method can make no more progress. The message says why."""


@dataclass(frozen=True, eq=False)
class Point:
    x: Vector
    y: Vector  # f(x)
    merit: float  # what the method drives to zero
    step: float  # the length of the step that led here


P = TypeVar("P", bound=Point)


class Method(Generic[P]):
    name: str
    linear_only = False
    # The loop gives up after this many steps that do not lower the merit by this factor; None leaves it to the method.
    patience: int | None = 25
    least_gain = 2.0
    # Whether the loop may end the path early with active-set steps.
    finished_by_active_set = True
    # False for a method that scales each of its systems itself, and so is not stopped when the units misfit.
    minds_units = True
    # False for a method with algebra of its own. It does not run after a backend that the user named has failed.
    uses_linear_solver = True

    def __init__(self, scaled: ScaledProblem) -> None:
        self.scaled, self.ranks = scaled, scaled.ranks

    @classmethod
    def refusal(cls, problem: Problem, options: Options) -> str | None:
        """Why it cannot take this problem or these options, as the end of a sentence that begins with its name."""
        if reason := model_of(problem).refusal(cls.name):
            return f"{reason}; choose auto"
        linear = isinstance(problem, LCP) or not cls.linear_only
        return None if linear else "is for linear problems only; choose auto or interior"

    @classmethod
    def named(cls, scaled: ScaledProblem) -> Self:
        """The method as it runs for a user who has asked for it."""
        return cls(scaled)

    def start(self, x0: Vector | None) -> P:
        raise NotImplementedError

    def step(self, point: P) -> P:
        raise NotImplementedError

    def may_sharpen(self, point: P) -> bool:
        """Whether a step from a point that has passed is cheap, and likely to make it exact."""
        return False

    def may_stop(self, point: P) -> bool:
        """False while the method aims at one particular solution, and is not yet near it."""
        return True


# A method is only ever given back the points that it made.
AnyMethod: TypeAlias = Method[Any]


@dataclass(frozen=True)
class Stage:
    """A method and its start. The failure of a `shortcut` says nothing about the problem."""

    method: AnyMethod
    x0: Vector | None = None
    shortcut: bool = False
