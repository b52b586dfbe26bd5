"""Never a false `solved` or `infeasible`."""

import itertools
import json

import numpy as np
import pytest
import scipy.sparse as sp
from planted import assert_solved, laplacian, residual
from scipy.optimize import linprog

from sparsecp import LCP, NCP, gallery, solve
from sparsecp.verification.infeasibility import proves_infeasible


def random_problem(seed):
    """Small and often degenerate. Returns the problem and whether it is monotone."""
    random = np.random.default_rng(seed)
    n, kind = int(random.integers(1, 6)), seed % 6

    def draw(*shape):
        return random.integers(-3, 4, shape).astype(float) if kind < 4 else random.standard_normal(shape)

    factor, square = draw(n, int(random.integers(0, n + 1))), draw(n, n)
    gram, skew = factor @ factor.T, square - square.T
    matrix = [gram, gram + skew, skew, square, square, gram + skew * random.integers(2)][kind]
    lower, upper = np.zeros(n), np.full(n, np.inf)
    if seed // 6 % 2:
        kinds, near = random.integers(0, 6, n), draw(n)
        lower = np.where(kinds <= 1, -np.inf, near)
        upper = np.where((kinds == 0) | (kinds >= 4), np.inf, near + (kinds == 2) * random.integers(1, 4, n))
    return LCP(matrix, draw(n), lower, upper), kind not in (3, 4)


def solvable_by_enumeration(problem):
    matrix, q, lower, upper = problem.M.toarray(), problem.q, problem.lower, problem.upper
    choices = [
        [0] if low == high else [0] + [-1] * int(low > -np.inf) + [1] * int(high < np.inf)
        for low, high in zip(lower, upper, strict=True)
    ]
    for sides in map(np.array, itertools.product(*choices)):
        free = (sides == 0) & (lower < upper)
        if free.any() and np.linalg.cond(matrix[free][:, free]) > 1e8:
            box = np.c_[np.where(sides > 0, upper, lower), np.where(sides < 0, lower, upper)]
            if linprog(0 * q, sides[:, None] * matrix, -sides * q, matrix[free], -q[free], box).status == 0:
                return True
            continue
        x = np.where(free, 0, np.where(sides > 0, upper, lower))
        x[free] = np.linalg.solve(matrix[free][:, free], -(matrix @ x + q)[free])
        if min((x - lower).min(), (upper - x).min(), (-sides * (matrix @ x + q)).min()) >= -1e-9:
            return True
    return False


def assert_certificate(problem, v):
    """vᵀf(x) is at least 0 at any solution, and below 0 on the whole box."""
    assert (v[np.isfinite(problem.lower)] >= 0).all() and (v[np.isfinite(problem.upper)] <= 0).all()
    slope = problem.M.T @ v
    slope[np.abs(slope) <= 1e-13 * (abs(problem.M.T) @ np.abs(v))] = 0
    corner = np.where(slope > 0, problem.upper, np.where(slope < 0, problem.lower, 0))
    assert problem.q @ v + slope @ corner < 0


@pytest.mark.parametrize("batch", range(8))
@pytest.mark.long
def test_random_small_problems_against_enumeration(batch):
    for seed in range(250 * batch, 250 * (batch + 1)):
        problem, monotone = random_problem(seed)
        result = solve(problem, max_iter=500 if monotone else 150)
        if result.success:
            assert residual(problem, result.x) <= 1e-8, seed
        if result.status == "infeasible":
            assert_certificate(problem, result.certificate)
        assert result.success == solvable_by_enumeration(problem), seed
        assert not monotone or result.status in ("solved", "infeasible"), seed


def test_cases_that_other_solvers_got_wrong(data):
    for case in json.loads((data / "small-cases.json").read_text()):
        problem = LCP(case["M"], case["q"], case.get("lower", 0), case.get("upper"))
        result = solve(problem)
        if case["expect"] == "solved":
            assert_solved(problem, result)
            np.testing.assert_allclose(result.x, case.get("x", result.x), atol=1e-12, err_msg=case["name"])
        else:
            assert not result.success, case["name"]


@pytest.mark.parametrize(
    "method", ["auto", "interior", "smoothing", "homotopy", "homogeneous", "regularized", "lemke"]
)
def test_an_infeasible_problem_comes_with_its_proof(method):
    problem = LCP([[1, -1], [-1, 1]], [-1, 0.5])
    result = solve(problem, method=method)
    assert result.status == "infeasible" and not result.success
    assert_certificate(problem, result.certificate)


@pytest.mark.parametrize("backend", ["auto", "superlu"])
@pytest.mark.long
def test_a_large_body_that_is_pulled_off_its_obstacle_is_proved_infeasible(backend, monkeypatch):
    """Its rigid motion is the proof, so none of the long least-squares solves is needed."""
    monkeypatch.setattr("scipy.sparse.linalg.lsqr", lambda *_, **__: pytest.fail("a candidate was polished"))
    links = sp.triu(laplacian(170), 1)
    links.data *= np.random.default_rng(0).uniform(0.1, 3, links.nnz)
    load = np.sin(np.linspace(0, 9, 170**2))
    problem = LCP(
        links + links.T - sp.diags_array((links + links.T) @ np.ones(170**2)), load - load.mean() - 1e-5
    )
    result = solve(problem, linear_solver=backend)
    assert result.status == "infeasible"
    assert_certificate(problem, result.certificate)


