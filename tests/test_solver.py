"""Warm starts, and what `Solver` keeps between solves."""

import numpy as np
import pytest
import scipy.sparse as sp
from planted import assert_solved, laplacian, linear_program, plant

from sparsecp import LCP, NCP, Solver, gallery, solve


def nudged(problem, size=1e-3):
    change = size * np.abs(problem.q).max() * np.cos(np.linspace(0, 3, problem.n))
    return LCP(
        problem.M, problem.q + change, problem.lower, problem.upper, near_null_space=problem.near_null_space
    )


@pytest.mark.parametrize("method", ["auto", "interior", "smoothing"])
@pytest.mark.parametrize(
    "problem", [gallery.torsion(30), gallery.bratu_obstacle(20)], ids=["linear", "nonlinear"]
)
def test_a_start_that_solves_the_problem_costs_no_factorization(problem, method):
    x = solve(problem).x
    result = solve(problem, x, method=method)
    assert result.success and result.iterations == 0
    assert result.profile.calls["factorization"] == result.profile.calls["amg_setup"] == 0
    np.testing.assert_array_equal(result.x, x)


@pytest.mark.parametrize(
    "make",
    [
        lambda: gallery.obstacle_2d(70),
        lambda: gallery.torsion(170),
        lambda: gallery.convection_diffusion(60),
        lambda: gallery.elastic_contact_2d(40),
        lambda: gallery.elastic_contact_3d(12),
        lambda: gallery.spatial_price(30),
    ],
)
def test_a_small_change_needs_a_third_of_the_iterations(make):
    before = make()
    after = nudged(before)
    warm, cold = solve(after, solve(before).x), solve(after, method="interior")
    assert_solved(after, warm)
    assert 3 * warm.iterations <= cold.iterations


@pytest.mark.parametrize("method", ["auto", "interior", "smoothing", "homogeneous"])
@pytest.mark.parametrize("problem", [gallery.obstacle_2d(70), plant(linear_program(200, 400))[0]])
def test_a_poor_guess_falls_back_to_a_cold_start(problem, method):
    for guess in (1e6 * np.random.default_rng(0).standard_normal(problem.n), np.zeros(problem.n)):
        result = solve(problem, guess, method=method)
        assert_solved(problem, result)
        assert result.iterations <= 100


@pytest.mark.parametrize(("backend", "kept"), [("superlu", "analysis"), ("amg", "amg_setup")])
def test_the_analysis_or_hierarchy_is_kept(backend, kept):
    problem = gallery.obstacle_2d(70)
    solver = Solver(problem, linear_solver=backend)
    assert solver.solve().profile.calls[kept] > 0
    for changes in ({"q": nudged(problem, 0.1).q - 1e-4}, {"lower": problem.lower + 0.01}):
        solver.update(**changes)
        result = solver.solve()
        assert_solved(solver.problem, result, solve(solver.problem, method="interior").x)
        assert result.iterations > 0 and result.profile.calls[kept] == 0


@pytest.mark.parametrize("backend", ["auto", "superlu", "amg"])
def test_every_kind_of_update_gives_the_answer_of_a_new_problem(backend):
    base = laplacian(60)
    drift = sp.diags_array([-0.5, 0.5], offsets=[-1, 0], shape=base.shape)
    first, _ = plant(base)
    q = first.q.copy()
    solver = Solver(first, linear_solver=backend)
    solver.solve()
    for seed, matrix in enumerate([1.1 * base, 1e9 * base, base + drift, base @ base + base, base]):
        problem, x = plant(sp.csr_array(matrix), seed, general_bounds=seed % 2, y_size=matrix.max())
        solver.update(M=matrix, q=problem.q, lower=problem.lower, upper=problem.upper)
        assert_solved(problem, solver.solve(), x)
    np.testing.assert_array_equal(first.q, q)


def test_steps_that_repeat_their_last_change_are_foreseen():
    problem, x = plant(laplacian(20))
    solver = Solver(problem)
    iterations = []
    for load in (1.0, 1.1, 1.3, 0.8):
        solver.update(q=load * problem.q)
        result = solver.solve()
        assert_solved(solver.problem, result, load * x)
        iterations.append(result.iterations)
    assert min(iterations[:2]) > 0 and iterations[2:] == [0, 0]


def test_a_refused_update_changes_nothing():
    problem, x = plant(laplacian(4))
    solver = Solver(problem)
    with pytest.raises(ValueError, match="upper"):
        solver.update(q=np.ones(16), upper=-1)
    with pytest.raises(ValueError, match="M must keep its shape"):
        solver.update(M=np.eye(3))
    assert_solved(problem, solver.solve(), x)


def test_a_nonlinear_problem_may_change_behind_its_function():
    target = np.array([8.0, 1.0])
    solver = Solver(NCP(lambda x: x**3 - target, lambda x: np.diag(3 * x**2), 2))
    np.testing.assert_allclose(solver.solve().x, [2, 1], atol=1e-8)
    target[:] = 27, 8
    solver.update(upper=2.5)
    np.testing.assert_allclose(solver.solve().x, [2.5, 2], atol=1e-8)
    with pytest.raises(TypeError, match="only a linear problem"):
        solver.update(q=[1, 1])
