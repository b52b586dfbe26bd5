"""What it costs to use a link: t(v) = free_flow_time · (1 + b (v/capacity)^power) + fixed_cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecp.problems.arrays import Vector, as_vector, shaped_vector
from sparsecp.problems.model import listed

# A power below 1 has an infinite slope at 0, so slopes are taken at this share of the capacity or more.
LEAST_LOAD = 1e-30
# Costs up to this can be summed and multiplied by flows without overflow.
HIGHEST_COST = 1e150


@dataclass(frozen=True, eq=False)
class LinkCosts:
    """t(v) = empty + delay · (v/capacity)^power. A link of constant cost has no delay; a closed one costs ∞."""

    empty: Vector
    delay: Vector
    capacity: Vector
    power: Vector

    def __call__(self, flows: Vector) -> Vector:
        return self.empty + self._congestion(flows)

    @property
    def open(self) -> Vector:
        return self.empty < np.inf

    def closures(self) -> str:
        """The end of a sentence on the links that are closed, if there are any."""
        closed = np.flatnonzero(~self.open)
        if not closed.size:
            return ""
        links = listed(lambda link: f"link {link}", closed.tolist())
        return f". Note that {links} {'is' if closed.size == 1 else 'are'} closed, by capacity 0 or an infinite cost"

    def capped(self, flows: Vector) -> Vector:
        """The costs for a search of routes, which must not overflow."""
        with np.errstate(over="ignore"):
            return np.minimum(self(flows), HIGHEST_COST)

    def slopes(self, flows: Vector) -> Vector:
        load = np.maximum(flows / self.capacity, LEAST_LOAD)
        return self.delay * self.power / self.capacity * load ** (self.power - 1)

    def integrals(self, flows: Vector) -> Vector:
        """∫₀ᵛ t for each link."""
        return flows * (np.where(self.open, self.empty, 0.0) + self._congestion(flows) / (self.power + 1))

    def flows_at(self, delay: float) -> Vector:
        """The flows at which links whose cost varies are slower by `delay` than when empty."""
        with np.errstate(over="ignore"):
            return self.capacity * (delay / self.delay) ** (1 / self.power)

    def part(self, links: Vector, flow_unit: float, cost_unit: float) -> "LinkCosts":
        """The costs of some links, in other units."""
        return LinkCosts(
            self.empty[links] / cost_unit,
            self.delay[links] / cost_unit,
            self.capacity[links] / flow_unit,
            self.power[links],
        )

    def _congestion(self, flows: Vector) -> Vector:
        return self.delay * (np.maximum(flows, 0.0) / self.capacity) ** self.power


def checked_costs(
    links: int, free_flow_time: Any, capacity: Any, b: Any, power: Any, fixed_cost: Any
) -> LinkCosts:
    """Each argument is one number for all links, or one for each."""
    time = _not_negative(_or_infinite(free_flow_time, "free_flow_time", links), "free_flow_time")
    capacity = _not_negative(_or_infinite(capacity, "capacity", links), "capacity")
    b = _not_negative(as_vector(b, "b", links, scalar=True), "b")
    power = _not_negative(as_vector(power, "power", links, scalar=True), "power")
    fixed_cost = _or_infinite(fixed_cost, "fixed_cost", links)
    with np.errstate(over="ignore", invalid="ignore"):
        delay = time * b
        empty = time + fixed_cost + np.where(power == 0, delay, 0.0)
    varies = (delay > 0) & (power > 0) & (capacity < np.inf)
    closed = np.isinf(time) | np.isinf(fixed_cost) | (varies & (capacity == 0))
    for bad, fault in (
        (empty < 0, "has a negative cost when it is empty: its fixed_cost outweighs its free_flow_time"),
        (~closed & (np.isinf(empty) | np.isinf(delay)), "has a cost that overflows"),
    ):
        if bad.any():
            raise ValueError(f"link {bad.argmax()} (counted from 0) {fault}")
    varies &= ~closed
    return LinkCosts(
        np.where(closed, np.inf, empty),
        np.where(varies, delay, 0.0),
        np.where(varies, capacity, 1.0),
        np.where(varies, power, 1.0),
    )


def _or_infinite(value: Any, name: str, links: int) -> Vector:
    """Finite numbers, or +∞."""
    values = shaped_vector(value, name, links, scalar=True)
    as_vector(np.where(values == np.inf, 0.0, values), name, links)
    return values


def _not_negative(values: Vector, name: str) -> Vector:
    if (values < 0).any():
        link = int((values < 0).argmax())
        raise ValueError(f"{name}[{link}] is {values[link]}, but must not be negative")
    return values
