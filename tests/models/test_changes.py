"""`replace` in a model's own terms, which the raw `Solver.update` points to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import laplacian, plant

from sparsecp import NCP, Solver, from_contact, from_qp, from_traffic, gallery, solve
from sparsecp.gallery.roads import town

FORMS = ["condensed", "bounds", "mixed"]
RNG = np.random.default_rng(0)
K = laplacian(6, 1).toarray()
NORMALS = np.array([[0.6, 0], [0.8, 0], [0, 0], [0, 0], [0, 2], [0, 0]])


def readings(problem, x):
    return np.r_[problem.displacements(x), problem.forces(x), problem.gaps(x), problem.objective(x)]


def answer(problem):
    result = solve(problem)
    assert result.success
    return readings(problem, result.x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "changes",
    [
        {"load": RNG.normal(size=6) - 1},
        {"gaps": [-1, 9]},
        {"K": 3 * K},
        {"normals": NORMALS[::-1]},
        {"clamped": [3]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_a_replaced_contact_model_is_the_one_built_anew(form, changes):
    given = {"K": K, "load": -1, "normals": NORMALS, "gaps": 0.5, "form": form}
    first = from_contact(**given)
    before, solver = answer(first), Solver(first)
    solver.solve()
    solver.update(first.replace(**changes))
    assert_allclose(
        readings(solver.problem, solver.solve().x), answer(from_contact(**given | changes)), atol=1e-9
    )
    assert (solver.problem.M is first.M) == (changes.keys() <= {"load", "gaps"})
    assert_array_equal(answer(first), before)


def test_a_new_load_keeps_the_hierarchy_and_the_solution():
    block = gallery.elastic_contact_2d(60)
    solver = Solver(block)
    cold = solver.solve()
    solver.update(block.replace(load=np.tile([-0.0201 / 59**2, 0], 3600)))
    warm = solver.solve()
    assert warm.success and warm.profile.calls["amg_setup"] == 0 < cold.profile.calls["amg_setup"]
    assert_allclose(warm.x, solve(solver.problem).x, atol=1e-8)


def test_a_program_may_change_its_size():
    program = from_qp(np.eye(2), [-2, -2], [[1, 1]], upper=2)
    solver = Solver(program)
    for changes, expected in [
        ({}, [1, 1]),
        ({"c": [-3, -1]}, [2, 0]),
        ({"lower": 5, "upper": 6}, [2.5, 2.5]),
    ]:
        solver.update(program.replace(**changes))
        assert_allclose(solver.problem.primal(solver.solve().x), expected, atol=1e-9)
    assert from_qp(np.eye(2), [1, 1]).replace(A=np.ones((3, 2)), lower=1).n == 5
    assert program.replace(c=[0, 1], upper=7, x_lower=0).M is program.M
    assert_allclose(solve(program.replace(P=None, A=None, x_upper=4)).x, 4)


def test_plain_problems_and_traffic_are_replaced_by_their_arguments():
    (first, _), (second, x) = (plant(laplacian(4), seed) for seed in range(2))
    assert first.replace(q=second.q).M is first.M
    assert_allclose(solve(first.replace(q=second.q)).x, x, atol=1e-9)
    assert_allclose(solve(NCP(lambda z: z**3 - 8, None, 2).replace(upper=[1, 5])).x, [1, 2], rtol=1e-7)

    roads = town(4)
    solver = Solver(from_traffic(**roads))
    solver.solve()
    solver.update(solver.problem.replace(demand=3 * roads["demand"]))
    anew = from_traffic(**roads | {"demand": 3 * roads["demand"]})
    assert_allclose(solver.problem.link_costs(solver.solve().x), anew.link_costs(solve(anew).x), rtol=1e-6)


def test_bad_changes_are_named_and_change_nothing():
    problem = from_contact(K, -1, NORMALS, 0.5)
    solver = Solver(problem)
    with pytest.raises(TypeError, match="'q'.*load, gaps"):
        problem.replace(q=1)
    with pytest.raises(ValueError, match="gaps must have 2 entries"):
        problem.replace(gaps=[1, 2, 3])
    with pytest.raises(TypeError, match="a problem, or else"):
        solver.update(problem, q=problem.q)
    with pytest.raises(TypeError, match="LCP or an NCP"):
        solver.update(problem.q)
    assert solver.problem is problem


@pytest.mark.parametrize(
    ("builder", "build"),
    [
        *(("from_contact", lambda form=form: from_contact(K, -1, NORMALS, 0.5, form=form)) for form in FORMS),
        ("from_contact", lambda: gallery.sheared_block(3)),
        ("from_qp", lambda: from_qp(np.eye(2), [-2, -2], [[1, 1]], upper=2)),
        ("from_traffic", lambda: from_traffic(**town(3))),
    ],
)
@pytest.mark.parametrize("name", ["q", "M", "lower", "upper"])
def test_the_internal_form_of_a_model_is_not_updated(builder, build, name):
    solver = Solver(problem := build())
    with pytest.raises(TypeError, match=rf"problem.replace.*{builder}"):
        solver.update(**{name: np.eye(problem.n) if name == "M" else np.zeros(problem.n)})
    assert solver.problem is problem


@pytest.mark.parametrize("name", ["q", "lower", "upper"])
def test_nor_is_it_changed_in_place(name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(from_contact(K, -1, NORMALS, 0.5, form="bounds"), name)[0] = 0.0
