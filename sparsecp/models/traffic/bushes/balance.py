"""Balance the costs of a set of pairs, by sweeps and a Newton step."""

import numpy as np

from linsolve.deadline import check_time
from sparsecp.models.traffic.bushes import shifts
from sparsecp.models.traffic.bushes.newton import carry_out, newton_shifts
from sparsecp.models.traffic.bushes.pairs import Pairs
from sparsecp.models.traffic.costs import LinkCosts
from sparsecp.problems.arrays import ROUNDING, Vector

# Sweeps before a Newton step, which leave it the smooth part; and after, which mend what its tangents missed.
SWEEPS = 2
# The shares of a Newton step that are tried in turn, until one does not raise the objective.
LENGTHS = (1.0, 0.25)


class Balance:
    """Holds the links' flows and costs while flow is shifted."""

    def __init__(self, costs: LinkCosts, totals: Vector) -> None:
        self._costs, self._tangents = costs, np.zeros((totals.size, 4))
        self._curves = np.column_stack([totals, costs.empty, costs.delay, costs.capacity, costs.power])
        shifts.touch(self._tangents, self._curves)

    def link_costs(self) -> Vector:
        return self._tangents[:, shifts.COST].copy()

    def sweep(self, pairs: Pairs, flows: Vector) -> None:
        """`flows` are those of the forks."""
        for _ in range(SWEEPS):
            check_time()
            moved = shifts.sweep(pairs, flows, self._tangents, self._curves)
            shifts.touch(self._tangents, self._curves)
            if not moved:
                return

    def newton_step(
        self, pairs: Pairs, flows: Vector, effort: float, rounds: int, rng: np.random.Generator
    ) -> None:
        step = newton_shifts(pairs, flows, self._tangents, effort, rounds, rng)
        state = flows, self._tangents, self._curves
        before, objective = [part.copy() for part in state], self._objective()
        for length in LENGTHS if np.isfinite(step).all() else ():
            carry_out(length * step, pairs, flows, self._tangents)
            shifts.touch(self._tangents, self._curves)
            self.sweep(pairs, flows)
            if self._objective() <= (1 + ROUNDING) * objective:
                return
            for part, old in zip(state, before, strict=True):
                part[...] = old

    def _objective(self) -> float:
        return float(self._costs.integrals(self._curves[:, shifts.FLOW]).sum())
