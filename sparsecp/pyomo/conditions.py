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
    equation: bool = False

    @property
    def bounds(self) -> int:
        return (self.lower > -inf) + (self.upper < inf)


@dataclass(frozen=True, eq=False)
class Condition:
    """lower ≤ variable ≤ upper ⟂ function. Without a variable, it is the equation function = 0."""

    component: Any
    function: Any
    variable: Any = None
    lower: float = -inf
    upper: float = inf


def conditions_of(components: list[Any], slacks: Any) -> Iterator[Condition]:
    """Each takes a variable that is one of its sides; failing that, the only one in a side; failing that, a slack.

    Those with no choice go first. A fixed variable takes its condition with it. `slacks` is a `VarList`.
    """
    taken: set[int] = set()
    waiting = [(component, _ways(component)) for component in components]
    waiting.sort(key=lambda entry: sum(is_variable_type(side.body) for side, _ in entry[1]))
    for direct in True, False:
        left = []
        for component, ways in waiting:
            for side, function in ways:
                found = _as_bounds(side) if is_variable_type(side.body) == direct else None
                if found is not None and id(found[0]) not in taken:
                    variable, lower, upper, sign = found
                    if not variable.fixed:
                        taken.add(id(variable))
                        yield Condition(component, sign * function, variable, lower, upper)
                    break
            else:
                left.append((component, ways))
        waiting = left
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
        raise ValueError(f"{component.name} must have exactly two finite bounds, or one equation")
    if first.bounds != 1:
        return [(side, other.body) for side, other in orders if side.bounds]
    return [
        (
            side,
            (1 if side.lower > -inf else -1)
            * (other.body - other.lower if other.lower > -inf else other.upper - other.body),
        )
        for side, other in orders
    ]


def _side(component: Any, expression: Any) -> Side:
    if isinstance(expression, bool):
        raise ValueError(f"a side of {component.name} is {expression}, and holds no variable")
    if isinstance(expression, EqualityExpression):
        return Side(0.0, expression.arg(0) - expression.arg(1), 0.0, equation=True)
    if isinstance(expression, InequalityExpression):
        small, large = expression.args
        if not is_potentially_variable(small):
            return Side(value(small), large, inf)
        return (
            Side(0.0, large - small, inf)
            if is_potentially_variable(large)
            else Side(-inf, small, value(large))
        )
    if isinstance(expression, RangedExpression):
        lower, body, upper = expression.args
        if not all(bound is None or is_fixed(bound) for bound in (lower, upper)):
            raise ValueError(f"the bounds of the range in {component.name} must not be variable")
        return Side(-inf if lower is None else value(lower), body, inf if upper is None else value(upper))
    return Side(-inf, expression, inf)
