"""Ties, alone and with prescribed displacements."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from mortar import patch
from numpy.testing import assert_allclose, assert_array_equal
from planted import block_diagonal
from scipy.linalg import null_space

from sparsecp import Solver, from_contact, solve

pytestmark = pytest.mark.filterwarnings("error")
FORMS = ["auto", "condensed", "bounds", "mixed"]
SPRING = np.array([[1.0, -1.0], [-1.0, 1.0]])


def readings(problem, **options):
    result = solve(problem, **options)
    assert result.success, result.message
    x = result.x
    return problem.displacements(x), problem.forces(x), problem.gaps(x), problem.objective(x)


def drawn(seed, simple):
    """Twelve dofs, of which 0 and 1 are prescribed. The last tie repeats others. `simple` suits form="bounds"."""
    rng = np.random.default_rng(seed)

    def columns(*supports):
        matrix = np.zeros((12, len(supports)))
        for j, support in enumerate(supports):
            matrix[support, j] = rng.choice([-1, 1], len(support)) * rng.uniform(0.5, 2, len(support))
        return matrix

    B, u = rng.normal(size=(12, 12)), rng.normal(size=12)
    normals = columns([0, 2], [3, 4], [1, 5, 6], [7])
    ties = columns([0, 8], [0, 1, 9], [10]) if simple else columns([0, 2, 8], [1, 4, 9, 10], [7, 10, 11])
    u[2:] -= np.linalg.lstsq(ties[2:].T, u @ ties, rcond=None)[0]
    return {
        "K": B @ B.T + np.eye(12),
        "load": 10 * rng.normal(size=12),
        "normals": normals,
        "gaps": rng.uniform(0, 0.3, 4) - u @ normals,
        "clamped": [0, 1],
        "prescribed": u[:2],
        "ties": np.column_stack([ties, ties @ ([0.3, 0, 0] if simple else [0.3, -0.7, 0])]),
    }


def enumerated(K, load, normals, gaps, clamped, prescribed, ties):
    """Try every set of closed contacts, in a basis of the motions that supports and ties allow."""
    equations = np.vstack([np.eye(len(K))[clamped], ties.T])
    start = np.linalg.lstsq(equations, np.r_[prescribed, np.zeros(ties.shape[1])], rcond=None)[0]
    Z = null_space(equations)
    compliance = Z @ np.linalg.solve(Z.T @ K @ Z, Z.T)
    start += compliance @ (load - K @ start)
    W, q = normals.T @ compliance @ normals, start @ normals + gaps
    for closed in map(np.array, product([False, True], repeat=q.size)):
        r = np.zeros(q.size)
        r[closed] = np.linalg.solve(W[closed][:, closed], -q[closed])
        if r.min() >= 0 and (W @ r + q)[~closed].min(initial=0) >= 0:
            return start + compliance @ normals @ r, r, W @ r + q, r @ W @ r / 2 + q @ r
    raise AssertionError("no solution")


def in_units(model, seed):
    """The model with a unit for each dof, contact and tie, and for energy; and the units of its readings."""
    rng = np.random.default_rng(seed)
    energy, length = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-6, 6)
    dofs, contacts = (length * 10 ** rng.uniform(-2, 2, count) for count in (12, 4))
    ties = 10 ** rng.uniform(-6, 6, 4)
    changed = {
        "K": energy * model["K"] / np.outer(dofs, dofs),
        "load": energy * model["load"] / dofs,
        "normals": model["normals"] * contacts / dofs[:, None],
        "gaps": model["gaps"] * contacts,
        "prescribed": model["prescribed"] * dofs[:2],
        "ties": model["ties"] * ties / dofs[:, None],
    }
    return model | changed, (dofs, energy / contacts, contacts, energy)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", FORMS)
def test_every_form_agrees_with_enumeration_in_any_units(form, seed):
    model = drawn(seed, simple=form == "bounds" or seed % 3 == 0)
    for given, units in (model, (1, 1, 1, 1)), in_units(model, seed):
        found = readings(from_contact(**given, form=form), tol=1e-10)
        assert_array_equal(found[0][:2], given["prescribed"])
        for reading, unit, expected in zip(found, units, enumerated(**model), strict=True):
            assert np.shape(reading) == np.shape(expected)
            assert_allclose(reading / unit, expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("form", ["auto", "condensed", "mixed"])
def test_ties_that_contradict_what_is_prescribed_are_named_in_any_units(form, seed):
    model = drawn(seed, simple=seed % 3 == 0)
    model["ties"][0, 3] += 0.5
    for given in model, in_units(model, seed)[0]:
        result = solve(from_contact(**given, form=form))
        assert result.status == "infeasible"
        assert "meets tie 0" in result.message and "tie 3" in result.message
        assert "prescribed at dof 0" in result.message


@pytest.mark.parametrize("dofs", [3, 600])
@pytest.mark.parametrize("form", ["auto", "mixed"])
def test_a_tie_between_clamped_dofs_is_met_or_named(form, dofs):
    K, ties = (
        sp.eye_array(dofs) + sp.eye_array(dofs, k=1) / 4 + sp.eye_array(dofs, k=-1) / 4,
        np.zeros((dofs, 2)),
    )
    ties[:2, 1] = 1, -1
    problem = from_contact(K, 0, np.eye(dofs)[:, [2]], 9, clamped=[0, 1], prescribed=2, ties=ties, form=form)
    assert_array_equal(readings(problem)[0][:2], 2)
    result = solve(problem.replace(prescribed=[2, 3]))
    assert result.status == "infeasible"
    assert "meets tie 1, given what is prescribed at dof 0 and dof 1." in result.message


@pytest.mark.parametrize("form", ["condensed", "mixed"])
def test_a_tie_that_holds_a_contact_in_overlap_is_named_with_it(form):
    result = solve(from_contact(np.eye(2), 0, [[1], [-1]], -1, ties=[[1], [-1]], form=form))
    assert result.status == "infeasible"
    assert "meets tie 0 and removes the overlap at contact 0." in result.message


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("values", [(0.1 + 0.2, 0.3, 0), (0, np.sin(2 * np.pi), 1), (1e-3, 1.001 - 1, 1)])
def test_rounding_in_what_is_prescribed_contradicts_no_tie(values, form):
    unit = np.eye(5)
    ties = np.column_stack([unit[0] - unit[1], unit[3] - unit[0], unit[3] - unit[1]])
    problem = from_contact(unit, -1, unit[:, [4]], 0, clamped=[0, 1, 2], prescribed=1, ties=ties, form=form)
    moved = problem.replace(prescribed=values)
    assert moved.M is problem.M
    assert_allclose(readings(moved)[0], [*values, values[0], 0], atol=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("form", ["auto", "condensed"])
def test_the_scale_of_the_ties_does_not_decide_the_answer(form, scale):
    model = drawn(1, simple=False)
    problem = from_contact(**model | {"ties": scale * model["ties"]}, form=form)
    assert_allclose(np.hstack(readings(problem)), np.hstack(enumerated(**model)), atol=1e-6)


@pytest.mark.parametrize(
    ("form", "seed"), [("condensed", 14), ("condensed", 38), *(("auto", seed) for seed in range(12))]
)
def test_a_soft_body_does_not_hide_a_slight_contradiction(form, seed):
    model = drawn(seed, simple=False)
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(12, 12)))[0]
    K = turn * np.geomspace(1, 1e-5, 12) @ turn.T
    model |= {"K": (K + K.T) / 2, "load": model["load"] / 100}
    model["ties"][0, 3] += 1e-4
    assert not solve(from_contact(**in_units(model, seed)[0], form=form)).success


def test_a_tie_is_a_bound_on_one_dof_and_otherwise_a_row_with_a_free_multiplier():
    K = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(600, 600))
    unit = np.eye(600)
    ties = np.column_stack([unit[5] - 2 * unit[0], unit[7] - unit[9]])
    problem = from_contact(K, 1, unit[:, [20]], 0, clamped=[0], prescribed=3, ties=ties)
    assert (problem.form, problem.n) == ("mixed", 601)
    assert_array_equal([problem.lower[[5, 600]], problem.upper[[5, 600]]], [[6, -np.inf], [6, np.inf]])
    assert_array_equal(problem.M[[600]].toarray()[0, :600], ties[:, 1])
    assert problem.replace(ties=ties[:, :1]).form == "bounds"
    with pytest.raises(ValueError, match="form='bounds' needs .* fails for tie 1;"):
        problem.replace(form="bounds")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("load", [-1.0, 1.0])
def test_the_force_of_a_tie_is_not_that_of_an_open_contact_on_its_dof(form, load):
    u, r, gap, objective = readings(from_contact([[1.0]], load, [[1]], 0.5, ties=[[3]], form=form))
    assert_allclose([*u, *r, *gap, objective], [0, 0, 0.5, 0], atol=1e-9)


@pytest.mark.parametrize("form", ["auto", "condensed", "mixed"])
def test_a_node_slides_down_an_inclined_support_to_a_wall(form):
    across = np.array([[-np.sin(0.5)], [np.cos(0.5)]])
    u, r, _, _ = readings(from_contact(3 * np.eye(2), [0, -10], [[1], [0]], 0.2, ties=across, form=form))
    assert_allclose(u, [-0.2, -0.2 * np.tan(0.5)])
    assert_allclose(r, [10 * np.tan(0.5) - 0.6 / np.cos(0.5) ** 2])


def test_a_body_that_only_a_tie_holds_is_held_and_has_an_objective():
    K, link = block_diagonal([[[1.0]], SPRING]), [[1], [-1], [0]]
    problem = from_contact(K, [0, 0, -1], [[0], [0], [1]], 1, ties=link)
    u, r, gap, objective = readings(problem)
    assert_allclose([*u, *r, *gap, objective], [-0.5, -0.5, -1, 0.5, 0, -0.25], atol=1e-9)
    assert_allclose(readings(problem.replace(load=0))[0], 0, atol=1e-9)
    with pytest.warns(UserWarning, match="dof 1 and dof 2.*drift freely"):
        solve(problem.replace(load=0, ties=None))
    with pytest.raises(ValueError, match="not singular, even without the ties"):
        problem.replace(form="condensed")


def test_bodies_that_are_tied_only_to_each_other_move_as_one():
    unit = np.eye(4)
    problem = from_contact(
        block_diagonal([SPRING] * 2), -1, unit[:, :1], 1, ties=(unit[1] - unit[2])[:, None]
    )
    u, r, _, objective = readings(problem)
    assert_allclose([*u, *r], [-1, -4, -4, -5, 4])
    assert objective is None
    with pytest.warns(UserWarning, match="nor a tie holds the body with dof 0, dof 1, dof 2 and dof 3"):
        solve(problem.replace(load=0))
    result = solve(problem.replace(load=1))
    assert result.status == "infeasible" and "no contact or tie stops that" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_a_rounded_body_that_a_tie_carries_along_is_not_said_to_hang_on_rounding(seed):
    stretch, unit = np.diff(np.eye(5), axis=0), np.eye(6)
    bar = np.float32(stretch.T * np.random.default_rng(seed).uniform(2e6, 9e6, 4) @ stretch)
    ties = (unit[0] - unit[1])[:, None]
    problem = from_contact(
        block_diagonal([[[0]], bar]), 0, unit[:, 5:], 1, clamped=[0], prescribed=2, ties=ties
    )
    assert_allclose(readings(problem)[0], 2, rtol=1e-5)


@pytest.mark.parametrize("tied", [False, True])
def test_a_large_rounded_model_that_its_supports_carry_along_gets_no_warning(tied):
    given = patch(28, tied=tied, driven=True).arguments
    lift = np.tile([0, 1.0], given["load"].size // 2)
    moved = {"K": given["K"].astype(np.float32), "prescribed": given["prescribed"] + lift * given["clamped"]}
    problem = from_contact(**given | moved | {"coordinates": None})
    assert_allclose(readings(problem)[0], lift, atol=0.02)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["prescribed", "ties", "clamped"])
def test_a_solver_follows_a_replaced_model(name, form):
    model = drawn(1, simple=form == "bounds")
    changes = {"prescribed": 1.1 * model["prescribed"], "ties": model["ties"][:, 1:3], "clamped": [1, 0]}
    first = from_contact(**model, form=form)
    solver = Solver(first, tol=1e-10)
    solver.solve()
    solver.update(first.replace(**{name: changes[name]}))
    x, expected = solver.solve().x, enumerated(**model | {name: changes[name]})
    assert_allclose(solver.problem.displacements(x), expected[0], atol=1e-7)
    assert_allclose(solver.problem.forces(x), expected[1], atol=1e-7)
    assert name != "prescribed" or solver.problem.M is first.M


@pytest.mark.parametrize(
    ("ties", "error", "message"),
    [
        (np.ones((1, 4)), ValueError, "ties must have 4 rows, one for each dof, and a column for each tie"),
        (np.ones(4), ValueError, "ties must be a matrix"),
        ([[0], [np.nan], [0], [0]], ValueError, r"ties\[1, 0\] is NaN"),
        (1j * np.ones((4, 1)), TypeError, "ties is complex"),
    ],
)
def test_bad_ties_are_named(ties, error, message):
    with pytest.raises(error, match=message):
        from_contact(np.eye(4), 0, np.eye(4, 1), 0, ties=ties)