@pytest.mark.parametrize("seed", range(5))
def test_free_variables_split_in_two_are_solved_and_never_called_infeasible(seed):
    """The matrix was singular before it was rounded to seven digits, so the solution is huge."""
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((20, 12))
    A, b = np.round(B @ B.T, 6), rng.standard_normal(20)
    problem = LCP(np.kron(A, [[1, -1], [-1, 1]]), np.kron(b, [1, -1]))
    result, expected = solve(problem), np.linalg.solve(A, -b)
    assert result.success
    np.testing.assert_allclose(result.x[::2] - result.x[1::2], expected, atol=1e-5 * np.abs(expected).max())
    assert solve(problem, method="interior").status != "infeasible"


def test_a_vector_that_is_only_nearly_a_proof_is_refused():
    assert proves_infeasible(LCP([[1, -1], [-1, 1]], [-1, -1]), np.ones(2))
    assert not proves_infeasible(LCP([[1, -1], [-1, 1 + 1e-11]], [-1, -1]), np.ones(2))
    assert not proves_infeasible(LCP([[1, -1], [-1, 1]], [-1, 1]), np.ones(2))
    assert not proves_infeasible(LCP([[1, -1], [-1, 1]], [-1, -1], upper=5), np.ones(2))


def test_feasible_but_unsolvable_is_not_called_infeasible():
    problem = LCP([[0, 1], [0, 1]], [-1, 1])  # x₂ = 1 is feasible, but x₂ must be 0
    result = solve(problem)
    assert result.status == "stalled" and result.certificate is None
    assert "does not prove" in result.message and "worst rows" in result.message


@pytest.mark.parametrize(
    ("M", "q", "wrong"),
    [
        ([[1, 0], [0, 1e-14]], [-1, -1e-14], [1, 0]),  # a row in small units
        ([[1, 1e-14], [1e-14, 1e-27]], [-1, -2e-14], [1, 0]),  # a variable in small units
        ([[2, 1], [1, 2]], [1e12, -1], [0, 0]),  # one huge, harmless entry of q
        ([[2, -1, 0], [-1, 2, 0], [1, 0, 1]], [-1, 0.5, -1e9], [0, 0, 1e9]),  # and a huge violated one
        ([[1, -1], [-1, 1]], [-1, -1], [1e20, 1e20]),  # a huge x
        ([[1, -1, 0], [-1, 1, 0], [1, -1, 1]], [-1, -1, 0], [1e18, 1e18, 0]),
    ],
)
def test_a_wrong_point_does_not_pass(M, q, wrong):
    result = solve(LCP(M, q), wrong, max_iter=0)
    assert not (result.success and np.allclose(result.x, wrong, rtol=0, atol=0.1))


def test_a_point_at_which_f_is_all_rounding_does_not_pass():
    # Rows 1 and 2 add up to −1 for every x. At this x, rounding hides that.
    problem = LCP(
        [[0, 0, 0, 0], [-1, 1, -1, 0], [0, -1, 1, 0], [0, 0, 0, 1]],
        [0, 0, 0, 0],
        lower=[1, 0, 0, 0],
        upper=[1, None, None, None],
    )
    x = np.array([1, 1e17, 1e17, 0])
    assert not problem.f(x).any()
    assert solve(problem, x).status == "infeasible"


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_stiff_island_does_not_float_on_a_small_residual(method):
    x, y = np.indices((40, 40)).reshape(2, -1) / 39
    island = np.hypot(x - 0.5, y - 0.5) < 0.2
    links = sp.csr_array(laplacian(40).multiply(island[:, None]).multiply(island))
    stiff = links - sp.diags_array(links @ np.ones(1600))
    obstacle = 0.2 - 2 * (x - 0.45) ** 2 - 2 * (y - 0.5) ** 2
    result = solve(LCP(laplacian(40) + 1e8 * stiff, np.full(1600, 1 / 39**2), obstacle), method=method)
    assert result.success
    np.testing.assert_allclose(result.x[island], obstacle.max(), atol=1e-5)  # it rests on the summit


def test_a_tolerance_below_rounding_ends_early_and_says_so():
    result = solve(gallery.obstacle_2d(20), tol=1e-18)
    assert result.status == "stalled" and "raise tol" in result.message
    assert "lemke" not in result.profile.methods_tried


def test_a_nonlinear_problem_in_tiny_units_is_still_solved():
    problem = NCP(lambda x: 1e-12 * (x**3 - 8), lambda x: np.diag(3e-12 * x**2), 2)
    np.testing.assert_allclose(solve(problem, [1, 1]).x, 2, rtol=1e-7)


def test_a_nonlinear_problem_without_a_solution_is_never_infeasible():
    result = solve(NCP(lambda x: -1 - x**2, lambda x: np.diag(-2 * x), 2))
    assert result.status == "stalled" and len(result.profile.methods_tried) > 1


def test_the_reported_residual_and_y_belong_to_the_returned_x():
    problem = gallery.torsion(20)
    for result in (solve(problem), solve(problem, method="interior", max_iter=3)):
        x = result.x
        np.testing.assert_array_equal(result.y, problem.M @ x + problem.q)
        assert result.residual == np.abs(np.clip(result.y, x - problem.upper, x - problem.lower)).max()
