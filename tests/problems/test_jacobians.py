import numpy as np
import pytest
import scipy.sparse as sp
from planted import assert_solved, laplacian, plant

from sparsecp import NCP, check_jacobian, solve


def cubic(size):
    linear, x = plant(laplacian(size))
    return (lambda z: linear.f(z) + z**3 - x**3), (lambda z: linear.M + sp.diags_array(3 * z**2)), x


def test_a_pattern_alone_gives_the_jacobian_in_a_few_evaluations():
    f, jac, x = cubic(40)
    calls = []
    problem = NCP(lambda z: calls.append(1) or f(z), None, 1600, jac_sparsity=laplacian(40))
    assert abs(problem.jac(x) - jac(x)).max() < 1e-5
    assert len(calls) <= 10
    assert_solved(problem, solve(problem), x)


def test_a_large_problem_without_a_pattern_is_refused():
    with pytest.raises(ValueError, match="jac_sparsity"):
        NCP(lambda x: x, None, 10**5)


@pytest.mark.parametrize("backend", ["auto", "superlu", "amg"])
def test_a_pattern_that_changes_between_calls(backend):
    linear, x = plant(laplacian(25))
    patterns = set()

    def coupling(z):
        return np.maximum(np.roll(z, 100) - 1, 0)

    def jac(z):
        rows = np.flatnonzero(coupling(z))
        patterns.add(rows.tobytes())
        return linear.M + sp.csr_array(
            (0.1 * coupling(z)[rows], (rows, (rows - 100) % 625)), shape=(625, 625)
        )

    problem = NCP(lambda z: linear.f(z) + 0.05 * (coupling(z) ** 2 - coupling(x) ** 2), jac, 625)
    assert_solved(problem, solve(problem, linear_solver=backend), x)
    assert len(patterns) > 1
    assert_solved(problem, solve(problem, method="interior", linear_solver=backend), x)
    assert len(patterns) > 2


def test_a_function_may_reuse_its_buffers_and_scribble_on_its_argument():
    f, jac, x = cubic(5)
    out, matrix = np.empty(25), sp.csr_array(jac(x))

    def reusing_f(z):
        out[:], z[:] = f(z), -1
        return out

    def reusing_jac(z):
        matrix.data[:] = sp.csr_array(jac(z)).data
        return matrix

    np.testing.assert_allclose(solve(NCP(reusing_f, reusing_jac, 25)).x, x, atol=1e-8)


@pytest.mark.parametrize("size", [5, 40])
def test_the_checker_names_wrong_and_missing_entries(size):
    f, jac, x = cubic(size)
    n = size**2
    assert check_jacobian(NCP(f, jac, n)).ok

    wrong = sp.csr_array(([0.5], ([3], [4])), shape=(n, n))
    check = check_jacobian(NCP(f, lambda z: jac(z) + wrong, n))
    assert not check and check.worst == ((3, 4, -0.5, pytest.approx(-1, abs=1e-5)),)
    assert "J[3, 4]" in str(check)

    missing = sp.csr_array(([2.0], ([2], [20])), shape=(n, n))
    check = check_jacobian(NCP(lambda z: f(z) + missing @ z, jac, n), x)
    assert check.worst == ((2, 20, 0.0, pytest.approx(2, abs=1e-5)),)
