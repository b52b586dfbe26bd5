"""Constraints that become bounds by a change of variables."""

import numpy as np
import pytest
import scipy.sparse as sp
from mortar import patch
from numpy.testing import assert_allclose, assert_array_equal
from solids import solid

from sparsecp import LCP, Solver, from_contact, from_qp, solve
from sparsecp.gallery import elastic_contact_3d, obstacle_3d
from sparsecp.preparation.pivots import change_of_variables, own_variables

pytestmark = pytest.mark.filterwarnings("error")
ON_MULTIGRID = ("coarse-to-fine",)


def pivots_of(rows, fixed=(), bounded=()):
    A = sp.csr_array(np.array(rows, dtype=float))
    columns = np.arange(A.shape[1])
    pivots = own_variables(A, ~np.isin(columns, [*fixed, *bounded]), np.isin(columns, fixed))
    return pivots if pivots is None else pivots.tolist()


def test_a_constraint_takes_the_largest_variable_that_is_its_own():
    assert pivots_of([[1, 0, -3, 0.5], [0, 1, -3, 0]]) == [0, 1]
    assert pivots_of([[1, 0, -3, 0.5], [0, 1, -3, 0]], bounded=[0]) == [3, 1]


def test_a_constraint_may_wait_for_those_that_lean_on_it():
    assert pivots_of([[1, -1, 0], [0, 1, -1]], bounded=[2]) == [0, 1]


def test_parallel_constraints_share_a_pivot_and_one_on_fixed_variables_needs_none():
    assert pivots_of([[2, 1, 0], [0, 0, 1], [-0.6, -0.3, 5]], fixed=[2]) == [0, -1, 0]


@pytest.mark.parametrize("rows", [[[1, -1], [1, 1]], [[1e-3, 0, 1], [0, 1e-3, 1]]])
def test_no_pivot_is_shared_or_tiny(rows):
    assert pivots_of(rows) is None


def test_the_change_of_variables_has_the_gaps_as_unknowns_and_an_exact_inverse():
    A = sp.csr_array(sp.diags_array([[2.0, -4, 1, 3], [1.0, 2, -1, 2]], offsets=[0, 1], shape=(4, 6)))
    pivots = own_variables(A, np.arange(6) < 4, np.zeros(6, bool))
    S, T = change_of_variables(A, pivots)
    assert_allclose((S @ T).toarray(), np.eye(6), atol=1e-15)
    assert_allclose((A @ T).toarray(), np.eye(6)[pivots] * A[np.arange(4), pivots][:, None], atol=1e-15)


@pytest.mark.parametrize(("tied", "driven"), [(False, False), (False, True), (True, False)])
def test_the_mortar_patch_test_holds_on_the_multigrid_path(tied, driven):
    exact = patch(40, tied=tied, driven=driven)
    problem = from_contact(**exact.arguments)
    result = solve(problem, tol=1e-10)
    assert (problem.form, result.profile.methods_tried, result.success) == ("mixed", ON_MULTIGRID, True)
    assert result.profile.linear_solver["krylov_iterations"] <= 60
    assert_allclose(problem.displacements(result.x), exact.displacements, atol=1e-9)
    assert_allclose(problem.forces(result.x), exact.forces, rtol=1e-6)


def two_bodies(scalar=False, seed=0):
    """K, its modes, and constraints in skew directions between a dof of one body and three of the other."""
    rng, one = np.random.default_rng(seed), obstacle_3d(16) if scalar else elastic_contact_3d(10)
    K, n, count = sp.block_diag([one.M, 3 * one.M], format="csr"), one.n, 150
    columns = np.column_stack([rng.choice(n, count, replace=False), n + rng.integers(0, n, (count, 3))])
    values = np.column_stack([rng.choice([-1, 1], count), -rng.dirichlet(np.ones(3), count)])
    A = sp.csr_array(
        (values.ravel(), (np.repeat(np.arange(count), 4), columns.ravel())), shape=(count, 2 * n)
    )
    return K, A, rng


@pytest.mark.parametrize("scalar", [False, True])
def test_a_saddle_point_problem_without_coordinates_has_its_planted_solution(scalar):
    K, A, rng = two_bodies(scalar)
    (count, n), M = A.shape, sp.block_array([[K, -A.T], [A, None]], format="csr")
    closed, kind = rng.random(count) < 0.5, rng.integers(0, 4, count)
    sign = np.array([1, -1, 1, 0])[kind]  # at least, at most, equal, and switched off
    forces = sign * (closed | (kind == 2)) * rng.uniform(1, 2, count)
    gaps = np.where(kind == 3, rng.normal(size=count), sign * (forces == 0) * rng.uniform(0.1, 1, count))
    x, y = np.r_[rng.normal(size=n), forces], np.r_[np.zeros(n), gaps]
    lower = np.r_[np.full(n, -np.inf), np.where((kind == 1) | (kind == 2), -np.inf, 0)]
    upper = np.r_[np.full(n, np.inf), np.where((kind == 0) | (kind == 2), np.inf, 0)]
    result = solve(LCP(M, y - M @ x, lower, upper))
    assert (result.profile.methods_tried, result.success) == (ON_MULTIGRID, True)
    assert_allclose(result.x, x, atol=1e-4)


