"""Give each variable of a `System` a row, and so make it a complementarity problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from linsolve.sparse.matrices import row_of_entries, with_values
from sparsecp.models.algebraic.system import System
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.model import listed, marked


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Free `variables` that only hand the value of one of the `equations` on to one of the `conditions`."""

    variables: Vector
    conditions: Vector
    equations: Vector
    in_condition: Vector
    in_equation: Vector


class Pairing:
    """f is `factors` × (the `rows`, less their right-hand sides) + `offsets`, in the variables that are `kept`.

    A fixed variable may have no row, which is −1.
    """

    def __init__(self, system: System, eliminate: bool) -> None:
        self.system, n = system, system.lower.size
        self._right = np.where(np.isfinite(system.row_lower), system.row_lower, 0.0)
        conditions, equations = _kinds(system)
        rows, factors, offsets, stated = np.full(n, -1), np.ones(n), np.zeros(n), np.zeros(n, int)
        partners = system.partners[conditions]
        rows[partners], stated[partners] = np.flatnonzero(conditions), system.stated[conditions]
        self._auxiliaries = found = _auxiliaries(system, conditions & eliminate, equations, rows < 0)
        self.kept = np.delete(np.arange(n), found.variables)
        if found.variables.size:
            served = system.partners[found.conditions]
            offsets[served] = self._residuals(system.start[self.kept])[found.conditions]
            rows[served], factors[served] = found.equations, -found.in_condition / found.in_equation
            equations[found.equations] = False
        left = self.kept[rows[self.kept] < 0]
        variables, matched, signs = _matched(system, np.flatnonzero(equations), left)
        rows[variables], factors[variables] = matched, signs
        self.rows, self.stated = rows[self.kept], stated[self.kept]
        self.factors, self.offsets = factors[self.kept], offsets[self.kept]
        self.factors[self.rows < 0] = 0.0
        self.lower, self.upper = system.lower[self.kept], system.upper[self.kept]
        self.is_equation = np.isin(self.kept, variables)

    def f(self, x: Vector) -> Vector:
        y = np.append(self._residuals(x), 0.0)[self.rows] * self.factors + self.offsets
        y[self._excused] = np.nan_to_num(y[self._excused], posinf=0.0, neginf=0.0)
        return y

    def jac(self, x: Vector) -> Matrix:
        whole, fixed = self.system.rows.jacobian(self._whole(x)), self.lower == self.upper
        indptr = np.append(whole.indptr, whole.nnz)
        matrix = sp.csr_array((whole.data, whole.indices, indptr), shape=(indptr.size - 1, whole.shape[1]))
        matrix = matrix[self.rows]
        matrix = matrix if self.kept.size == whole.shape[1] else matrix[:, self.kept]
        values = matrix.data * np.repeat(self.factors, np.diff(matrix.indptr))
        if fixed.any():
            values[(fixed[matrix.indices] | fixed[row_of_entries(matrix)]) & ~np.isfinite(values)] = 0.0
        return with_values(matrix, values)

    def expanded(self, x: Vector) -> Vector:
        """All variables of the system."""
        whole, found = self._whole(x), self._auxiliaries
        if found.variables.size:
            whole[found.variables] = -self._residuals(x)[found.equations] / found.in_equation
        return whole

    @cached_property
    def _excused(self) -> Vector:
        """A fixed variable takes its condition with it, which may then be undefined."""
        return np.flatnonzero((self.lower == self.upper) & ~self.is_equation)

    def _whole(self, x: Vector) -> Vector:
        whole = np.zeros(self.system.lower.size)
        whole[self.kept] = x
        return whole

    def _residuals(self, x: Vector) -> Vector:
        return self.system.rows.values(self._whole(x)) - self._right


