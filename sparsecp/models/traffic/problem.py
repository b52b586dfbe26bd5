"""Wardrop's traffic equilibrium, in the origin-based form.

For an origin o and a link a from node i to node j, with flows x, totals v, potentials π and link costs c:

    0 ≤ xₒₐ  ⊥  cₐ + πₒᵢ − πₒⱼ ≥ 0          only links on a shortest path carry flow
    0 ≤ vₐ   ⊥  tₐ(vₐ) − cₐ ≥ 0
    πₒⱼ free:   inflow − outflow − demand = 0
    cₐ free:    vₐ − Σₒ xₒₐ = 0

These are the optimality conditions of Beckmann's program. With c as an unknown of its own, f is monotone, and
nonlinear only in one diagonal entry for each link. A link of constant cost needs neither v nor c.

Flows are measured in the mean trips of an origin and costs in the mean cost of a trip, so that an absolute
tolerance means the same for every network.
"""

import copy
from typing import Any, Self

import numpy as np

from linsolve.sparse.matrices import with_values
from sparsecp.models.traffic.costs import LinkCosts, checked_costs
from sparsecp.models.traffic.cycles import without_cycles
from sparsecp.models.traffic.layout import Layout
from sparsecp.models.traffic.network import Network, checked_network
from sparsecp.preparation.equilibration import power_of_two
from sparsecp.problems.arrays import Matrix, Vector, shaped_vector
from sparsecp.problems.problem import NCP

# Rounds of successive averages: they set the units, and save a third of the iterations for the price of one.
ROUGH_ROUNDS = 30
# Costs up to this can be summed and multiplied by flows without overflow.
HIGHEST_COST = 1e150
# A link that costs this many times the longest trip, even when empty, is closed in effect, and gets no unknowns.
OUT_OF_THE_QUESTION = 1e3

ROADS = ("tails", "heads", "demand", "first_thru_node")
COSTS = ("free_flow_time", "capacity", "b", "power", "fixed_cost")


def from_traffic(
    tails: Any,
    heads: Any,
    demand: Any,
    *,
    free_flow_time: Any,
    capacity: Any,
    b: Any,
    power: Any,
    fixed_cost: Any = 0.0,
    first_thru_node: int = 0,
) -> "TrafficProblem":
    """Build the problem of finding link flows at which no traveller has a cheaper route.

    Parameters
    ----------
    tails, heads : a node for each link
        Links are one-way, and may be parallel. Nodes count from 0, and the zones are the first nodes.
    demand : sparse or dense zones × zones matrix
        The trips from each row's zone to each column's. The diagonal loads no link.
    free_flow_time, capacity, b, power, fixed_cost : a number, or one for each link
        A link with flow v costs free_flow_time · (1 + b (v/capacity)^power) + fixed_cost.
    first_thru_node : int
        No route passes through a node below this one.

    Raises ValueError if there are trips that no route serves.
    """
    roads = {"tails": tails, "heads": heads, "demand": demand, "first_thru_node": first_thru_node}
    costs = {
        "free_flow_time": free_flow_time,
        "capacity": capacity,
        "b": b,
        "power": power,
        "fixed_cost": fixed_cost,
    }
    return TrafficProblem(roads | costs)


