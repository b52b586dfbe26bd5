import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from planted import block_diagonal

import sparsecp
from sparsecp import from_contact
from sparsecp.gallery.elastic import stiffness
from sparsecp.problems.model import model_of


def solution(problem, **options):
    result = sparsecp.solve(problem, tol=1e-10, **options)
    assert result.success, result.message
    return result.x


def columns(rng, dofs, supports):
    normals = np.zeros((dofs, len(supports)))
    for contact, support in enumerate(supports):
        normals[support, contact] = rng.choice([-1, 1], len(support)) * rng.uniform(0.5, 2, len(support))
    return normals


def planted(rng, K, normals, clamped=()):
    """A model in which every second contact is closed, with its displacements, forces and gaps."""
    dofs, contacts = normals.shape
    u = rng.normal(size=dofs)
    u[list(clamped)] = 0
    closed = np.arange(contacts) % 2 == 0
    r, gap = closed * rng.uniform(1, 2, contacts), ~closed * rng.uniform(1, 2, contacts)
    return (K, K @ u - normals @ r, normals, gap - normals.T @ u), (u, r, gap)


def assert_recovers(problem, answer):
    x = solution(problem)
    arrays = model_of(problem).arrays(x)
    for name, expected in zip(("displacements", "forces", "gaps"), answer, strict=True):
        assert_allclose(arrays[name], expected, atol=1e-6, err_msg=name)
    return x


def springs(dofs, diagonal=2.5):
    return sp.diags_array([-1.0, diagonal, -1.0], offsets=[-1, 0, 1], shape=(dofs, dofs), format="csr")


SUPPORTS = {
    "single dofs": [[0], [4], [7], [8]],
    "floor and ceiling": [[2], [2], [5], [5]],
    "oblique": [[0, 1, 2], [3, 4, 5], [9, 10, 11]],
    "node to node": [[0, 1, 2, 9, 10, 11], [3, 4, 5, 6, 7, 8]],
}


@pytest.mark.parametrize("clamped", [[], [1, 6]])
@pytest.mark.parametrize("form", ["condensed", "bounds", "mixed"])
@pytest.mark.parametrize("kind", SUPPORTS)
def test_every_form_finds_the_planted_answer(kind, form, clamped):
    rng = np.random.default_rng(0)
    B = rng.normal(size=(12, 12))
    K = B @ B.T + np.eye(12)
    model, answer = planted(rng, K, columns(rng, 12, SUPPORTS[kind]), clamped)
    problem = from_contact(*model, clamped=clamped, form=form)
    assert problem.form == form
    x = assert_recovers(problem, answer)

    free = np.setdiff1d(np.arange(12), clamped)
    push = (model[2] @ answer[1])[free]
    assert problem.objective(x) == pytest.approx(-0.5 * push @ np.linalg.solve(K[free][:, free], push))


def test_only_contacts_that_share_dofs_keep_a_multiplier():
    rng = np.random.default_rng(1)
    model, answer = planted(rng, springs(600), columns(rng, 600, [[0, 1], [5, 6], [6, 7], [9], [20]]))
    problem = from_contact(*model)
    assert (problem.form, problem.n) == ("mixed", 602)
    assert_recovers(problem, answer)
    with pytest.raises(ValueError, match="form='bounds' needs"):
        from_contact(*model, form="bounds")
    with pytest.raises(ValueError, match="form='condensed' needs"):
        from_contact(*model, form="condensed")


def test_scattered_blocks_of_unequal_size_are_condensed():
    rng = np.random.default_rng(2)
    blocks = [rng.normal(size=(size, size)) for size in rng.choice([1, 3, 6], 300)]
    K = sp.csr_array(block_diagonal([B @ B.T + np.eye(len(B)) for B in blocks]))
    dofs = K.shape[0]
    order = rng.permutation(dofs)
    normals = columns(rng, dofs, [rng.choice(dofs, 4, replace=False) for _ in range(100)])
    model, answer = planted(rng, K[order][:, order], normals)
    problem = from_contact(*model)
    assert (problem.form, problem.n) == ("condensed", 100)
    assert (problem.M != problem.M.T).nnz == 0
    assert_recovers(problem, answer)


def test_one_body_that_touches_thousands_is_not_condensed():
    grains = 3000
    normals = sp.vstack([sp.eye_array(grains), -np.ones((1, grains))])
    problem = from_contact(sp.eye_array(grains + 1), -1.0, normals, 0.0)
    assert problem.form == "mixed"
    assert problem.M.nnz < 10 * grains


