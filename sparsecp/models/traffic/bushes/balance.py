"""Balance the costs of a set of pairs, by sweeps and a Newton step."""

import numpy as np

from sparsecp.models.traffic.bushes import shifts
from sparsecp.models.traffic.bushes.newton import newton_shifts
from sparsecp.models.traffic.bushes.pairs import Pairs
from sparsecp.models.traffic.bushes.phases import run_phases
from sparsecp.models.traffic.costs import LinkCosts
from sparsecp.problems.arrays import ROUNDING, Vector

# Sweeps before a Newton step, which leave it the smooth part; and after, which mend what its tangents missed.
SWEEPS = 2
# The shares of a Newton step that are tried in turn, until one does not raise the objective.
LENGTHS = (1.0, 0.25)
# Pairs draw on the same flows, so one may have to wait for another. It is asked this often.
ATTEMPTS = 10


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
            moved = any(run_phases(shifts.sweep, pairs.phases, self._tangents, pairs, flows, self._curves))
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
            self._carry_out(length * step, pairs, flows)
            self.sweep(pairs, flows)
            if self._objective() <= (1 + ROUNDING) * objective:
                return
            for part, old in zip(state, before, strict=True):
                part[...] = old

    def _carry_out(self, step: Vector, pairs: Pairs, flows: Vector) -> None:
        for _ in range(ATTEMPTS):
            run_phases(shifts.carry_out, pairs.phases, self._tangents, step, pairs, flows)
            if not step.any():
                break
        shifts.touch(self._tangents, self._curves)

    def _objective(self) -> float:
        return float(self._costs.integrals(self._curves[:, shifts.FLOW]).sum())
