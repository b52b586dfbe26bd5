"""A Pyomo model as a `System`. Pyomo writes the rows from a model of our own, so the user's is never changed."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InvalidValueError
from pyomo.repn.plugins.nl_writer import NLWriter

from sparsecp.formats.nl.reading import read_system
from sparsecp.models.algebraic.system import LOWER, UPPER, System
from sparsecp.problems.model import listed
from sparsecp.pyomo.components import parts_of
from sparsecp.pyomo.pairing import Pair, paired
from sparsecp.pyomo.terms import fixed_value, is_undefined
from sparsecp.text.source import FormatError, Source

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
    own = pyo.ConcreteModel()
    own.rows, own.added = pyo.ConstraintList(), pyo.VarList()
    own.zero = pyo.Param(initialize=0.0, mutable=True)  # or a constant function would be a truth value
    complementarities, constraints = parts_of(model)
    if not (complementarities or constraints):
        raise ValueError("the model has no active condition or constraint")
    parts = paired(complementarities, constraints, own.added)
    meaning = {}
    for each in parts.pairs:
        function = each.function if pyo.is_potentially_variable(each.function) else each.function + own.zero
        meaning[id(own.rows.add((0.0, function, 0.0)))] = each
    meaning |= {id(own.rows.add(each.expr)): Pair(each, None) for each in parts.constraints}
    needed = [each.variable for each in parts.pairs if each.variable is not None] + parts.pinned
    # The writer makes a number of a fixed variable, so one with equal bounds holds its place.
    originals = {}
    for variable in (each for each in parts.surplus if each.fixed):
        needed.append(stand_in := own.added.add())
        stand_in.bounds, originals[id(stand_in)] = (variable.value, variable.value), variable
    if not (meaning or needed):  # all is fixed, and a problem needs an unknown
        needed.append(own.added.add())
        needed[0].bounds = 0, 0
    # This row makes the writer list a variable that is in no other.
    roll = own.rows.add((0.0, pyo.quicksum(needed), 0.0)) if needed else None
    system, rows, variables = _written(own, meaning)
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
    names = _Names([originals.get(id(variable), variable) for variable in variables])
    system = replace(system, row_names=row_names, names=names)
    return system, [None if variable.parent_component() is own.added else variable for variable in variables]


def _written(model: Any, meaning: dict[int, Pair]) -> tuple[System, list[Any], list[Any]]:
    """The system, and its rows and variables in their order."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        try:
            with path.open("w", encoding="utf-8", newline="") as file:
                written = NLWriter().write(model, file, **_AS_WRITTEN)
            _refuse_integers(written.variables)
            with Source(path, np.inf) as source:
                return read_system(source)[1], written.constraints, written.variables
        except (ArithmeticError, InvalidValueError, FormatError) as error:
            for row in (row for row in model.rows.values() if is_undefined(row.body)):
                name = meaning[id(row)].component.name
                raise ValueError(f"{name} is undefined at its parameters and fixed variables") from error
            if isinstance(error, FormatError):
                raise ValueError(str(error).removeprefix(str(path)).partition(": ")[2]) from None
            raise


def _refuse_integers(variables: list[Any]) -> None:
    if found := [
        k for k, each in enumerate(variables) if not each.is_continuous() and fixed_value(each) is None
    ]:
        names = listed(_Names(variables).__getitem__, found)
        raise ValueError(f"sparsecp has no integer variables, but the model has {names}")
