"""Directions that would give another law of friction are refused, and lever arms are not taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solids import solid

from sparsecp import from_contact, solve

TILTED = [np.sin(0.2), np.cos(0.2)]


@pytest.mark.parametrize("with_coordinates", [False, True])
@pytest.mark.parametrize("weights", [[1], [0, 1], [1, 0, -1], [1, -0.25, -0.75]])
@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ([[0, 0.8], [1, 0]], "1.25 times as long"),
        ([TILTED, [1, 0]], "78.54° to its normal"),
        ([[0, 0, 1], [1, 0, 0], [0, 1.01, 0]], "1.01 times as long"),
        ([[0, 0, 1], [0, 1, 0], [*TILTED[::-1], 0]], "78.54° to its other one"),
    ],
)
def test_a_weighted_or_skew_frame_is_refused(frame, words, weights, with_coordinates):
    H = np.kron(np.c_[weights], np.transpose(frame))
    points = np.zeros((len(weights), len(frame))) if with_coordinates else None
    with pytest.raises(ValueError, match=f"contact 0 has a tangent.*{words}"):
        from_contact(np.eye(len(H)), 0, H[:, :1], 0, tangents=H[:, 1:], friction=0.3, coordinates=points)


def test_a_frame_with_one_weight_keeps_the_law():
    problem = from_contact(10 * np.eye(2), [8, -5], [[0], [0.03]], 0, tangents=[[0.03], [0]], friction=0.4)
    assert_allclose(problem.displacements(solve(problem).x), [0.6, 0], atol=1e-8)


@pytest.mark.parametrize("axle", ["free", "clamped", "deleted"])
def test_a_wheel_is_spun_by_friction_at_its_rim(axle):
    """A mass of 2 with a radius of 0.1 lands with a spin. Its rim slips throughout the step."""
    dofs = slice(axle == "deleted", 3)
    K, H = np.diag([2, 2, 0.01])[dofs, dofs], np.array([[0, 1], [1, 0], [0, 0.1]])[dofs]
    clamped = [0] if axle == "clamped" else None
    problem = from_contact(K, [0, -4, 1][dofs], H[:, :1], 0, tangents=H[:, 1:], friction=0.5, clamped=clamped)
    assert problem.displacements(solve(problem).x)[-1] == pytest.approx((1 - 0.1 * 0.5 * 4) / 0.01)


@pytest.mark.parametrize("order", ["by node", "by axis", "shuffled"])
@pytest.mark.parametrize("overlap", [0, 0.1])
def test_weighted_normals_on_a_solid_are_refused_in_any_numbering(order, overlap):
    body = solid((3, 2))
    dofs = np.arange(body.points.size)
    dofs = {
        "by node": dofs,
        "by axis": dofs.reshape(-1, 2).T.ravel(),
        "shuffled": np.random.default_rng(0).permutation(dofs),
    }[order]
    K, floor = body.K.toarray()[np.ix_(dofs, dofs)], np.eye(dofs.size)[dofs][:, body.face(1, 0)]
    weights = 0.3 * np.eye(4) + overlap * (np.eye(4, k=1) + np.eye(4, k=-1))
    normals, tangents = floor[:, 1::2] @ weights, floor[:, ::2]
    with pytest.raises(ValueError, match="times as long"):
        from_contact(K, 0, normals, 0, tangents=tangents, friction=0.3)
    problem = from_contact(K, normals @ -np.ones(4), normals, 0, tangents=tangents @ weights, friction=0.3)
    assert_allclose(problem.forces(solve(problem).x), [[1, 0]] * 4, atol=1e-6)


@pytest.mark.parametrize(("inertia", "arm"), [(3, 0.25), (0.5, 0.8), (7, 2)])
def test_a_shoe_brakes_its_drum(inertia, arm):
    K = np.diag([1, inertia])
    problem = from_contact(K, [-2, 5], [[1], [0]], 0, tangents=[[0], [arm]], friction=0.4)
    assert problem.displacements(solve(problem).x)[1] == pytest.approx((5 - arm * 0.4 * 2) / inertia)
    with pytest.raises(ValueError, match="times as long"):
        from_contact(np.diag([1, 1.2]), 0, [[arm], [0]], 0, tangents=[[0], [1]], friction=0.4)


def test_the_joints_of_an_arm_are_no_node():
    tip = np.array([[1.2, -0.5], [0.4, 0.3]])
    problem = from_contact([[3, 1], [1, 1]], -tip[:, 0], tip[:, :1], 0, tangents=tip[:, 1:], friction=0.2)
    assert_allclose(problem.forces(solve(problem).x), [[1, 0]], atol=1e-7)


def test_a_clamped_component_may_be_left_out():
    normal, tangents = np.c_[[0, 0, 1]], [[0, 0], [0, 1], [0, 0]]
    more = {"friction": 0.5, "coordinates": np.zeros((1, 3)), "clamped": [0]}
    problem = from_contact(np.eye(3), [0, 3, -2], normal, 0, tangents=tangents, **more)
    assert_allclose(problem.displacements(solve(problem).x), [0, 2, 0], atol=1e-7)
    with pytest.raises(ValueError, match="times as long"):
        from_contact(np.eye(3), 0, normal / 3, 0, tangents=tangents, **more)


@pytest.mark.parametrize("dimension", [2, 3])
def test_tangents_found_on_a_curved_face_are_square_at_each_node(dimension):
    rng = np.random.default_rng(0)
    pushes = (np.ones(dimension) + rng.uniform(-0.3, 0.3, (3, dimension))) * [[1], [-0.3], [-0.7]]
    problem = from_contact(np.eye(pushes.size), 0, pushes.reshape(-1, 1), 0, coordinates=pushes, friction=1)
    frames = np.concatenate(
        [pushes[:, :, None], problem.tangents.toarray().reshape(3, dimension, -1)], axis=2
    )
    squares = (pushes**2).sum(axis=1)[:, None, None]
    assert_allclose(frames.transpose(0, 2, 1) @ frames, squares * np.eye(dimension), atol=1e-14)


@pytest.mark.parametrize("offset", [0.004, 0.4])
def test_friction_at_the_surface_of_a_beam_bends_it(offset):
    """A cantilever of two unit elements, with deflections and slopes only, sticks at its tip under a moment."""
    element, K = (
        np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]),
        np.zeros((6, 6)),
    )
    K[:4, :4] += element
    K[2:, 2:] += element
    tip, load = np.eye(6)[:, 4:], [0, 0, 0, 0, -1, 0.1 * offset]
    problem = from_contact(K, load, tip[:, :1], 0, tangents=offset * tip[:, 1:], friction=0.3, clamped=[0, 1])
    assert_allclose(problem.forces(solve(problem).x), [[1, -0.1]], atol=1e-6)
