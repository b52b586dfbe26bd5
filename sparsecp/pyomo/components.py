"""The parts of a Pyomo model that say something. Any that is not understood is refused."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData

from sparsecp.pyomo.terms import is_constant

# By name, since some come from packages that are slow to import. Beyond the first four, they ask nothing of a solution.
_KNOWN = {
    *("Block", "Complementarity", "Constraint", "Objective"),
    *("Var", "BooleanVar", "Param", "Expression", "ExternalFunction", "Suffix", "Port", "Connector"),
    *("Set", "SetOf", "RangeSet", "ContinuousSet", "BuildAction", "BuildCheck"),
    "IndexedComponent",  # a Reference to components of several types
}
# The constraints by which Pyomo's transformations restate a condition, inside it.
_RESTATING = {"c", "e", "bc", "ve", "ccon"}
_REMEDIES = {
    "Arc": "; apply the transformation network.expand_arcs first",
    "DerivativeVar": "; discretize the model first",
    "Integral": "; discretize the model first",
}


def parts_of(model: Any) -> tuple[list[Any], list[Any]]:
    """Its active complementarities and constraints."""
    if not isinstance(model, BlockData) or not model.is_constructed():
        raise TypeError(
            f"solve needs a ConcreteModel, or the instance of an abstract one, not {type(model).__name__}"
        )
    complementarities: list[Any] = []
    constraints: list[Any] = []
    for block in model.block_data_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        if isinstance(block, ComplementarityData):
            complementarities += [block] * hasattr(block, "_args")
            for name, constraint in block.component_map(pyo.Constraint, active=True).items():
                if name not in _RESTATING:
                    constraints += (each for each in constraint.values() if each.active)
        else:
            _refuse_unknown(block)
            constraints += block.component_data_objects(pyo.Constraint, active=True, descend_into=False)
    # A Reference shows them again.
    return list({id(each): each for each in complementarities}.values()), list(dict.fromkeys(constraints))


def _refuse_unknown(block: Any) -> None:
    for component in block.component_objects(active=True, descend_into=False):
        kind = component.ctype.__name__
        if kind not in _KNOWN:
            for part in component.values() if component.is_indexed() else [component]:
                if getattr(part, "active", True):
                    raise ValueError(
                        f"sparsecp cannot solve a model with the {kind} {part.name}{_REMEDIES.get(kind, '')}"
                    )
        elif kind == "Suffix" and component.local_name == "sosno" and len(component):
            raise ValueError(
                f"sparsecp cannot solve a model with the special ordered sets of {component.name}"
            )
    for objective in block.component_data_objects(pyo.Objective, active=True, descend_into=False):
        if not is_constant(objective.expr):
            raise ValueError(
                f"the model has an objective to optimize, {objective.name}, and sparsecp solves only"
                " complementarity problems; deactivate it, or state its optimality conditions"
            )
