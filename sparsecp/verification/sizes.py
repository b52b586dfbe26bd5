"""What a row's violation is measured against: its own terms, kept within the range of the data of its kind."""

from functools import cached_property

import numpy as np

from sparsecp.problems.arrays import ROUNDING, Vector
from sparsecp.verification.terms import Terms

# A cost or a limit this far above the others stands for "never" or "plenty", and is no measure of their rows.
OUTLYING = 1e4
# An iterative solver leaves a like error in all rows, so the smaller ones may count their terms this many times.
LEEWAY = 100.0


class DataRange:
    """`largest` is equilibrated, and what the methods return is in the user's units."""

    def __init__(self, terms: Terms, binding: Vector, strict: bool) -> None:
        """A limit that is never reached is no datum. `strict` is for a point that a factorization can refine."""
        self._terms, self._groups, self._strict = terms, terms.equilibration.groups, strict
        self._data = terms.data * (binding | terms.always)
        self.largest = self._groups.kinds.largest(self._data)

    @cached_property
    def _usual(self) -> Vector:
        """The geometric mean of the data, or for a strict check the least. Round-off in the place of a 0 is none."""
        real, kinds = self._data > ROUNDING * self.largest, self._groups.kinds
        usual = np.exp(kinds.mean(np.log(self._data), real))
        if self._strict and self._groups.second is not None:
            least = 1 / kinds.largest(np.where(real, 1 / self._data, 0.0))
            usual = np.where(self._groups.paired, least, usual)
        return np.where(self.largest > 0, usual, 0.0)

    @cached_property
    def ceiling(self) -> Vector:
        """The largest datum, outliers among costs and limits apart."""
        if self._groups.second is None:
            return self._in_rows(self.largest)
        kept = np.clip(OUTLYING * self._usual, self._data, self.largest)
        return self._in_rows(np.where(self._groups.paired, kept, self.largest))

    def floor(self, variables: Vector, tol: float) -> Vector:
        """The usual datum, for a row that has none of its own. It never exceeds the terms that `variables` give.

        Nothing need be resolved below the rounding of those terms.
        """
        terms = self._terms
        reach = np.minimum(terms.magnitudes(variables) + terms.loads, self._in_rows(self.largest))
        if (
            self._strict and terms.start is not None
        ):  # a nonlinear row may be any amount smaller than its neighbours
            reach = np.where(terms.loads > 0, np.minimum(reach, LEEWAY * terms.sizes), reach)
        borrowed = np.where(terms.loads > ROUNDING * reach, 0.0, self._in_rows(self._usual))
        floor = np.minimum(LEEWAY * np.maximum(borrowed, terms.sizes), self.ceiling)
        return np.minimum(np.maximum(floor, ROUNDING / tol * reach), reach)

    def _in_rows(self, data: Vector) -> Vector:
        """A kind without `data` takes what those of the other kind amount to, and failing that has no limit."""
        equilibration = self._terms.equilibration
        implied = equilibration.implied(data)
        return np.where(data > 0, data, np.where(implied > 0, implied, np.inf)) / equilibration.rows


def largest_of_kind(terms: Terms) -> Vector:
    """A penalty makes its variables huge after equilibration, so the user's units count if they say less."""
    equilibration, sizes = terms.equilibration, terms.variables
    columns, largest = equilibration.columns, equilibration.groups.kinds.largest
    reach = columns * largest(sizes * ~terms.deciding / columns)
    return np.maximum(np.where(equilibration.stiffness > 0, np.minimum(largest(sizes), reach), reach), sizes)
