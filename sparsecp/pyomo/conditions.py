"""What a `Complementarity` says, as a function that is complementary to the bounds of one variable."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any

from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.environ import is_fixed, is_potentially_variable, is_variable_type, value
from pyomo.repn import generate_standard_repn


@dataclass(frozen=True, eq=False)
class Side:
    lower: float
    body: Any
    upper: float
    bounds: int = 0  # as written, finite or not
    equation: bool = False

    @property
    def fixed(self) -> bool:
        return bool(is_potentially_variable(self.body) and is_fixed(self.body))

    @property
    def cramped(self) -> bool:
        """Whether it is a variable whose own bound is tighter than one of these."""
        lower, upper = self.body.bounds if is_variable_type(self.body) else (None, None)
        return (lower is not None and lower > self.lower > -inf) or (
            upper is not None and upper < self.upper < inf
        )

    def slack(self) -> Any:
        """Of an inequality."""
        if self.lower > -inf:
            return self.body - self.lower
        return self.upper - self.body if self.upper < inf else 1.0


@dataclass(frozen=True, eq=False)
class Condition:
    """lower ≤ variable ≤ upper ⟂ function. Without a variable, it is the equation function = 0."""

    component: Any
    function: Any
    variable: Any = None
    lower: float = -inf
    upper: float = inf


def conditions_of(components: list[Any], in_equations: set[int], slacks: Any) -> Iterator[Condition]:
    """Each takes a variable that is one of its sides; failing that, the only one in a side; failing that, a slack.

    Those with no choice go first. One with a fixed side is dropped, unless its other side has a variable that nothing
    else would determine. `in_equations` has the ids of the variables in plain equations. `slacks` is a `VarList`.
    """
    taken: set[int] = set()

    def paired(component: Any, ways: list[tuple[Side, Any]]) -> Condition | None:
        for side, function in ways:
            found = None if side.fixed else _as_bounds(side)
            if found is not None and id(found[0]) not in taken:
                variable, lower, upper, sign = found
                taken.add(id(variable))
                return Condition(component, sign * function, variable, lower, upper)
        return None

    waiting: list[tuple[Any, list[tuple[Side, Any]]]] = []
    with_fixed = waiting.copy()
    for component in components:
        ways = sorted(_ways(component), key=lambda way: way[0].cramped)
        (with_fixed if any(side.fixed for side, _ in ways) else waiting).append((component, ways))
    waiting.sort(key=lambda entry: sum(is_variable_type(side.body) for side, _ in entry[1]))
    for direct in True, False:
        left = []
        for component, ways in waiting:
            if found := paired(component, [way for way in ways if is_variable_type(way[0].body) == direct]):
                yield found
            else:
                left.append((component, ways))
        waiting = left
    taken |= in_equations
    for component, ways in with_fixed:
        if any(side.fixed and not side.lower <= value(side.body) <= side.upper for side, _ in ways):
            raise ValueError(f"a side of {component.name} is fixed at a value that breaks its bounds")
        if found := paired(component, ways):
            yield found
    for component, ((side, function), *_) in waiting:
        if not side.bounds:
            yield Condition(component, function)
            continue
        slack = slacks.add()
        slack.set_value(_value_now(side.body))
        yield Condition(component, function, slack, side.lower, side.upper)
        yield Condition(component, side.body - slack)


def _value_now(expression: Any) -> float | None:
    try:
        return float(value(expression, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        return None


def _as_bounds(side: Side) -> tuple[Any, float, float, int] | None:
    """A side's one variable and its bounds, and −1 if the side falls as that rises."""
    if is_variable_type(side.body):
        return side.body, side.lower, side.upper, 1
    if not side.bounds:
        return None
    terms = generate_standard_repn(side.body, quadratic=False)
    if not terms.is_linear() or len(terms.linear_vars) != 1:
        return None
    slope = terms.linear_coefs[0]
    lower, upper = sorted((bound - terms.constant) / slope for bound in (side.lower, side.upper))
    return terms.linear_vars[0], lower, upper, 1 if slope > 0 else -1


def _ways(component: Any) -> list[tuple[Side, Any]]:
    """The sides that could hold the bounds, each with the function that would be complementary to it."""
    first, second = (_side(component, argument) for argument in component._args)
    orders = (first, second), (second, first)
    for side, other in orders:
        if other.equation:
            if side.bounds:
                raise ValueError(f"in {component.name}, the side opposite an equation must have no bounds")
            return [(side, other.body)]
    if first.bounds + second.bounds != 2:
        raise ValueError(f"{component.name} must have exactly two bounds, or one equation")
    if first.bounds != 1:
        return [(side, other.body) for side, other in orders if side.bounds]
    finite = [(side, other) for side, other in orders if side.lower > -inf or side.upper < inf]
    if not finite:
        raise ValueError(f"both bounds of {component.name} are infinite")
    return [(side, other.slack() if side.lower > -inf else -other.slack()) for side, other in finite]


def _side(component: Any, expression: Any) -> Side:
    if isinstance(expression, bool):
        raise ValueError(f"a side of {component.name} is {expression}, and holds no variable")
    if isinstance(expression, EqualityExpression):
        return Side(0.0, expression.arg(0) - expression.arg(1), 0.0, equation=True)
    if isinstance(expression, InequalityExpression):
        small, large = expression.args
        if not is_potentially_variable(small):
            return Side(value(small), large, inf, 1)
        if is_potentially_variable(large):
            return Side(0.0, large - small, inf, 1)
        return Side(-inf, small, value(large), 1)
    if isinstance(expression, RangedExpression):
        lower, body, upper = expression.args
        if not all(bound is None or is_fixed(bound) for bound in (lower, upper)):
            raise ValueError(f"the bounds of the range in {component.name} must not be variable")
        return Side(-inf if lower is None else value(lower), body, inf if upper is None else value(upper), 2)
    return Side(-inf, expression, inf)
