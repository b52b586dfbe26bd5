"""The one check that grants `solved`. It takes the user's own f, at the very x that is returned.

x must be finite and within its bounds. A row's *violation* is f less what a bound takes up, and its *terms* are
|J||x| + |q|, with f ≈ Jx + q. The violation may be the rounding of the terms, or tol times them: the componentwise
backward error of Oettli and Prager. For that share, the terms are kept within the range of the data of their kind,
so that a huge x excuses nothing, and a row whose terms vanish can pass (Arioli, Demmel and Duff).

Neither excuse is taken on trust. Rounding must not hide the data, and a nonlinear f must itself show that a nearby x
moves each row as far. Last, the model has its say.
"""

from dataclasses import dataclass

import numpy as np

from sparsecp.preparation.equilibration import Equilibration
from sparsecp.preparation.linear import LinearScaling
from sparsecp.preparation.nonlinear import Tangent
from sparsecp.preparation.preparation import Scaling
from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.problems.evaluations import Evaluations
from sparsecp.problems.model import MOST_NAMES, Objection, model_of
from sparsecp.problems.problem import Problem
from sparsecp.verification.probes import Probes
from sparsecp.verification.significance import drowned_rows
from sparsecp.verification.sizes import DataRange, largest_of_kind
from sparsecp.verification.terms import linear_terms, nonlinear_terms

# An error of this share of tol leaves nothing worth a further step.
EXACT = 1e-5


@dataclass(frozen=True, eq=False)
class Verdict:
    x: Vector
    y: Vector
    residuals: Vector
    residual: float
    limit: float  # tol · scale
    excesses: Vector  # each row's violation, over what it is allowed
    excess: float
    rounded: bool = False  # whether no row that fails could be any better in floating point
    drowned: bool = False  # whether x is so large that rounding hides the data
    objection: Objection | None = None
    equilibration: Equilibration | None = None
    errors: Vector | float = 0.0  # each row's violation over its terms, where that is more than rounding
    error: float = np.inf
    unresolved: bool = False  # whether a small row is met only to the rounding of large ones
    underflow: bool = False  # whether a row is 0 only by underflow
    rows: Vector | None = None  # the rows that `residuals` and `excesses` are of, if not all

    @property
    def solved(self) -> bool:
        return self.excess <= 1 and not self.drowned and self.objection is None


