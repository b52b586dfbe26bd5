"""Displacements that are prescribed at the clamped dofs."""

import numpy as np
import pytest
from mortar import patch
from numpy.testing import assert_allclose, assert_array_equal
from planted import block_diagonal, laplacian

from sparsecp import Solver, from_contact, gallery, solve

pytestmark = pytest.mark.filterwarnings("error")
FORMS = ["auto", "condensed", "bounds", "mixed"]


def readings(problem):
    result = solve(problem, tol=1e-10)
    assert result.success, result.message
    x = result.x
    return problem.displacements(x), problem.forces(x), problem.gaps(x), problem.objective(x)


def held(clamped, prescribed):
    return from_contact(np.eye(4), 0, np.zeros((4, 0)), [], clamped=clamped, prescribed=prescribed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_prescribing_is_shifting_the_load_and_the_gaps(form, seed):
    rng = np.random.default_rng(seed)
    K, load, normals = laplacian(9, 1), rng.normal(size=9), block_diagonal(rng.normal(size=(3, 3, 1)))
    u0, gaps = np.r_[rng.normal(), np.zeros(7), rng.normal()], rng.normal(size=3) - 1
    found = readings(from_contact(K, load, normals, gaps, clamped=[0, 8], prescribed=u0, form=form))
    u, *others = readings(from_contact(K, load - K @ u0, normals, gaps + u0 @ normals, clamped=[0, 8]))
    assert_allclose(np.hstack(found), np.hstack([u + u0, *others]), atol=1e-8)
    assert_array_equal(found[0][[0, 8]], u0[[0, 8]])


@pytest.mark.parametrize(
    ("stiffness", "length"), list(zip([1, 2e11, 1e-9, 1e15], [1, 1e-9, 1e6, 1e3], strict=True))
)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("push", [0.2, 0.3, 0.7])
def test_a_bar_is_pushed_against_a_wall_in_any_units(push, form, stiffness, length):
    stretch = np.diff(np.eye(6), axis=0)
    K, wall = stiffness * stretch.T @ stretch, -np.eye(6)[:, 5:]
    u, r, _, _ = readings(
        from_contact(K, 0, wall, 0.3 * length, clamped=[0], prescribed=push * length, form=form)
    )
    assert_allclose(u / length, np.linspace(push, min(push, 0.3), 6), rtol=1e-9)
    assert_allclose(r / (stiffness * length), max(push - 0.3, 0) / 5, atol=1e-10)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("strain", [0, 1])
def test_a_far_rigid_motion_of_the_supports_changes_no_force(strain, tied):
    model = patch(12, tied=tied, driven=True)
    given, shift = model.arguments, np.tile([30.0, -70.0], model.displacements.size // 2)
    u, r, _, _ = readings(
        from_contact(**given | {"prescribed": strain * given["prescribed"] + shift * given["clamped"]})
    )
    assert_allclose(u - shift, strain * model.displacements, atol=1e-8)
    assert_allclose(r, strain * model.forces, atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_a_support_that_closes_a_gap_to_rounding_makes_no_overlap(form):
    problem = from_contact(np.eye(2), 0, [[-1], [0]], 0.3, clamped=[0], prescribed=0.1 + 0.2, form=form)
    assert_array_equal(np.hstack(readings(problem)[1:3]), 0)


@pytest.mark.parametrize("form", ["condensed", "mixed"])
def test_a_support_that_is_moved_into_a_wall_is_named(form):
    result = solve(from_contact(np.eye(2), 0, [[-1], [0]], 0.3, clamped=[0], prescribed=0.4, form=form))
    assert result.status == "infeasible" and "contact 0, given what is prescribed at dof 0" in result.message


@pytest.mark.parametrize(
    ("clamped", "prescribed", "expected"),
    [
        ([3, 1], 5, [0, 5, 0, 5]),
        ([3, 1], [5, 6], [0, 6, 0, 5]),
        ([3, 1], [[5], [6]], [0, 6, 0, 5]),
        ([3, 1], [0, 5, 0, 6], [0, 5, 0, 6]),
        ([False, True, False, True], [5, 6], [0, 5, 0, 6]),
        ([[False, True], [False, True]], [[0, 5], [0, 6]], [0, 5, 0, 6]),
        ([3, 1, 3], [0.3, 6, 0.1 + 0.2], [0, 6, 0, 0.3]),
        ([3, 1, 3, 1], [5, 6, 5, 6], [0, 6, 0, 5]),
        ([3, 1, 3, 1], [0, 5, 0, 6], [0, 5, 0, 6]),
        ([0, 1, 2, 3], [5, 6, 7, 8], [5, 6, 7, 8]),
        ([], [], [0, 0, 0, 0]),
    ],
)
def test_each_layout_is_read(clamped, prescribed, expected):
    assert_array_equal(readings(held(clamped, prescribed))[0], expected)


@pytest.mark.parametrize(
    ("clamped", "prescribed", "error", "message"),
    [
        (None, 1, ValueError, "no dof is clamped"),
        ([], 1, ValueError, "no dof is clamped"),
        ([1], [0, 1, 2, 0], ValueError, r"prescribed\[2\] is 2.0, but dof 2 is not clamped"),
        ([1, 2], [1, 2, 3], ValueError, "4 entries .* or 2 "),
        ([1, 2, 1], [5, 6, 7], ValueError, "dof 1 more than once.* 5.0 and 7.0"),
        ([3, 2, 1, 0], [5, 6, 7, 8], ValueError, "ambiguous"),
        ([3, 1, 3, 1], [0, 5, 0, 5], ValueError, "ambiguous"),
        ([3, 1, 3, 1], [5, 6, 7, 8], ValueError, "dof 0 is not clamped.*dof 3 more than once"),
        ([1, 2], [0, np.nan], ValueError, r"prescribed\[1\] is NaN"),
        ([1], 1e20, ValueError, "prescribed.*infinity"),
        ([1], {1: 0.5}, TypeError, "prescribed must hold real numbers"),
    ],
)
def test_bad_prescribed_values_are_named(clamped, prescribed, error, message):
    with pytest.raises(error, match=message):
        held(clamped, prescribed)


def test_replace_keeps_the_order_of_clamped_and_private_copies():
    clamped, prescribed = np.array([3, 1]), np.array([5.0, 6.0])
    problem = held(clamped, prescribed)
    clamped[:], prescribed[:] = 0, 0
    assert_array_equal(readings(problem.replace(K=2 * np.eye(4)))[0], [0, 6, 0, 5])
    assert_array_equal(readings(problem.replace(K=np.eye(4), prescribed=[7, 8]))[0], [0, 8, 0, 7])
    assert_array_equal(readings(problem.replace(prescribed=None))[0], 0)
    assert_array_equal(readings(held([0], 2).replace(clamped=[1, 2]))[0], [0, 2, 2, 0])


def test_a_new_prescribed_value_keeps_the_matrix_and_the_hierarchy():
    block = gallery.elastic_contact_2d(60).replace(prescribed=np.tile([-1e-3, 0], 60))
    solver = Solver(block)
    cold = solver.solve()
    solver.update(block.replace(prescribed=np.tile([-1.05e-3, 0], 60)))
    warm = solver.solve()
    assert solver.problem.M is block.M
    assert warm.success and warm.profile.calls["amg_setup"] == 0 < cold.profile.calls["amg_setup"]
    assert_allclose(warm.x, solve(solver.problem).x, atol=1e-8)
