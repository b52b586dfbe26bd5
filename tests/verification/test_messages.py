"""A failure says what is wrong, in the model's own terms."""

import numpy as np
import pytest

from sparsecp import from_contact, from_qp, from_traffic, solve

BAR = np.array([[1.0, -1], [-1, 1]])


def message(problem):
    result = solve(problem)
    assert result.status == "infeasible" and result.certificate is not None
    return result.message


@pytest.mark.parametrize("cost", [1e-9, 1.0, 1e9])
def test_an_unbounded_program_names_its_ray(cost):
    said = message(from_qp(np.diag([cost, 0, 0]), [cost, -cost, 0], [[0, 1, -1]], upper=2, x_lower=0))
    assert "is unbounded:" in said and "variable 1 and variable 2" in said and "infeasible" not in said


@pytest.mark.parametrize("c", [[1, 1, 1], [1, 1, -1]], ids=["bounded costs", "a ray too"])
def test_an_infeasible_program_names_its_constraints(c):
    A = [[1, -1, 0], [1, 1, 0], [2, 0, 0], [0, 1, 1]]
    said = message(from_qp(None, c, A, [-9, 5, None, 0], [9, None, 2, None], x_upper=[None, 3, None]))
    assert "is infeasible" in said and "unbounded" not in said
    assert "constraint 1 and constraint 2 within the bounds of variable 1" in said


@pytest.mark.parametrize("form", ["condensed", "mixed", "auto"])
def test_contacts_that_leave_no_room_are_named(form):
    normals = [[1, 0, 0], [0, 1, -1]]
    said = message(from_contact(np.eye(2), 0, normals, [1, -1, 0.5], form=form))
    assert "overlap at contact 1 and contact 2" in said and "rounding" not in said


def test_a_body_that_is_pulled_away_is_named_by_its_nodes():
    K = np.kron(np.diag([0.0, 1]), BAR) + np.diag([1.0, 1, 0, 0])
    problem = from_contact(K, [0, 0, 0, 1], np.eye(4)[:, 2:3], 0, coordinates=np.arange(4.0)[:, None])
    assert "the load moves node 2 and node 3 without end" in message(problem)


def test_a_contradiction_in_the_last_digits_is_named_as_that():
    parts = np.float32([0.1, 0.2, 0.3]).astype(float)
    A, sides = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]], parts * [1, 1, 1 + 1e-7]
    assert "float32" in message(from_qp(None, np.ones(4), A, sides, sides, x_lower=0))


def test_the_worst_rows_of_a_model_have_its_names():
    roads = from_traffic(
        [4, 4],
        [7, 7],
        np.eye(8, k=3) * (np.arange(8) == 7),
        free_flow_time=[1, 2],
        capacity=0.3,
        b=1,
        power=4,
    )
    assert "for trips from zone 4" in solve(roads, max_iter=0).message
    program = from_qp(np.eye(2), [1, 1], [[1, 0], [1, 1]], lower=[-5, 3])
    assert "constraint 1" in solve(program, method="interior", max_iter=0).message


@pytest.mark.parametrize("seed", range(12))
def test_least_squares_from_float32_is_solved_or_blames_the_rounding(seed):
    random = np.random.default_rng(seed)
    X, b = random.normal(size=(2, 4)).astype(np.float32), random.normal(size=2).astype(np.float32)
    result = solve(from_qp(X.T @ X, -X.T @ b, x_lower=0))
    assert result.success or "rounding" in result.message
