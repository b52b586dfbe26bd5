"""Rounding in a contact model's data does not become a stiffness, a wall or a load."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from planted import block_diagonal

from sparsecp import from_contact, solve
from sparsecp.gallery.elastic import stiffness
from sparsecp.models.precision import precision


def bar(springs, digits):
    """A floating bar, as a text file with so many digits holds it."""
    stretch = np.diff(np.eye(len(springs) + 1), axis=0)
    return np.vectorize(lambda entry: float(f"{entry:.{digits - 1}e}"))(
        stretch.T @ np.diag(springs) @ stretch
    )


@pytest.mark.parametrize("digits", [6, 7, 9, 12])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_floating_bar_with_rounded_stiffness_rests_on_the_floor(digits, seed, method):
    springs = np.random.default_rng(seed).uniform(2e6, 9e6, 4)
    problem = from_contact(bar(springs, digits), [0, 0, 0, 0, -1e3], np.eye(5, 1), 0)
    result = solve(problem, method=method)
    assert result.success and problem.form == "bounds"
    assert problem.forces(result.x) == pytest.approx(1e3, rel=1e-4)
    assert problem.displacements(result.x)[-1] == pytest.approx(-1e3 * (1 / springs).sum(), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_rounded_bar_that_is_pulled_away_is_not_solved_without_a_word(seed):
    K = bar(np.random.default_rng(seed).uniform(2e6, 9e6, 4), 7)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = solve(from_contact(K, [0, 0, 0, 0, 1e3], np.eye(5, 1), 0))
    assert "rounding" in result.message or result.status == "infeasible"
    assert bool(caught) == result.success


def test_the_answer_that_a_negative_eigenvalue_allows_is_refused():
    K = bar([2e7 / 3] * 2, 7)
    problem, aloft = from_contact(K, [0, 0, -1e3], np.eye(3, 1), 0), np.linalg.solve(K, [0, 0, -1e3])
    assert aloft.min() > 100
    assert "negative stiffness" in solve(problem, aloft, max_iter=0).message
    assert problem.forces(solve(problem, aloft).x) == pytest.approx(1e3, rel=1e-4)


@pytest.mark.parametrize("kind", [np.float64, np.float32])
@pytest.mark.parametrize("form", ["auto", "bounds", "mixed"])
def test_what_is_left_of_a_clamped_normal_is_no_wall(form, kind):
    angle = kind(np.pi / 2)
    for sign in (1, -1):
        normals = np.array([[np.cos(angle)], [np.sin(angle)]], dtype=kind)
        problem = from_contact(4 * np.eye(2), [sign, 0], normals, 0, clamped=[1], form=form)
        x = solve(problem).x
        assert_allclose([*problem.displacements(x), *problem.forces(x)], [sign / 4, 0, 0], atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*drift freely")
@pytest.mark.parametrize("angle", np.linspace(0.1, 1.4, 8))
def test_a_load_along_a_slanted_normal_has_no_part_across_it(angle):
    normal = np.array([[np.cos(angle)], [np.sin(angle)]])
    problem = from_contact(np.zeros((2, 2)), -7e5 * normal.ravel(), normal, 0.1)
    result = solve(problem)
    assert result.success and problem.forces(result.x) == pytest.approx(7e5)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, -2.5e6, 192], 2.2e-16),
        ([6.666667e6, 1], 1e-6),
        (np.float32([np.pi, 1 / 3]), 1.2e-7),
        ([np.pi, 1], 2.2e-16),
    ],
)
def test_the_precision_of_data_is_seen(values, expected):
    assert precision(np.array(values, dtype=float)) == pytest.approx(expected, rel=0.1, abs=0)


def block(size, coordinates, **more):
    points = np.indices((size, size)).reshape(2, -1).T / (size - 1.0)
    floor = sp.eye_array(points.size, format="csc")[:, : 2 * size : 2]
    load = np.tile([-1.0, 0], size**2)
    return from_contact(
        2e11 * stiffness(size, 2), load, floor, 0, coordinates=points if coordinates else None, **more
    )


@pytest.mark.parametrize("coordinates", [True, False])
@pytest.mark.parametrize("size", [3, 20])
def test_a_block_that_can_slide_gets_a_warning_and_one_that_is_held_does_not(size, coordinates):
    with pytest.warns(
        UserWarning, match="node 0.*drift freely" if coordinates else "dof 1.*drift freely"
    ) as caught:
        result = solve(block(size, coordinates))
    assert result.success and "drift freely" in result.message and caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(block(size, coordinates, clamped=[1])).success


@pytest.mark.parametrize(("gaps", "drifts"), [([0, 0], False), ([0, 1], True), ([1, 1], True)])
def test_an_unloaded_body_drifts_unless_it_is_wedged(gaps, drifts):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert solve(from_contact([[0.0]], 0, [[1, -1]], gaps)).success
    assert bool(caught) == drifts


@pytest.mark.parametrize("size", [4, 14, 52])
def test_a_hinged_block_that_only_rounding_holds_is_not_solved_without_a_word(size):
    K = 2e11 / 3 * stiffness(size, 2)
    K.data = np.array([float(f"{entry:.7e}") for entry in K.data])
    support = sp.eye_array(2 * size**2, format="csc")[:, [2 * size - 2]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = solve(from_contact(K, np.tile([1.0, 0], size**2), support, 0, clamped=[0, 1]), max_iter=60)
    assert not result.success or "rounding of K" in result.message


def test_a_heavy_body_does_not_hide_what_holds_a_light_one():
    K = block_diagonal([bar([2e7 / 3] * 2, 7) + np.diag([0, 10.0, 0]), 1e7 * np.array([[1, -1], [-1, 1]])])
    with pytest.warns(UserWarning, match="rounding of K carries 100.0% of the load on the body with dof 0"):
        solve(from_contact(K, [0, 0, 1, 0, -1e9], np.eye(5)[:, [0, 3]], 0))