@pytest.mark.parametrize("spring", [1.0, 0.1])
def test_body_held_by_contact_alone_is_solved(spring):
    stretch = np.diff(np.eye(4), axis=0) * np.sqrt(spring * np.array([[1], [3], [7]]))
    problem = from_contact(stretch.T @ stretch, -1.0, np.eye(4, 1), 0.5)
    x = solution(problem)
    assert_allclose(problem.forces(x), [4])
    assert problem.displacements(x)[0] == -0.5
    assert problem.objective(x) is None


@pytest.mark.parametrize("form", ["condensed", "bounds", "mixed"])
def test_tiny_objective_survives_beside_a_large_energy(form):
    problem = from_contact(np.eye(2), [1e3, -1e-5], [[0], [1]], 0.0, form=form)
    x = {"condensed": [1e-5], "bounds": [1e3, 0], "mixed": [1e3, 0, 1e-5]}[form]
    assert problem.objective(x) == pytest.approx(-0.5e-10, rel=1e-12, abs=0)


@pytest.mark.parametrize("dofs", [3, 600])
def test_model_without_contacts_is_a_linear_system(dofs):
    K = springs(dofs)
    problem = from_contact(K, K @ np.ones(dofs), np.zeros((dofs, 0)), [])
    assert problem.objective(assert_recovers(problem, (np.ones(dofs), [], []))) == 0


@pytest.mark.parametrize("dofs", [3, 600])
def test_overlap_at_a_clamped_dof_is_infeasible(dofs):
    problem = from_contact(springs(dofs), 0.0, np.eye(dofs, 1), -1.0, clamped=np.arange(dofs) == 0)
    assert sparsecp.solve(problem).status == "infeasible"


@pytest.mark.parametrize("triangle", [sp.triu, sp.tril])
def test_one_triangle_is_mirrored_with_a_warning(triangle):
    with pytest.warns(UserWarning, match="one triangle"):
        problem = from_contact(triangle(springs(5)), 0.0, np.eye(5, 1), 0.0, form="bounds")
    assert_array_equal(problem.M.toarray(), springs(5).toarray())


@pytest.mark.parametrize("dimension", [2, 3])
def test_rigid_body_modes_turn_with_the_variables(dimension):
    points = np.indices((3,) * dimension).reshape(dimension, -1).T + 1e6
    supports = np.arange(3 * dimension).reshape(3, dimension)
    normals = columns(np.random.default_rng(3), points.size, supports)
    problem = from_contact(stiffness(3, dimension), 0.0, normals, 0.0, coordinates=points, form="bounds")
    modes = problem.near_null_space
    assert modes.shape == (points.size, 3 * dimension - 3)
    assert np.linalg.cond(modes) < 10
    assert_allclose(problem.M @ modes, 0, atol=1e-13)


def test_the_callers_arrays_are_left_alone():
    normals = sp.csr_array(np.ones((3, 1)))
    from_contact(springs(3), 0.0, normals, 0.0, clamped=[0], form="bounds")
    assert_array_equal(normals.toarray(), np.ones((3, 1)))


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"K": np.ones((4, 3))}, ValueError, "K must be square"),
        ({"K": -np.eye(4)}, ValueError, r"K\[0, 0\] is -1"),
        ({"load": [1, 2]}, ValueError, "load must have 4 entries"),
        ({"normals": np.eye(2, 4)}, ValueError, "normals must have 4 rows"),
        ({"gaps": [0, np.nan]}, ValueError, r"gaps\[1\] is NaN"),
        ({"coordinates": np.zeros((3, 2))}, ValueError, "coordinates must have a row for each node"),
        ({"coordinates": [[0, 0], [0, np.inf]]}, ValueError, r"coordinates\[1, 1\]"),
        ({"clamped": [0, 4]}, ValueError, r"clamped\[1\] is 4"),
        ({"clamped": [True]}, ValueError, "must have 4 entries"),
        ({"clamped": [0.5]}, TypeError, "integer indices"),
        ({"form": "local"}, ValueError, "form must be one of"),
    ],
)
def test_bad_input_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        from_contact(**{"K": np.eye(4), "load": 0.0, "normals": np.eye(4, 2), "gaps": 0.0, **changes})
