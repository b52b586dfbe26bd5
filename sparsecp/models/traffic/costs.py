"""What it costs to use a link: t(v) = free_flow_time · (1 + b (v/capacity)^power) + fixed_cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparsecp.problems.arrays import Vector, as_vector

# A power below 1 has an infinite slope at 0, so slopes are taken at this share of the capacity or more.
LEAST_LOAD = 1e-30


@dataclass(frozen=True, eq=False)
class LinkCosts:
    """t(v) = empty + delay · (v/capacity)^power. A link of constant cost has no delay."""

    empty: Vector
    delay: Vector
    capacity: Vector
    power: Vector

    def __call__(self, flows: Vector) -> Vector:
        return self.empty + self._congestion(flows)

    def slopes(self, flows: Vector) -> Vector:
        load = np.maximum(flows / self.capacity, LEAST_LOAD)
        return self.delay * self.power / self.capacity * load ** (self.power - 1)

    def integrals(self, flows: Vector) -> Vector:
        """∫₀ᵛ t for each link."""
        return flows * (self.empty + self._congestion(flows) / (self.power + 1))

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
    time = _not_negative(free_flow_time, "free_flow_time", links)
    capacity = _not_negative(capacity, "capacity", links)
    b, power = _not_negative(b, "b", links), _not_negative(power, "power", links)
    fixed_cost = as_vector(fixed_cost, "fixed_cost", links, scalar=True)
    with np.errstate(over="ignore"):
        delay = time * b
        empty = time + fixed_cost + np.where(power == 0, delay, 0.0)
    varies = (delay > 0) & (power > 0)
    for bad, fault in (
        (varies & (capacity == 0), "has capacity 0, but its cost depends on flow / capacity"),
        (empty < 0, "has a negative cost when it is empty: its fixed_cost outweighs its free_flow_time"),
        (np.isinf(empty) | np.isinf(delay), "has a cost that overflows"),
    ):
        if bad.any():
            raise ValueError(f"link {bad.argmax()} (counted from 0) {fault}")
    return LinkCosts(
        empty, np.where(varies, delay, 0.0), np.where(varies, capacity, 1.0), np.where(varies, power, 1.0)
    )


def _not_negative(value: Any, name: str, links: int) -> Vector:
    values = as_vector(value, name, links, scalar=True)
    if (values < 0).any():
        link = int((values < 0).argmax())
        raise ValueError(f"{name}[{link}] is {values[link]}, but must not be negative")
    return values
