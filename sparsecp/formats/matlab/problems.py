"""Problems in MATLAB files: an LCP (M, q), or a QP in the Maros–Mészáros layout (P, q, r, A, l, u)."""

from pathlib import Path
from typing import Any

import numpy as np

from sparsecp.formats import stored
from sparsecp.formats.matlab.arrays import Variables, variables
from sparsecp.models.qp import from_qp
from sparsecp.problems.arrays import as_vector
from sparsecp.problems.problem import LCP, Problem
from sparsecp.text.source import Source

_QP_NAMES = ("P", "q", "r", "A", "l", "u", "lb", "ub")
# Constraints as quadprog, CVXOPT and qpsolvers name them.
_OTHER_CONSTRAINTS = ("Aeq", "beq", "Aineq", "bineq", "b", "G", "h")
_SIZES = {"n", "m", "format_version"}


def read_problem(source: Source) -> stored.LinearParts | Problem:
    """Read the parts of an LCP, or a whole QP."""
    with variables(source) as found:
        if "format_version" in found:
            stored.check_version(source, stored.dense(source, "format_version", found["format_version"]()))
        if "M" in found and "P" in found:
            raise source.error("it holds both M, for an LCP, and P, for a QP; keep one")
        if "P" in found:
            return _quadratic_program(source, found)
        matrix = "M" if "M" in found else "m"
        if matrix not in found:
            hint = "; if that is a struct, save its fields with save -struct" if len(found) == 1 else ""
            raise source.error(
                f"expected M and q, or P, q, A, l and u, but found {stored.listed(found)}{hint}"
            )
        parts = stored.part_names(source, sorted(found.keys() - _SIZES - {matrix}))
        return stored.LinearParts(found[matrix](), **{part: found[name]() for part, name in parts.items()})


def read_named(source: Source, name: str) -> Any:
    """Read the variable called `name`, or the only one that the file holds."""
    with variables(source) as found:
        return found[stored.chosen_name(source, name, found.keys())]()


def write_problem(path: Path, problem: LCP) -> None:
    """Write a version 5 file, whose variables must each be under 4 GiB."""
    import scipy.io

    if 12 * problem.M.nnz + 4 * problem.n >= 2**32:
        raise ValueError("M is over the 4 GiB that a .mat file can hold; write an .npz file")
    # The version comes first and q last, so that a file cut between two variables lacks what it needs most.
    arrays = dict(reversed(stored.arrays_of(problem).items()))
    with path.open("wb") as file:
        contents = {"format_version": stored.FORMAT_VERSION, "M": problem.M.tocsc(), **arrays}
        scipy.io.savemat(file, contents, oned_as="column")  # type: ignore[arg-type]


def _quadratic_program(source: Source, found: Variables) -> Problem:
    needed = {"P", "q"} | ({"A", "l", "u"} if found.keys() & {"A", "l", "u"} else set())
    if missing := needed - found.keys():
        raise source.error(f"the QP lacks {stored.listed(missing)}; it holds {stored.listed(found)}")
    stored.warn_unused(source, found.keys() - _SIZES - set(_QP_NAMES), _QP_NAMES, _OTHER_CONSTRAINTS)
    value = {name: found[name]() for name in _QP_NAMES if name in found}
    # MATLAB's [] stands for "none".
    value = {name: array for name, array in value.items() if name in ("P", "q") or 0 not in np.shape(array)}
    value |= {name: stored.dense(source, name, value[name]) for name in value.keys() - {"P", "A"}}
    return from_qp(
        value["P"],
        value["q"],
        value.get("A"),
        value.get("l"),
        value.get("u"),
        x_lower=value.get("lb"),
        x_upper=value.get("ub"),
        constant=float(as_vector(value.get("r", 0.0), "r", 1)[0]),
    )
