"""The variables that a modelling system adds to state a condition."""

from dataclasses import dataclass

import numpy as np

from sparsecp.models.algebraic.system import System
from sparsecp.problems.arrays import Vector


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Free `variables` that only hand the value of one of the `equations` on to one of the `conditions`."""

    variables: Vector
    conditions: Vector
    equations: Vector
    in_condition: Vector
    in_equation: Vector


def auxiliaries(system: System, conditions: Vector) -> Auxiliaries:
    """Those of the conditions in this mask."""
    if not conditions.any():
        return Auxiliaries(*np.zeros((5, 0), int))
    linear, equations = system.rows.linear_part, system.equations
    linear.eliminate_zeros()
    columns = linear.tocsc()
    free = ~system.paired & np.isinf(system.lower) & np.isinf(system.upper) & system.rows.plain_variables
    variables = np.flatnonzero(free & (np.diff(columns.indptr) == 2))
    first = columns.indptr[variables]
    swapped = equations[columns.indices[first]]
    places = first + swapped, first + ~swapped
    condition, equation = (columns.indices[place] for place in places)
    alone = conditions & system.rows.plain_rows & (np.diff(linear.indptr) == 1)
    suited = alone[condition] & equations[equation]
    suited &= np.bincount(equation[suited], minlength=equations.size)[equation] == 1
    parts: list[Vector] = [variables, condition, equation, *(columns.data[place] for place in places)]
    return Auxiliaries(*(part[suited] for part in parts))
