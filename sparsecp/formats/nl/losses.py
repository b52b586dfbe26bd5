"""Signs that Pyomo's transformation `mpec.nl` has written another model than it was given."""

import numpy as np

from sparsecp.models.algebraic.auxiliaries import auxiliaries
from sparsecp.models.algebraic.system import System
from sparsecp.problems.arrays import Vector
from sparsecp.problems.model import listed

_REMEDY = "import sparsecp.pyomo, and solve the untransformed model with SolverFactory('sparsecp')"


def refuse_losses(system: System) -> None:
    conditions = system.partners >= 0
    # Of a range against a bare expression, it keeps one bound, and that as an equation.
    if lost := auxiliaries(system, conditions & (system.stated == 0)).conditions.tolist():
        raise ValueError(
            f"the condition in {listed(system.row_name, lost)} has no bounds, as when Pyomo has lost its range;"
            f" {_REMEDY}"
        )
    # A variable goes to the first condition that it is a side of. If it is fixed, that one would go with it, even
    # where a later one, which has had to add a variable, is its own.
    at_fixed = conditions & np.append(system.lower == system.upper, False)[system.partners]
    if (dropped := auxiliaries(system, at_fixed).conditions).size:
        for row in dropped[np.isin(system.partners[dropped], _sides_without_owner(system))]:
            raise ValueError(
                f"it is ambiguous whether {system.row_name(row)} must hold: the fixed"
                f" {system.name(system.partners[row])} is a side of another condition too; {_REMEDY}"
            )


def _sides_without_owner(system: System) -> Vector:
    """The variables that are alone on a side of a condition whose partner has been added."""
    linear, found = system.rows.linear_part, auxiliaries(system, system.partners >= 0)
    columns, defining = linear.tocsc(), system.equations
    defining[found.equations] = False
    partners = system.partners[found.conditions]
    single = system.rows.plain_variables[partners] & (np.diff(columns.indptr)[partners] == 1)
    definitions = columns.indices[columns.indptr[partners[single]]]
    added = defining[definitions]
    sides = np.r_[definitions[added], found.equations[single][added]]
    return linear[sides[system.rows.plain_rows[sides] & (np.diff(linear.indptr)[sides] == 2)]].indices