class TrafficProblem(NCP):
    """A traffic equilibrium. x is in units of the model's own; the methods answer in the user's."""

    def __init__(self, given: dict[str, Any]) -> None:
        """`given` has the arguments of `from_traffic`."""
        network = self._network = checked_network(*(given[name] for name in ROADS))
        costs = self._costs = checked_costs(network.tails.size, *(given[name] for name in COSTS))
        self._given = {name: copy.deepcopy(value) for name, value in given.items()}
        flows, distances = _rough_equilibrium(network, costs)
        longest = distances[network.demand > 0].max(initial=0.0)
        unused = (costs.empty > OUT_OF_THE_QUESTION * longest) & ~flows.any(axis=0)
        layout = self._layout = Layout(network, costs.delay > 0, ~unused)
        trips = network.demand.sum()
        self._flow_unit = _unit(trips / max(network.sources.size, 1))
        self._cost_unit = _unit(network.least_cost(distances) / (trips or 1.0))
        self._scaled_costs = costs.part(layout.congested, self._flow_unit, self._cost_unit)
        self._rough_flows = flows[layout.origins, layout.links] / self._flow_unit
        self._rough_potentials = distances.ravel()[layout.places] / self._cost_unit

        self._matrix = layout.matrix()
        self._slopes_at = self._matrix.indptr[layout.totals]  # the diagonal comes first in these rows
        self._constant = np.zeros(layout.n)
        self._constant[layout.flows] = (layout.cost_of < 0) * costs.empty[layout.links] / self._cost_unit
        self._constant[layout.potentials] = -network.demand.ravel()[layout.places] / self._flow_unit
        lower = np.where(np.arange(layout.n) < layout.totals.stop, 0.0, -np.inf)
        super().__init__(self.f, self.jac, layout.n, lower)

    def f(self, x: Vector) -> Vector:
        """The equilibrium conditions, in the model's own units."""
        x, totals = self._checked(x), self._layout.totals
        y = self._matrix @ x + self._constant
        y[totals] += self._scaled_costs(x[totals])
        return y

    def jac(self, x: Vector) -> Matrix:
        """The Jacobian of f. Only the slopes of the link costs change with x."""
        values = self._matrix.data.copy()
        values[self._slopes_at] = self._scaled_costs.slopes(self._checked(x)[self._layout.totals])
        return with_values(self._matrix, values)

    def link_flows(self, x: Vector) -> Vector:
        """The flow on each link, in the order given."""
        layout, costs = self._layout, self._costs
        flows = self._checked(x)[layout.flows]
        # Nothing in the equations keeps flow from circling on links that cost nothing.
        free = np.flatnonzero(((costs.empty == 0) & (costs.delay == 0))[layout.links] & (layout.tail_of >= 0))
        flows[free] = without_cycles(layout.tail_of[free], layout.head_of[free], flows[free])
        return self._flow_unit * np.bincount(layout.links, flows, costs.empty.size)

    def link_costs(self, x: Vector) -> Vector:
        """The cost of each link at its flow."""
        return self._costs(self.link_flows(x))

    def relative_gap(self, x: Vector) -> float:
        """1 − (what the trips would cost on shortest paths) / (what they cost), which is 0 at equilibrium.

        It is found from the link flows alone. Flows that do not carry all trips can make it negative.
        """
        flows = self.link_flows(x)
        costs = self._costs(flows)
        if not np.isfinite(costs).all():
            return np.nan
        total = float(flows @ costs)
        least = self._network.least_cost(self._network.shortest_paths(costs)[0])
        if total == 0:
            return -np.inf if least else 0.0
        return (total - least) / total

    def objective(self, x: Vector) -> float:
        """Beckmann's objective: the sum over the links of the integral of the cost up to the flow."""
        return float(self._costs.integrals(self.link_flows(x)).sum())

    def _checked(self, x: Any) -> Vector:
        return shaped_vector(x, "x", self.n)

    def _arguments(self) -> dict[str, Any]:
        return self._given

    def _rebuilt(self, arguments: dict[str, Any], changed: set[str]) -> Self:
        return type(self)(arguments)


def _rough_equilibrium(network: Network, costs: LinkCosts) -> tuple[Vector, Vector]:
    """Each origin's flow on each link and its distance to each node, by the method of successive averages."""
    flows = np.zeros((network.sources.size, network.tails.size))
    distances, last = network.shortest_paths(costs.empty)
    with np.errstate(over="ignore"):
        for done in range(ROUGH_ROUNDS):
            flows += (network.all_or_nothing(last) - flows) / (done + 1)
            distances, last = network.shortest_paths(np.minimum(costs(flows.sum(axis=0)), HIGHEST_COST))
    if (distances[network.demand > 0] >= HIGHEST_COST).any():
        raise ValueError(
            "the link costs overflow under this demand; are capacity and demand in the same units?"
        )
    return flows, distances


def _unit(size: float) -> float:
    return float(power_of_two(np.array(size or 1.0)))
