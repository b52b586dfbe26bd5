"""The backend on one process, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

import sparsecp
from linsolve import LinearOptions, LinearSolver, LinearSolverError
from sparsecp import gallery

WAYS = {
    "mumps": {},
    "boomeramg": {"coarsening": "ruge-stuben"},
    "gamg": {"coarsening": "smoothed-aggregation"},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("build", [gallery.obstacle_2d, gallery.convection_diffusion])
def test_any_diagonal_is_solved_to_the_accuracy_reported(build, transpose, way):
    J, rng = build(15).M, np.random.default_rng(0)
    solver = LinearSolver(LinearOptions(name="petsc", **WAYS[way]))
    for factor in (1.0, 3.0, 0.01):
        d = np.where(rng.random(225) < 0.2, np.inf, 10.0 ** rng.uniform(-12, 12, 225))
        kept = np.isfinite(d)
        x = kept * rng.normal(size=225)
        A = factor * (J.T if transpose else J).toarray() + np.diag(np.where(kept, d, 0))
        solver.set_matrix(factor * J)
        solver.factorize(d)
        solution = solver.solve(A @ x, rtol=1e-10, transpose=transpose)
        assert solution.converged
        np.testing.assert_allclose(solution.x, x, atol=1e-7)
        weights = 1 / (factor * J.diagonal() + d) * np.sqrt(J.diagonal())
        residual = np.linalg.norm(weights * (A @ (x - solution.x))) / np.linalg.norm(weights * (A @ x))
        assert residual == pytest.approx(solution.residual, rel=0.01, abs=1e-14)


def test_a_preconditioner_is_kept_until_it_stops_working():
    solver = LinearSolver("petsc")
    solver.set_matrix(gallery.obstacle_2d(80).M)
    for shift, setups in ((10.0, 1), (12.0, 1), (0.0, 2)):
        solver.factorize(shift)
        assert solver.solve(np.ones(6400)).converged
        assert solver.statistics()["calls"]["amg_setup"] == setups


def test_a_short_answer_is_called_so():
    solver = LinearSolver(LinearOptions(name="petsc", krylov_max_iter=3, petsc_options="-pc_type jacobi"))
    solver.set_matrix(gallery.obstacle_2d(20).M)
    solver.factorize()
    solution = solver.solve(np.ones(400))
    assert not solution.converged and solution.iterations == 3


def test_mumps_takes_over_where_multigrid_fails():
    J = gallery.obstacle_2d(60).M - 2.5 * sp.eye(3600)
    solver = LinearSolver("petsc")
    solver.set_matrix(J)
    solver.factorize()
    np.testing.assert_allclose(J @ solver.solve(np.ones(3600)).x, 1.0, atol=1e-7)
    assert "after multigrid failed" in solver.statistics()["preconditioner"]


def test_a_singular_consistent_system_is_solved():
    solver = LinearSolver("petsc")
    solver.set_matrix([[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]])
    solver.factorize()
    assert solver.solve([2.0, 2.0, 0.0]).x[:2].sum() == pytest.approx(2.0)


def test_cg_refuses_a_nonsymmetric_matrix():
    solver = LinearSolver(LinearOptions(name="petsc", krylov="cg"))
    solver.set_matrix(gallery.convection_diffusion(4).M)
    with pytest.raises(LinearSolverError, match="symmetric"):
        solver.factorize()


@pytest.mark.parametrize("build", [gallery.torsion, gallery.convection_diffusion, gallery.bratu_obstacle])
def test_a_serial_problem_is_solved_through_petsc(build):
    result = sparsecp.solve(build(60), linear_solver="petsc")
    assert result.success and result.linear_solver == "petsc" and result.profile.seconds["amg_setup"] > 0
    np.testing.assert_allclose(result.x, sparsecp.solve(build(60), linear_solver="superlu").x, atol=1e-6)


@pytest.mark.parametrize("coarsening", ["auto", "ruge-stuben"])
def test_without_hypre_gamg_stands_in(coarsening, monkeypatch):
    monkeypatch.setattr("linsolve.petsc.backend.has", lambda package: False)
    result = sparsecp.solve(
        gallery.obstacle_2d(60), linear_solver={"name": "petsc", "coarsening": coarsening}
    )
    assert result.success and result.profile.linear_solver["preconditioner"] == "gamg"
