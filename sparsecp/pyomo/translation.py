"""A Pyomo model as a `System`. Pyomo writes the rows from a model of our own, so the user's is never changed."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData
from pyomo.repn.plugins.nl_writer import NLWriter

from sparsecp.formats.nl.reading import read_system
from sparsecp.models.algebraic.system import LOWER, UPPER, System
from sparsecp.problems.model import listed
from sparsecp.pyomo.conditions import Condition, conditions_of
from sparsecp.text.source import FormatError, Source

_REFUSED = ("SOSConstraint", "LogicalConstraint", "Disjunct", "Disjunction")
# Fixed values may break a constraint by this much, for the rounding of its terms.
_SLACK = 1e-12
_AS_WRITTEN = {
    "linear_presolve": False,
    "scale_model": False,
    "skip_trivial_constraints": False,
    "export_nonlinear_variables": None,
}


class _Names(Sequence[str]):
    """Pyomo takes long to find a name, and few are ever asked for."""

    def __init__(self, components: list[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[str]: ...
    def __getitem__(self, index: int | slice) -> str | Sequence[str]:
        return _Names(self._components[index]) if isinstance(index, slice) else self._components[index].name


def system_of(model: Any) -> tuple[System, list[Any]]:
    """It, and its variables. Those that are not the model's are None."""
    complementarities, constraints = _parts(model)
    own = pyo.ConcreteModel()
    own.rows, own.slack = pyo.ConstraintList(), pyo.VarList()
    equations = (each for each in constraints if each.equality)
    in_equations = {id(variable) for each in equations for variable in identify_variables(each.body)}
    conditions = list(conditions_of(complementarities, in_equations, own.slack))
    own.zero = pyo.Param(initialize=0.0, mutable=True)  # or a constant function would be a truth value
    meaning: dict[int, Any] = {
        id(own.rows.add((0.0, each.function + own.zero, 0.0))): each for each in conditions
    }
    meaning |= {id(own.rows.add(each.expr)): Condition(each, None) for each in constraints}
    partners = [each.variable for each in conditions if each.variable is not None]
    if not meaning:
        raise ValueError("the model has no active condition or constraint on a variable that is not fixed")
    # This row makes the writer list a variable that is in no other.
    roll = own.rows.add((0.0, pyo.quicksum(partners), 0.0)) if partners else None
    system, rows, variables = _written(own)
    row_lower, row_upper, lower, upper = system.row_lower, system.row_upper, system.lower, system.upper
    columns = {id(variable): column for column, variable in enumerate(variables)}
    for index, row in enumerate(rows):
        if row is roll:
            row_lower[index], row_upper[index] = -np.inf, np.inf
        elif (each := meaning[id(row)]).variable is not None:
            system.partners[index] = column = columns[id(each.variable)]
            system.stated[index] = LOWER * (each.lower > -np.inf) + UPPER * (each.upper < np.inf)
            lower[column], upper[column] = max(lower[column], each.lower), min(upper[column], each.upper)
    row_names = _Names([row if row is roll else meaning[id(row)].component for row in rows])
    system = replace(system, row_names=row_names, names=_Names(variables))
    return system, [None if variable.parent_component() is own.slack else variable for variable in variables]


def _parts(model: Any) -> tuple[list[Any], list[Any]]:
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise TypeError(
            f"solve needs a ConcreteModel, or the instance of an abstract one, not {type(model).__name__}"
        )
    complementarities, constraints = [], []
    for block in model.block_data_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        if isinstance(block, ComplementarityData):  # what a transformation has put inside only restates it
            complementarities += [block] * hasattr(block, "_args")
            continue
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype.__name__ in _REFUSED:
                raise ValueError(
                    f"{component.name} is a {component.ctype.__name__}, which sparsecp cannot solve"
                )
        for objective in block.component_data_objects(pyo.Objective, active=True, descend_into=False):
            if not pyo.is_fixed(objective.expr):
                raise ValueError(
                    f"the model has an objective to optimize, {objective.name}, and sparsecp solves only"
                    " complementarity problems; deactivate it, or state its optimality conditions"
                )
        constraints += block.component_data_objects(pyo.Constraint, active=True, descend_into=False)
    complementarities, constraints = (  # a Reference shows them again
        list({id(each): each for each in found}.values()) for found in (complementarities, constraints)
    )
    return complementarities, [each for each in constraints if not _settled(each)]


def _settled(constraint: Any) -> bool:
    """Whether all its variables are fixed. It must then hold."""
    if not pyo.is_fixed(constraint.body):
        return False
    if constraint.slack() < -_SLACK * max(abs(constraint()), 1.0):
        raise ValueError(f"the variables of {constraint.name} are all fixed, at values that break it")
    return True


def _written(model: Any) -> tuple[System, list[Any], list[Any]]:
    """The system, and its rows and variables in their order."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        with path.open("w", encoding="utf-8", newline="") as file:
            written = NLWriter().write(model, file, **_AS_WRITTEN)
        if integers := [k for k, variable in enumerate(written.variables) if not variable.is_continuous()]:
            names = listed(_Names(written.variables).__getitem__, integers)
            raise ValueError(f"sparsecp has no integer variables, but the model has {names}")
        try:
            with Source(path, np.inf) as source:
                return read_system(source)[1], written.constraints, written.variables
        except FormatError as error:
            raise ValueError(str(error).removeprefix(str(path)).partition(": ")[2]) from None
