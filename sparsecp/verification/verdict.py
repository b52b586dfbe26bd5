"""The one check that grants `solved`. It takes the user's own f, at the very x that is returned.

x must be finite, within its bounds, and the exact solution of a problem whose f differs a little in each row. That
difference, the row's *violation*, is f less what a bound takes up. With the terms |J||x| + |q| of f ≈ Jx + q, it
may be tol times the row's size: its own terms (Oettli and Prager), within two limits.

- A ceiling, so that a huge x excuses nothing: the largest datum of the rows of its kind that matter.
- A floor, for rows whose terms vanish (Arioli, Demmel and Duff): what its terms would be if every
  variable were as large as the largest of its kind. An iterative solver cannot resolve a decay to nothing.

None of this depends on units. The violation must also be at most tol · scale in the user's own. The rounding of a
row's terms is always excused, unless it drowns the data. Last, the model has its say.
"""

from dataclasses import dataclass

import numpy as np

from sparsecp.preparation.equilibration import Equilibration
from sparsecp.preparation.linear import LinearScaling
from sparsecp.preparation.preparation import Scaling
from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.problems.evaluations import Evaluations
from sparsecp.problems.model import MOST_NAMES, Objection, model_of
from sparsecp.problems.problem import Problem
from sparsecp.verification.noise import measured_noise
from sparsecp.verification.terms import Terms, linear_terms, nonlinear_terms

# So that a small load is still felt, its row gets only this share of the floor, or this multiple of its own terms.
LOADED, LEEWAY = 1e-3, 100.0
# A typical datum is at least this share of the largest, which keeps the floor above rounding.
LEAST_TYPICAL = 1e-6
# Rounding hides nothing up to the first share of the data, and drowns them from the second.
HARMLESS, DROWNED = 1e-7, 1e-3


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
    used: float = np.inf  # the largest excess of a row whose violation is more than rounding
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
        terms = (
            linear_terms(scaling, x) if isinstance(scaling, LinearScaling) else nonlinear_terms(scaling, x, y)
        )
        extra = self._model.constant_terms()
        origins = terms.products + (terms.loads if extra is None else extra)
        binding = np.abs(reactions) <= ROUNDING * origins
        data = terms.equilibration.groups.kinds.largest(terms.data * (binding | terms.always))
        ceiling, excused = _ceiling(terms, data), min(ROUNDING, self.tol) * origins
        rows = terms.equilibration.rows
        typical = _typical(terms, data, binding)
        drowned = ranks.any(_drowned(terms, data, typical, binding, reactions))

        def excesses_with(sizes: Vector, noise: Vector | float = 0.0) -> Vector:
            allowed = np.minimum(np.maximum(self.tol * sizes, noise), self.limit)
            return np.where(violations == 0, 0.0, violations / np.maximum(allowed, excused))

        def capped(sizes: Vector) -> Vector:
            return np.maximum(np.minimum(sizes, ceiling), terms.uncapped * sizes)

        sizes = capped(terms.sizes)
        excesses, rounded = excesses_with(sizes), False
        if ranks.any(excesses > 1):
            floor = np.minimum(
                capped(_reach(terms, x if terms.tangent is None else terms.moved)),
                typical / rows,
            )
            least = np.where(terms.loads > self.tol * LOADED * floor, LOADED, 1.0) * floor
            sizes = np.maximum(sizes, np.clip(LEEWAY * sizes, least, floor))
            excesses, noise = excesses_with(sizes), ROUNDING * origins
            if thorough and terms.tangent is not None and ranks.any(excesses > 1):
                noise = np.maximum(
                    noise, measured_noise(self.problem, self._f, terms.tangent, violations * (excesses > 1))
                )
                excesses = excesses_with(sizes, noise * (self.tol >= ROUNDING))
            rounded = not ranks.any((excesses > 1) & (violations > noise))
        excess = ranks.max(excesses, 0.0)
        objection = self._model.objection(x, y, self.tol) if excess <= 1 and not drowned else None
        used = ranks.max(excesses * (violations > excused), 0.0)
        return Verdict(
            *facts, excesses, excess, rounded and excess > 1, drowned, objection, terms.equilibration, used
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
        return Verdict(x, y, residuals, residual, self.limit, ranking, excess)


def _ceiling(terms: Terms, data: Vector) -> Vector:
    """A kind without `data` takes what those of the other kind amount to."""
    implied = terms.equilibration.implied(data)
    ceiling = np.where(data > 0, data, np.where(implied > 0, implied, np.inf))
    return ceiling / terms.equilibration.rows


def _typical(terms: Terms, data: Vector, binding: Vector) -> Vector:
    """Constraints often hold a number that stands for "plenty", so their floor is no more than a typical datum."""
    groups = terms.equilibration.groups
    if groups.second is None:
        return np.asarray(np.inf)
    real = (binding | terms.always) & (terms.data > ROUNDING * data)
    typical = np.exp(groups.kinds.mean(np.log(np.where(real, terms.data, 1.0)), real))
    return np.where(groups.paired & (data > 0), np.maximum(typical, LEAST_TYPICAL * data), np.inf)


def _reach(terms: Terms, x: Vector) -> Vector:
    """The terms of each row if every variable were as large as the largest of its kind.

    A penalty makes its variables huge after equilibration, so the user's units count if they say less.
    """
    columns, largest, sizes = terms.equilibration.columns, terms.equilibration.groups.kinds.largest, np.abs(x)
    reach = columns * largest(sizes * ~terms.deciding / columns)
    reach = np.where(terms.equilibration.stiffness > 0, np.minimum(largest(sizes), reach), reach)
    return terms.magnitudes(np.maximum(reach, sizes)) + terms.loads


def _drowned(terms: Terms, data: Vector, typical: Vector, binding: Vector, reactions: Vector) -> Vector:
    """The rows in which x is so large that rounding hides the data.

    More than a harmless rounding is accepted only from a body that is soft: one on which the data do work that is
    known to a few digits. A drift along a null vector does none.
    """
    equilibration, groups = terms.equilibration, terms.equilibration.groups
    rounding = ROUNDING * equilibration.rows * terms.products * (binding & terms.counted)
    seen = data
    if groups.second is not None:
        # Loads move a body by their size over its stiffness, which may well drown gaps that are nearly 0.
        seen = np.where(equilibration.stiffness > 0, data, np.maximum(data, equilibration.implied(data)))
        seen = np.where(_stiff(equilibration), seen, np.minimum(seen, LEEWAY * typical))
    seen = seen * (data > 0) if terms.start is None else np.maximum(seen, groups.kinds.largest(terms.start))
    seen = np.where(seen > 0, seen, np.inf)
    if not equilibration.structure.ranks.any(doubtful := rounding > HARMLESS * seen):
        return doubtful
    rounding = (
        ROUNDING * equilibration.rows * terms.magnitudes(np.abs(terms.moved)) * (binding & terms.counted)
    )
    doubtful = rounding > HARMLESS * seen
    total, z = groups.subproblems.total, terms.moved / equilibration.columns
    work = np.abs(total(z * equilibration.rows * terms.constants * terms.counted))
    work = work + total(np.abs(z * equilibration.rows * reactions))
    soft = _stiff(equilibration) & (total(np.abs(z) * rounding) <= DROWNED * work)
    return doubtful & ((rounding > DROWNED * seen) | ~soft)


def _stiff(equilibration: Equilibration) -> Vector:
    return equilibration.stiffness + equilibration.groups.across(equilibration.stiffness) > 0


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