def test_a_qp_with_ranges_and_bounds_agrees_with_a_factorization():
    K, A, rng = two_bodies()
    lower = np.where(abs(A).sum(axis=0) == 0, -0.5, -np.inf)
    problem = from_qp(K, K @ rng.normal(size=K.shape[0]), A, -0.3, 0.2, x_lower=lower)
    result, direct = solve(problem), solve(problem, method="interior", linear_solver="superlu")
    assert (result.profile.methods_tried, result.success) == (ON_MULTIGRID, True)
    multipliers = problem.dual(direct.x)
    assert (multipliers > 0).any() and (multipliers < 0).any()
    assert_allclose(result.x, direct.x, atol=1e-5 * np.abs(direct.x).max())


def test_constraints_that_contradict_each_other_are_not_hidden_by_a_shared_pivot():
    K, row = obstacle_3d(4).M, np.eye(64)[3] - np.eye(64)[40]
    apart, together = (from_qp(K, np.ones(64), [row, -2 * row], [0.1, least], np.inf) for least in (0.1, -1))
    assert solve(together, method="coarse-to-fine").success
    assert solve(apart, method="coarse-to-fine").status == "infeasible"


def test_new_loads_keep_the_hierarchy_and_start_warm():
    arguments = patch(40).arguments
    problem = from_contact(**arguments | {"gaps": 0.05 * np.linspace(0, 1, 62) ** 2})
    solver = Solver(problem)
    cold = solver.solve()
    changed = problem.replace(load=1.05 * arguments["load"])
    solver.update(changed)
    warm, direct = solver.solve(), solve(changed, linear_solver="superlu")
    assert warm.profile.methods_tried == ON_MULTIGRID and warm.iterations < cold.iterations
    assert warm.profile.linear_solver["amg_setups"] == 1 and not warm.profile.calls["amg_setup"]
    forces = changed.forces(direct.x)
    assert 0 < np.count_nonzero(forces) < forces.size
    assert_array_equal(changed.forces(warm.x) > 0, forces > 0)
    assert_allclose(changed.forces(warm.x), forces, atol=1e-6 * forces.max())


def test_coarse_to_fine_may_be_named_for_a_small_saddle_point_problem():
    exact = patch(6)
    problem = from_contact(**exact.arguments, form="mixed")
    result = solve(problem, method="coarse-to-fine")
    assert result.success
    assert_allclose(problem.forces(result.x), exact.forces, rtol=1e-5)


def test_bodies_that_may_slide_freely_stay_on_the_multigrid_path():
    body, count = solid((10, 10, 4), shape=lambda grid: grid * [1, 1, 0.4], simplices=True), 6
    below, above = (sp.eye_array(body.points.size, format="csr")[body.face(2, k)][2::3] for k in (1, 0))
    normals = sp.kron(sp.eye_array(count - 1, count, k=1), above) - sp.kron(
        sp.eye_array(count - 1, count), below
    )
    points = np.vstack([body.points + [0, 0, 0.4 * k] for k in range(count)])
    gaps = np.tile(((body.points[body.grid[:, 2] == 0, :2] - 0.5) ** 2).sum(axis=1), count - 1)
    load, K = np.tile([0, 0, -1e-4], len(points)), sp.block_diag([body.K] * count)
    given = {"coordinates": points, "clamped": np.repeat(points[:, 2] == 0, 3), "form": "mixed"}
    problem = from_contact(K, load, normals.T, gaps, **given)
    with pytest.warns(UserWarning, match="drift freely"):
        result = solve(problem, linear_solver="amg")
    assert result.profile.methods_tried == ON_MULTIGRID
    carried = problem.forces(result.x).reshape(count - 1, -1).sum(axis=1)
    assert_allclose(carried, 1e-4 * len(body.points) * np.arange(count - 1, 0, -1), rtol=1e-6)
    assert np.abs(problem.displacements(result.x)).max() < 10


def test_a_substitution_that_is_not_used_does_not_cost_a_factorization_its_analysis():
    n = 4000
    K = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    A = sp.eye_array(n, format="csr")[:40:2] - sp.eye_array(n, format="csr")[1:40:2]
    problem = from_qp(K, np.sin(np.arange(n)), A, 0.1, np.inf)
    solver = Solver(problem)
    assert solver.solve().linear_solver != "amg"
    engine = solver._preparation.strategy.engine()
    solver.update(problem.replace(c=1.1 * np.sin(np.arange(n))))
    assert solver.solve().iterations > 0 and solver._preparation.strategy.engine() is engine
