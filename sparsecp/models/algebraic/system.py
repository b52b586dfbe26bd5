"""A model as its author wrote it, before each variable has been given a row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsecp.models.algebraic.expressions import Expressions
from sparsecp.problems.arrays import Vector

# The bounds of its variable that a condition speaks of.
LOWER, UPPER = 1, 2


@dataclass(frozen=True, eq=False)
class System:
    """Rows between `row_lower` and `row_upper`, and variables between `lower` and `upper`.

    A row with a variable in `partners`, not −1, is a condition: the row less `row_lower` is complementary to those
    bounds of the variable that are `stated`. Any other bound is a mere restriction.
    """

    rows: Expressions
    row_lower: Vector
    row_upper: Vector
    partners: Vector
    stated: Vector
    lower: Vector
    upper: Vector
    start: Vector
    row_names: Sequence[str] | None = None
    names: Sequence[str] | None = None

    @property
    def equations(self) -> Vector:
        """A mask of the rows."""
        return (self.partners < 0) & (self.row_lower == self.row_upper)

    @property
    def paired(self) -> Vector:
        """A mask of the variables that have a condition."""
        return np.bincount(self.partners[self.partners >= 0], minlength=self.lower.size) > 0

    def row_name(self, row: int) -> str:
        return f"constraint {row}" if self.row_names is None else self.row_names[row]

    def name(self, variable: int) -> str:
        return f"variable {variable}" if self.names is None else self.names[variable]
