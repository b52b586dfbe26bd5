"""What the solver asks of a traffic problem."""

import numpy as np

from linsolve import Backend, LinearOptions
from sparsecp.models.built import OWN_LEEWAY
from sparsecp.models.traffic.problem import TrafficProblem
from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.problems.model import Model, Objection, model_of
from sparsecp.problems.problem import Problem

# Below this many unknowns a general factorization is done before numba has loaded.
SMALLEST_FOR_SCHUR = 10_000
# A general factorization grows with the cube of the origins, and the Schur complement with that of the links.
# On grids the first is faster above about this many links for each origin squared.
LINKS_PER_SQUARED_ORIGIN = 30
# The start adds this to every scaled flow. Much more drowns the rough flows; much less cuts steps short.
FIRST_FLOW = 0.002
# And this to every total, which is a sum of flows.
FIRST_TOTAL = 10 * FIRST_FLOW
# No link starts with a delay above this many times the longest trip: Newton comes down a steep cost slowly.
LONGEST_FIRST_DELAY = 2.0


@model_of.register(TrafficProblem)
class TrafficModel(Model[TrafficProblem]):
    def start(self) -> Vector:
        problem, layout = self.problem, self.problem._layout
        x = np.empty(problem.n)
        x[layout.flows] = problem._rough_flows + FIRST_FLOW
        totals = np.bincount(layout.links, problem._rough_flows)[layout.congested] + FIRST_TOTAL
        delay = LONGEST_FIRST_DELAY * problem._rough_potentials.max(initial=1.0)
        x[layout.totals] = np.minimum(totals, problem._scaled_costs.flows_at(delay))
        x[layout.potentials] = problem._rough_potentials
        x[layout.costs] = problem._scaled_costs(x[layout.totals])
        return x

    def chooses_units(self) -> bool:
        return True

    def linear_solver(self, asked: LinearOptions | Backend) -> LinearOptions | Backend:
        problem, automatic = self.problem, isinstance(asked, LinearOptions) and asked.name == "auto"
        links, origins = problem._layout.congested.size, problem._network.sources.size
        if not automatic or problem.n < SMALLEST_FOR_SCHUR or links > LINKS_PER_SQUARED_ORIGIN * origins**2:
            return asked
        from sparsecp.models.traffic.schur import Schur

        return Schur(problem._layout)

    def objection(self, x: Vector, y: Vector, tol: float) -> Objection | None:
        """A small gap means equilibrium only for flows that carry all trips, also the fewest between two zones."""
        problem, layout, network = self.problem, self.problem._layout, self.problem._network
        lost, demand = np.abs(y[layout.potentials]) * problem._flow_unit, network.demand
        origins, own = layout.places // network.nodes, demand.ravel()[layout.places]
        fewest = np.where(demand > 0, demand, np.inf).min(axis=1, initial=np.inf)[origins]
        allowed = np.where(own > 0, OWN_LEEWAY * tol * own, np.sqrt(tol) * fewest)
        passing = (abs(problem._matrix[layout.potentials]) @ np.abs(x)) * problem._flow_unit
        allowed = np.maximum(allowed, ROUNDING * passing)
        excesses = lost / np.minimum(allowed, tol * demand.sum(axis=1)[origins])
        if not excesses.max(initial=0.0) <= 1:
            worst = int(excesses.argmax())
            place = self.name(layout.potentials.start + worst)
            return Objection(f"{lost[worst]:.1e} trips are lost at {place}", excesses[worst])
        gap = problem.relative_gap(x)
        return None if abs(gap) <= tol else Objection(f"the relative gap is {gap:.1e}", abs(gap) / tol)

    def name(self, row: int) -> str:
        layout, network = self.problem._layout, self.problem._network
        if row < layout.flows.stop:
            return f"link {layout.links[row]} for trips from zone {network.names[network.homes[layout.origins[row]]]}"
        if layout.potentials.start <= row < layout.potentials.stop:
            origin, node = divmod(layout.places[row - layout.potentials.start], network.nodes)
            return f"node {network.names[node]} for trips from zone {network.names[network.homes[origin]]}"
        first = layout.totals.start if row < layout.totals.stop else layout.costs.start
        return f"link {layout.congested[row - first]}"

    def figures(self, x: Vector) -> dict[str, float]:
        return {"relative_gap": self.problem.relative_gap(x)}

    def arrays(self, x: Vector) -> dict[str, Vector]:
        return {"link_flows": self.problem.link_flows(x), "link_costs": self.problem.link_costs(x)}

    def carried(self, x: Vector, previous: Problem) -> Vector | None:
        if not (isinstance(previous, TrafficProblem) and self.shares_structure(previous)):
            return None
        problem = self.problem
        flows = np.arange(x.size) < problem._layout.totals.stop
        return x * np.where(
            flows, previous._flow_unit / problem._flow_unit, previous._cost_unit / problem._cost_unit
        )

    def shares_structure(self, previous: Problem) -> bool:
        return isinstance(previous, TrafficProblem) and self.problem._layout.same_as(previous._layout)