def _kinds(system: System) -> tuple[Vector, Vector]:
    """Masks of the conditions and of the equations. A row without bounds is neither, and asks nothing."""
    if (crossed := system.lower > system.upper).any():
        raise ValueError(f"the lower bound is above the upper one for {listed(system.name, marked(crossed))}")
    conditions = system.partners >= 0
    equations = ~conditions & (system.row_lower == system.row_upper)
    bounded = np.isfinite(system.row_lower) | np.isfinite(system.row_upper)
    if (loose := bounded & ~conditions & ~equations).any():
        raise ValueError(
            f"the model is not square: no variable is complementary to the inequality in"
            f" {listed(system.row_name, marked(loose))}"
        )
    if (shared := np.bincount(system.partners[conditions]) > 1).any():
        variable = int(shared.argmax())
        raise ValueError(
            f"the model is not square: {system.name(variable)} is complementary to"
            f" {listed(system.row_name, marked(system.partners == variable))}"
        )
    return conditions, equations


def _auxiliaries(system: System, conditions: Vector, equations: Vector, unpaired: Vector) -> Auxiliaries:
    if not conditions.any():
        return Auxiliaries(*np.zeros((5, 0), int))
    linear = system.rows.linear_part
    linear.eliminate_zeros()
    columns = linear.tocsc()
    free = unpaired & np.isinf(system.lower) & np.isinf(system.upper) & system.rows.plain_variables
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


def _matched(system: System, equations: Vector, left: Vector) -> tuple[Vector, Vector, Vector]:
    """Variables among those `left`, an equation for each, and its sign.

    The file's order holds where it makes no difference. A variable with bounds wants an equation that rises with it,
    and a linear solver wants each row's largest entry on the diagonal.
    """
    fixed = system.lower[left] == system.upper[left]
    moving = left[~fixed]
    if not equations.size and not moving.size:
        return moving, equations, np.ones(0)
    slopes = system.rows.jacobian(np.clip(system.start, system.lower, system.upper))[equations][:, moving]
    if not moving.size <= equations.size <= left.size:
        raise ValueError(_not_square(system, equations, moving, slopes))
    slopes.data = np.nan_to_num(slopes.data)
    bounded = np.isfinite(system.lower[moving]) | np.isfinite(system.upper[moving])
    chosen, reordered = np.arange(moving.size), False
    if moving.size and not (equations.size == moving.size and slopes.diagonal().all()):
        largest = abs(slopes).max(axis=1).toarray().ravel()[row_of_entries(slopes)]
        dominant = with_values(slopes, 1.0 * (np.abs(slopes.data) == largest)).copy()
        dominant.eliminate_zeros()
        found = _matching(dominant)
        if (found >= 0).all() or bounded.any() or equations.size > moving.size:
            chosen, reordered = found if (found >= 0).all() else _matching(slopes), True
            chosen[chosen < 0] = np.setdiff1d(np.arange(equations.size), chosen)[: np.sum(chosen < 0)]
    spare = np.delete(equations, chosen)
    signs = np.where((slopes[chosen].diagonal() < 0) & (bounded | reordered), -1.0, 1.0)
    variables = np.r_[moving, left[fixed][: spare.size]]
    return variables, np.r_[equations[chosen], spare], np.r_[signs, np.ones(spare.size)]


def _matching(matrix: Matrix) -> Vector:
    """For each column a row in which it has an entry, or −1."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return maximum_bipartite_matching(sp.csr_array(pattern, shape=matrix.shape), perm_type="row")


def _not_square(system: System, equations: Vector, variables: Vector, slopes: Matrix) -> str:
    found = _matching(slopes)
    if variables.size > equations.size:
        unmatched = f"No equation is left for {listed(system.name, variables[found < 0].tolist())}"
    else:
        spare = np.delete(equations, found[found >= 0])
        unmatched = f"No variable is left for {listed(system.row_name, spare.tolist())}"
    return (
        f"the model is not square: beside its complementarity conditions, the number of equations is"
        f" {equations.size:,} and that of variables {variables.size:,}. {unmatched}"
    )
