"""Untidy problems give the same answer as tidy ones, and bad ones a clear error."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import assert_solved, laplacian, linear_program, plant

from sparsecp import LCP, NCP, gallery, solve

PROBLEM, X = plant(laplacian(7))
DRIFT = sp.diags_array([-0.7, 0.7], offsets=[-1, 0], shape=(400, 400))
every_route = pytest.mark.parametrize(
    "options",
    [{}, {"method": "interior"}, {"method": "smoothing"}, {"method": "interior", "linear_solver": "superlu"}],
    ids=["auto", "interior", "smoothing", "superlu"],
)


def in_units(problem, rows, columns):
    """The same problem for x / columns, with f multiplied by rows."""
    matrix = sp.diags_array(rows) @ problem.M @ sp.diags_array(columns)
    return LCP(matrix, rows * problem.q, problem.lower / columns, problem.upper / columns)


@every_route
@pytest.mark.parametrize("m", [1e-13, 1.0, 1e13])
@pytest.mark.parametrize("q", [1e-13, 1.0, 1e13])
def test_m_and_q_of_any_size(options, m, q):
    problem = LCP(m * PROBLEM.M, q * PROBLEM.q)
    assert_solved(problem, solve(problem, **options), X * q / m)


@every_route
@pytest.mark.parametrize("alike", [True, False])
@pytest.mark.parametrize(
    "matrix",
    [laplacian(20), laplacian(20) + DRIFT, linear_program(100, 300) + 0.1 * sp.eye_array(400)],
    ids=["symmetric", "drift", "skew"],
)
def test_rows_and_variables_in_mixed_units(options, matrix, alike):
    tidy, x = plant(sp.csr_array(matrix), general_bounds=True)
    rows, columns = 10 ** np.random.default_rng(1).uniform(-5, 5, (2, 400))
    result = solve(in_units(tidy, columns if alike else rows, columns), **options)
    assert result.success, result.message
    np.testing.assert_allclose(result.x * columns, x, rtol=1e-6)


@pytest.mark.parametrize("alike", [True, False])
def test_mixed_units_keep_the_fast_path(alike):
    tidy = gallery.obstacle_2d(170)
    rows, columns = 10 ** np.random.default_rng(1).uniform(-5, 5, (2, tidy.n))
    result = solve(in_units(tidy, columns if alike else rows, columns))
    assert result.success and result.method == "coarse-to-fine"
    np.testing.assert_allclose(result.x * columns, solve(tidy).x, atol=1e-6)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.integers(1, 25),
    st.floats(0, 5),
    st.sampled_from(["auto", "interior", "smoothing"]),
)
def test_permuting_and_scaling_change_nothing(seed, n, decades, method):
    random = np.random.default_rng(seed)
    a, b = random.standard_normal((2, n, n)) * (random.random((2, n, n)) < 0.3)
    tidy, x = plant(sp.csr_array(a @ a.T + b - b.T + 0.1 * np.eye(n)), seed, general_bounds=True)
    order, (rows, columns) = random.permutation(n), 10 ** random.uniform(-decades, decades, (2, n))
    scaled = in_units(tidy, rows, columns)
    result = solve(
        LCP(scaled.M[order][:, order], scaled.q[order], scaled.lower[order], scaled.upper[order]),
        method=method,
    )
    assert result.success, result.message
    np.testing.assert_allclose(result.x * columns[order], x[order], rtol=1e-6)


def with_duplicates_zeros_and_disorder():
    entries = sp.coo_array(PROBLEM.M)
    rows, columns = np.r_[entries.row, entries.row, 0], np.r_[entries.col, entries.col, 48]
    values, order = np.r_[entries.data / 4, 3 * entries.data / 4, 0.0], np.lexsort((-columns, rows))
    pointers = np.r_[0, np.cumsum(np.bincount(rows))]
    return sp.csr_array((values[order], columns[order].astype(np.int64), pointers.astype(np.int64)))


@pytest.mark.parametrize(
    "matrix",
    [
        with_duplicates_zeros_and_disorder(),
        with_duplicates_zeros_and_disorder().tocoo(),
        *(PROBLEM.M.asformat(name) for name in ("csc", "bsr", "dia", "dok", "lil")),
        sp.csr_matrix(PROBLEM.M),
        PROBLEM.M.astype(np.int8),
        PROBLEM.M.astype(np.float32),
        PROBLEM.M.toarray(),
        np.asfortranarray(PROBLEM.M.toarray()),
        PROBLEM.M.toarray().tolist(),
    ],
)
def test_any_way_to_hold_a_matrix(matrix):
    assert_solved(PROBLEM, solve(LCP(matrix, PROBLEM.q)), X)


def test_any_way_to_hold_a_vector():
    for q in (PROBLEM.q.tolist(), PROBLEM.q[:, None], PROBLEM.q[None], sp.csr_array(PROBLEM.q[:, None])):
        assert_solved(PROBLEM, solve(LCP(PROBLEM.M, q, np.zeros(49, dtype=int), 1e20)), X)
    assert (LCP(PROBLEM.M, PROBLEM.q, -1e20, 9.9999999999997e19).lower == -np.inf).all()


@pytest.mark.parametrize("backend", ["auto", "superlu", "amg"])
def test_the_callers_arrays_are_never_changed(backend):
    matrix, q, lower, x0 = with_duplicates_zeros_and_disorder(), PROBLEM.q.copy(), np.zeros(49), -np.ones(49)
    arrays = (matrix.data, matrix.indices, matrix.indptr, q, lower, x0)
    before = [array.copy() for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    assert_solved(PROBLEM, solve(LCP(matrix, q, lower), x0, linear_solver=backend), X)
    assert all(np.array_equal(*pair) for pair in zip(arrays, before, strict=True))


@pytest.mark.parametrize("backend", ["auto", "superlu", "amg"])
@pytest.mark.parametrize(
    "method", ["auto", "interior", "smoothing", "homotopy", "homogeneous", "regularized", "lemke"]
)
def test_the_smallest_problems(method, backend):
    def x(problem):
        result = solve(problem, method=method, linear_solver=backend)
        assert result.success, result.message
        return result.x.tolist()

    assert x(LCP([], [])) == x(LCP(sp.csr_array((0, 0)), [])) == []
    assert method == "lemke" or x(NCP(lambda z: z, None, 0)) == []
    assert x(LCP([[2]], [-3])) == pytest.approx([1.5], rel=1e-9)
    assert x(LCP([[2]], [3])) == x(LCP([[0]], [0])) == [0]
    assert x(LCP([[2]], [3], 5, 5)) == [5]
    assert x(LCP([[1, 0, 0], [0, 0, 0], [0, 0, 0]], [-1, 2, 0]))[:2] == pytest.approx([1, 0], rel=1e-9)


@every_route
def test_duplicated_contacts_share_the_force(options):
    twice = sp.vstack([sp.eye_array(49)] * 2)
    problem = LCP(twice @ PROBLEM.M @ twice.T, twice @ PROBLEM.q)
    result = solve(problem, **options)
    assert_solved(problem, result)
    np.testing.assert_allclose(twice.T @ result.x, X, atol=1e-7)


@every_route
def test_many_independent_copies_at_different_loads(options):
    loads = np.logspace(-8, 8, 200)
    result = solve(LCP(sp.block_diag([PROBLEM.M] * 200), np.kron(loads, PROBLEM.q)), **options)
    assert result.success
    np.testing.assert_allclose(result.x.reshape(200, 49) / loads[:, None], np.tile(X, (200, 1)), atol=1e-7)


@pytest.mark.parametrize("backend", ["auto", "superlu", "amg"])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_dense_row_and_column(backend, sign):
    n = 150**2
    border = sp.csr_array(np.full((1, n), 1e-3))
    matrix = sp.block_array(
        [[laplacian(150) + 0.1 * sp.eye_array(n), sign * border.T], [border, sp.eye_array(1)]]
    )
    problem, x = plant(sp.csr_array(matrix))
    result = solve(problem, linear_solver=backend)
    assert_solved(problem, result, x)
    assert result.profile.linear_solver.get("fill", 0) < 20


def with_boundary_values(size):
    """An obstacle problem whose rim is held at given values: the matrix, load, obstacle, rim and values."""
    x, y = np.indices((size, size)).reshape(2, -1) / (size - 1)
    rim = (np.minimum(x, y) == 0) | (np.maximum(x, y) == 1)
    return (
        laplacian(size),
        np.full(size**2, 20 / size**2),
        0.3 - (x - 0.5) ** 2 - y**2,
        rim,
        1 + x * (y > 0) / 3,
    )


@pytest.mark.parametrize("method", ["auto", "interior", "smoothing"])
@pytest.mark.parametrize("size", [20, 170])
@pytest.mark.parametrize("penalty", [None, 1e10, 1e16, 1e30])
def test_boundary_values_by_identity_rows_or_a_penalty(penalty, size, method):
    matrix, q, obstacle, rim, values = with_boundary_values(size)
    tidy = solve(
        LCP(matrix, q, np.where(rim, values, obstacle), np.where(rim, values, np.inf)), method=method
    )
    if penalty is None:
        matrix, q = sp.diags_array(1.0 - rim) @ matrix + sp.diags_array(1.0 * rim), np.where(rim, -values, q)
    else:
        matrix, q = matrix + sp.diags_array(penalty * rim), q - penalty * rim * values
    problem = LCP(matrix, q, obstacle)
    result = solve(problem, method=method)
    assert_solved(problem, result, tidy.x, distance=1e-5)
    assert result.method == tidy.method and result.iterations <= tidy.iterations + 5


@pytest.mark.parametrize("size", [20, 170])
@pytest.mark.parametrize("penalty", [1e10, 1e14, 1e20])
def test_a_penalty_through_a_mass_matrix_gives_no_wrong_answer(penalty, size):
    matrix, q, obstacle, rim, values = with_boundary_values(size)
    tidy = solve(LCP(matrix, q, np.where(rim, values, obstacle), np.where(rim, values, np.inf)))
    mass = penalty * sp.csr_array(abs(matrix).multiply(rim[:, None]).multiply(rim))
    result = solve(LCP(matrix + mass, q - mass @ values, obstacle))
    assert result.success
    np.testing.assert_allclose(result.x, tidy.x, atol=1e-4)


def test_a_nonlinear_problem_whose_unknowns_are_in_small_units():
    unit = 1e-9
    problem = NCP(
        lambda x: PROBLEM.f(x / unit) + (x / unit) ** 3 - X**3,
        lambda x: (PROBLEM.M + sp.diags_array(3 * (x / unit) ** 2)) / unit,
        49,
        0,
        3 * unit,
    )
    assert_solved(problem, solve(problem), unit * X)


@every_route
def test_huge_finite_bounds_and_narrow_ones(options):
    problem = LCP(PROBLEM.M, PROBLEM.q, np.where(X > 0, -1e15, 0.0), np.where(X > 0, 1e15, 1e-12))
    assert_solved(problem, solve(problem, **options), X)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (([[1, 0], [np.nan, 1]], [1, 1]), ValueError, r"M\[1, 0\] is NaN"),
        ((sp.csr_array([[1, np.inf], [0, 1]]), [1, 1]), ValueError, r"M\[0, 1\] is inf"),
        ((np.eye(3), [1, np.nan, np.nan]), ValueError, r"q\[1\] is NaN"),
        ((np.eye(2), [1, 1], [0, np.nan]), ValueError, r"lower\[1\] is NaN"),
        ((np.eye(3), [1, 1, 1], [0, 2, 3], 1), ValueError, r"lower\[1\] = 2.0 and upper\[1\] = 1.0"),
        ((np.eye(2), [1, 1], np.inf), ValueError, r"lower\[0\] = inf"),
        ((np.ones((2, 3)), [1, 1]), ValueError, r"M must be square.*\(2, 3\)"),
        ((np.eye(2), [1, 1, 1]), ValueError, "q must have 2 entries"),
        ((np.eye(2), [1, 1], 0, [1, 2, 3]), ValueError, "upper must have 2 entries"),
        (([[1, 2], [3]], [1, 1]), ValueError, "M is not a rectangular"),
        ((1j * np.eye(2), [1, 1]), TypeError, "M is complex"),
        ((np.eye(2), ["a", "b"]), TypeError, "q must hold real numbers"),
        ((sp.csr_array(([1.0], [7], [0, 1, 1]), shape=(2, 2)), [1, 1]), ValueError, "M has indices outside"),
    ],
)
def test_bad_data_is_refused_with_its_name_and_place(arguments, error, words):
    with pytest.raises(error, match=words):
        LCP(*arguments)


def test_a_bad_start_or_problem_is_refused():
    with pytest.raises(ValueError, match=r"x0\[0\] is NaN"):
        solve(PROBLEM, np.full(49, np.nan))
    with pytest.raises(ValueError, match="x0 must have 49"):
        solve(PROBLEM, [1, 2])
    with pytest.raises(TypeError, match="LCP or an NCP"):
        solve(np.eye(2))
