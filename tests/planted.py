"""Problems whose solution is known because it was chosen first, and a check that shares no code with the solver."""

import numpy as np
import scipy.sparse as sp

from linsolve import LinearOptions
from sparsecp import LCP
from sparsecp.preparation.preparation import Preparation


def laplacian(size, dimensions=2):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    matrix = line
    for _ in range(dimensions - 1):
        matrix = sp.kronsum(matrix, line)
    return sp.csr_array(matrix)


def plant(matrix, seed=0, general_bounds=False, x_size=1.0, y_size=1.0):
    """An LCP with this matrix, and a strictly complementary solution of it."""
    random, n = np.random.default_rng(seed), matrix.shape[0]
    x, push = x_size * random.uniform(0.5, 2, n), y_size * random.uniform(0.5, 2, n)
    side = random.choice([-1, 0, 1] if general_bounds else [-1, 0], n)
    if general_bounds:
        lower = np.where(side < 0, x, np.where(random.random(n) < 0.5, -np.inf, x - x_size))
        upper = np.where(side > 0, x, np.where(random.random(n) < 0.5, np.inf, x + x_size))
        fixed = random.random(n) < 0.1
        lower[fixed] = upper[fixed] = x[fixed]
    else:
        lower, upper, x = 0.0, np.inf, np.where(side < 0, 0.0, x)
    return LCP(matrix, -side * push - matrix @ x, lower, upper), x


def linear_program(rows, columns, seed=0):
    """The skew-symmetric matrix of a linear program's optimality conditions."""
    random = np.random.default_rng(seed)
    places = (random.integers(0, rows, 2 * columns), np.tile(np.arange(columns), 2))
    a = sp.csr_array((random.standard_normal(2 * columns), places), shape=(rows, columns))
    a = a + sp.eye_array(rows, columns)
    return sp.block_array([[None, -a.T], [a, None]], format="csr")


def unscaled(problem):
    """The problem as a published variant sees it."""
    return Preparation(problem, LinearOptions()).scaling(problem, None).unscaled()


def residual(problem, x):
    """The natural residual over the size of the data; infinite outside the bounds."""
    if not (np.isfinite(x).all() and (x >= problem.lower).all() and (x <= problem.upper).all()):
        return np.inf
    y, scale = problem.f(x), 1.0
    if isinstance(problem, LCP):
        at_origin = problem.M @ np.clip(0, problem.lower, problem.upper) + problem.q
        y, scale = problem.M @ x + problem.q, np.abs(np.r_[problem.q, at_origin]).max(initial=0) or 1.0
    return np.abs(np.clip(y, x - problem.upper, x - problem.lower)).max(initial=0) / scale


def assert_solved(problem, result, solution=None, tol=1e-8, distance=1e-6):
    assert result.status == "solved", result.message
    assert residual(problem, result.x) <= tol
    if solution is not None:
        assert np.abs(result.x - solution).max() <= distance * np.abs(solution).max()


def block_diagonal(blocks):
    """A sparse array, from dense blocks too."""
    return sp.block_diag(
        [sp.coo_array(block if sp.issparse(block) else np.asarray(block)) for block in blocks], "csr"
    )