class Check:
    def __init__(
        self, problem: Problem, tol: float, scaling: Scaling | None, evaluations: Evaluations | None = None
    ) -> None:
        """Without a `scaling`, nothing passes but an exact solution."""
        self.problem, self.tol, self._scaling, self._model = problem, tol, scaling, model_of(problem)
        self._f = (evaluations or problem).f
        self.strict = False  # for points that a factorization can refine
        self.horizon = np.inf  # the size from which x is known to be on an asymptote of f
        self.limit = tol * (
            scaling.origin.scale if isinstance(scaling, LinearScaling) else scaling is not None
        )

    def __call__(self, x: Vector, thorough: bool = False) -> Verdict:
        """Judge the point of the region nearest to x. `thorough` spends evaluations to measure f's rounding."""
        region, ranks = self._model.region, self._model.ranks
        x = region.nearest(x)
        y = self._f(x)
        if self._scaling is None or not (ranks.finite(x) and ranks.finite(y)):
            return self._exactly(x, y, 1.0)
        residuals, reactions = region.residual(x, y), region.reaction(x, y)
        violations = np.abs(y - reactions)
        facts = x, y, residuals, ranks.max(residuals, 0.0), self.limit
        scaling = self._scaling
        if isinstance(scaling, LinearScaling):
            terms, probes = linear_terms(scaling, x), None
        else:
            tangent = Tangent(self.problem, x, y, scaling.evaluations.jac(x))
            terms = nonlinear_terms(scaling, tangent)
            probes = Probes(self.problem, scaling.evaluations, tangent)
        extra = self._model.constant_terms()
        summed = terms.products + (terms.loads if extra is None else extra)
        rounding = ROUNDING * summed
        binding = np.abs(reactions) <= rounding
        data = DataRange(terms, binding, self.strict)
        drowned = ranks.any(drowned_rows(terms, data.largest, binding, reactions))
        drowned = drowned or (self.horizon < np.inf and ranks.largest(x) >= self.horizon)

        sizes = np.maximum(np.minimum(terms.sizes, data.ceiling), terms.uncapped * terms.sizes)
        allowed = np.maximum(np.minimum(self.tol * sizes, self.limit), min(ROUNDING, self.tol) * summed)
        unresolved = False
        if ranks.any(vanishing := violations > allowed):
            deserved, coarse = data.floors(largest_of_kind(terms), self.tol)
            unresolved = ranks.any(vanishing & (violations > self.tol * deserved))
            allowed = np.maximum(allowed, np.minimum(self.tol * np.maximum(deserved, coarse), self.limit))
        underflow = False
        if probes and not ranks.any(violations > np.maximum(allowed, rounding)):
            seen = probes.within_reach(violations, self.tol, vanishing, largest_of_kind(terms))
            seen = np.where(violations > seen, seen, np.inf)
            allowed, rounding = np.minimum(allowed, seen), np.minimum(rounding, seen)
            flat = probes.underflowing()
            violations, underflow = np.where(flat, np.inf, violations), ranks.any(flat)
        if probes and thorough and not underflow and ranks.any(violations > allowed):
            noise = probes.noise(violations * (violations > allowed))
            rounding = np.maximum(rounding, noise)
            allowed = np.maximum(allowed, np.minimum(noise * (self.tol >= ROUNDING), self.limit))

        excesses, inexact = np.where(violations == 0, 0.0, violations / allowed), violations > rounding
        excess, errors = ranks.max(excesses, 0.0), np.where(inexact, violations / summed, 0.0)
        return Verdict(
            *facts,
            excesses,
            excess,
            rounded=excess > 1 and not ranks.any((excesses > 1) & inexact),
            drowned=drowned,
            objection=self._model.objection(x, y, self.tol) if excess <= 1 and not drowned else None,
            equilibration=terms.equilibration,
            errors=errors,
            error=ranks.max(errors, 0.0),
            unresolved=unresolved,
            underflow=underflow,
        )

    def at_a_glance(self, x: Vector, rows: Vector) -> Verdict:
        """For one f, on a point that is far from passing. Its rows are ranked in the units of these factors."""
        x = self._model.region.nearest(x)
        return self._exactly(x, self._f(x), rows)

    def _exactly(self, x: Vector, y: Vector, rows: Vector | float) -> Verdict:
        """Nothing is allowed, so the `excesses` only rank the rows."""
        region, ranks = self._model.region, self._model.ranks
        residuals = region.residual(x, y)
        residual = ranks.max(residuals, 0.0)
        ranking = rows * residuals
        ranking[~np.isfinite(y)] = np.inf
        exact = residual == 0 and ranks.finite(y) and not ranks.any(y != region.reaction(x, y))
        excess = (0.0 if exact else np.inf) if ranks.finite(x) else np.nan
        return Verdict(x, y, residuals, residual, self.limit, ranking, excess, error=excess)


def worst_rows(verdict: Verdict, problem: Problem) -> tuple[tuple[int, float], ...]:
    """(row, residual) for the rows that exceed what they are allowed by most."""
    ranks, badness, worst = model_of(problem).ranks, np.nan_to_num(verdict.excesses, nan=np.inf), []
    for _ in range(min(MOST_NAMES, badness.size)):
        row = int(badness.argmax())
        if badness[row] > 0:
            number = ranks.first_row + (row if verdict.rows is None else int(verdict.rows[row]))
            worst.append((float(badness[row]), number, float(verdict.residuals[row])))
        badness[row] = 0.0
    every = sorted((entry for part in ranks.exchanged(worst) for entry in part), key=lambda entry: -entry[0])
    return tuple((row, residual) for _, row, residual in every[:MOST_NAMES])
