"""What is refused with friction: wrong answers, in any units, and problems that have none."""

import numpy as np
import pytest
import scipy.sparse as sp
from rubbing import planted_local
from solids import solid

from sparsecp import FrictionProblem, from_contact, gallery, solve

UNITS = [(1, 1), (1e9, 1), (1e-9, 1), (1e12, 1e-6), (1e-7, 1e10)]


def passes(problem, x):
    return solve(problem, x, max_iter=0).success


@pytest.mark.parametrize(("force", "length"), UNITS)
def test_each_way_to_break_the_law_is_seen(force, length):
    problem = FrictionProblem(np.eye(3) * length / force, length * np.array([-1, 3, 0]), 0.5)
    assert passes(problem, force * np.array([1, -0.5, 0]))
    turned = 0.5 * np.cos(1e-4), 0.5 * np.sin(1e-4)
    relaxed = 2.5 / 1.25 * np.array([1, -0.5, 0])
    for wrong in [2, -1, 0], [1, -0.49, 0], [1, 0.5, 0], [1, -turned[0], turned[1]], [0, 0, 0], relaxed:
        assert not passes(problem, force * np.array(wrong)), wrong


@pytest.mark.parametrize(("force", "length"), UNITS)
@pytest.mark.parametrize("light", [1e-6, 1e-14])
def test_a_light_body_beside_a_heavy_one_is_solved_too(force, length, light):
    (first, r, *_), (second, s, *_) = planted_local(0), planted_local(1)
    W = sp.block_diag([first.W, second.W / light]) * length / force
    problem = FrictionProblem(W, length * np.r_[first.q, second.q], 0.4)
    expected, units = np.r_[r, s], force * np.repeat([1, light], len(r))[:, None]
    assert not passes(problem, (units * np.r_[r, 0.999 * s]).ravel())
    result = solve(problem)
    assert result.success and np.abs(problem.forces(result.x) / units - expected).max() < 1e-7


@pytest.mark.parametrize(("force", "length"), UNITS)
def test_an_elastic_body_has_one_answer_in_all_units(force, length):
    problem = gallery.sheared_block(6)
    given, expected = problem._arguments(), problem.forces(solve(problem).x)
    other = problem.replace(
        K=given["K"] * force / length, gaps=length * given["gaps"], prescribed=length * given["prescribed"]
    )
    result = solve(other)
    assert result.success and np.abs(other.forces(result.x) / force - expected).max() <= 1e-7 * expected.max()
    assert not passes(other, result.x * (1 + 1e-5 * (np.arange(other.n) >= given["K"].shape[0])))


@pytest.mark.parametrize("load", [[0.31, -1], [0, 1]], ids=["pushed too hard", "lifted"])
def test_a_free_body_without_an_equilibrium_is_not_solved(load):
    K = np.kron([[1, -1], [-1, 1]], np.eye(2))
    problem = from_contact(
        K, [0, 0, *load], [[0], [1], [0], [0]], 0, coordinates=[[0, 0], [0, 1]], friction=0.3
    )
    assert solve(problem.replace(load=[0, 0, 0.29, -1])).success
    result = solve(problem)
    assert result.status == "stalled" and "check_jacobian" not in result.message


def test_an_overlap_that_nothing_can_undo_names_its_contact():
    result = solve(FrictionProblem([[0, 0], [0, 1]], [-1, 10], 2.0, 2))
    assert result.status == "stalled" and "the gap of contact 0" in result.message


def test_a_body_that_can_drift_is_told_from_one_that_friction_holds():
    K = np.kron([[1, -1], [-1, 1]], np.eye(2))
    problem = from_contact(
        K, [0, 0, 0, -1], [[0], [1], [0], [0]], 0, coordinates=[[0, 0], [0, 1]], friction=0.3
    )
    assert "drift" not in solve(problem).message
    with pytest.warns(UserWarning, match="drift"):
        assert solve(problem.replace(friction=0)).success


@pytest.mark.parametrize("q", [[], [0, 0, 0], [1, 2, 3]])
def test_problems_that_need_no_force(q):
    result = solve(FrictionProblem(np.eye(len(q)), q, 0.3))
    assert result.success and result.iterations == 0 and not result.x.any()


def pushed_block(seed, push, mu):
    body = solid((5, 5, 3))
    floor = np.flatnonzero(body.face(2, 0))[2::3]
    K = (body.K * 10 ** np.random.default_rng(seed).uniform(4, 7)).astype(np.float32)
    load, normals = np.tile([push, 0, -1], len(body.points)), np.eye(body.points.size)[:, floor]
    return from_contact(K, load, normals, 0, friction=mu, coordinates=body.points)


def test_the_rounding_of_K_never_stops_a_sliding_body():
    """The push is 1.5 times what friction holds."""
    for seed in range(4):
        assert not solve(pushed_block(seed, 0.03, 0.02), max_iter=25).success


def test_friction_holds_a_body_whose_K_is_rounded():
    for seed in range(4):
        assert solve(pushed_block(seed, 0.01, 0.02)).status == "solved"
