"""The verdict and the answer are the same in any units."""

from collections import Counter

import drawn
import numpy as np
import pytest
import scipy.sparse as sp
import stated
from needs import need_module
from numpy.testing import assert_allclose
from planted import laplacian

from sparsecp import LCP, NCP, from_contact, from_qp, from_traffic, solve

pytestmark = pytest.mark.filterwarnings("ignore:.*drift freely")
UNITS = [(1.0, 1.0), (1e6, 1e-3), (1e9, 1e-9), (1e-9, 1e9), (1e-6, 1e-9), (1e7, 1e5)]
in_any_units = pytest.mark.parametrize(("force", "length"), UNITS)


def solved(problem, x0=None, **options):
    result = solve(problem, x0, **options)
    assert result.success, result.message
    return result.x


@pytest.mark.parametrize("batch", range(2))
@pytest.mark.long
def test_random_models_get_no_false_verdict_and_nearly_all_are_solved(batch):
    need_module("pyomo")
    cases = {seed: drawn.draw(seed) for seed in range(1150 * batch, 1150 * (batch + 1))}
    outcomes = {seed: drawn.outcome(case) for seed, (_, case) in cases.items()}
    assert {seed: word for seed, word in outcomes.items() if word.startswith("FALSE")} == {}
    # Switches are not monotone, and some start where f leads away from the root.
    switches, others = (
        Counter(word for seed, word in outcomes.items() if (cases[seed][0] == "switches") == side)
        for side in (True, False)
    )
    assert others["solved"] >= 0.995 * (others["solved"] + others["missed"]) and others["proved"] > 50
    assert switches["solved"] >= 0.75 * switches.total() and not others["refused"]


def rigid_beam(force, length, spring=0.0):
    """On supports at −1, 0 and 1, of which the last stands proud by 1. By statics it rests on the outer two."""
    K = spring * force / length * np.eye(2)
    return from_contact(K, -force * np.array([1, 0.2]), [[1, 1, 1], [-1, 0, 1]], [0, 0, -length])


@in_any_units
@pytest.mark.parametrize("spring", [0.0, 1e-12, 1e-8])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_heavy_load_excuses_no_penetration(force, length, spring, method):
    beam = rigid_beam(force, length, spring)
    x = solved(beam, method=method)
    assert_allclose(beam.displacements(x) / length, 0.5, rtol=1e-6)
    assert_allclose(beam.forces(x) / force, [0.4, 0, 0.6], atol=1e-6)


@in_any_units
def test_a_beam_inside_its_support_does_not_pass(force, length):
    beam = rigid_beam(force, length).replace(form="mixed")
    result = solve(beam, [0, 0, 0.4 * force, 0, 0.6 * force], max_iter=0)
    assert not result.success and "contact 2" in result.message


@in_any_units
def test_a_press_fit_with_no_load(force, length):
    stretch = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(8, 9))
    K = sp.block_diag([24 * stretch.T @ stretch, [[0.0]], 48 * stretch.T @ stretch]) * force / length
    normals = np.zeros((19, 2))
    normals[[8, 9], 0] = normals[[9, 10], 1] = -1, 1
    fit = from_contact(K, 0, normals, -length / 2, clamped=[0, 18])
    assert_allclose(fit.forces(solved(fit)) / force, 1 / (1 / 3 + 1 / 6), rtol=1e-9)


@pytest.mark.parametrize("length", [1.0, 1e3, 1e6])
def test_a_fine_beam_lifted_off_the_floor(length):
    """Lifted at one end by a quarter of its weight, half of it leaves the floor, and the tip rises by L⁴/384."""
    n, h = 200, length / 200
    bending = [[12, 6 * h, -12, 6 * h], [6 * h, 4 * h * h, -6 * h, 2 * h * h]]
    bending += [[-12, -6 * h, 12, -6 * h], [6 * h, 2 * h * h, -6 * h, 4 * h * h]]
    ends = sp.vstack([sp.eye_array(4, 2 * n + 2, k=2 * element) for element in range(n)])
    K = ends.T @ sp.kron(sp.eye_array(n), np.array(bending) * length**2 / h**3) @ ends
    load = ends.T @ np.tile([-0.5 / n, 0], 2 * n) + np.eye(2 * n + 2)[0] / 4
    beam = from_contact(K, load, sp.eye_array(2 * n + 2, format="csc")[:, ::2], 0)
    assert beam.displacements(solved(beam))[0] == pytest.approx(length / 384, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {"linear_solver": "amg"}) for kind in ("weight", "pushed", "floating")),
        ("floating", {"linear_solver": "amg", "method": "interior"}),
        ("pushed", {"method": "gradient"}),
        ("pile", {"method": "gradient"}),
    ],
    ids=str,
)
def test_large_problems_through_iterative_solvers(kind, options):
    answers = []
    for force, length in stated.SYSTEMS.values():
        model = stated.pile(26, force, length) if kind == "pile" else stated.block(160, force, length, kind)
        x = solved(model, **options)
        assert model.n > 50_000
        answers.append((model.displacements(x) / length, model.forces(x) / force))
    for first, *others in zip(*answers, strict=True):
        assert_allclose(others, [first] * 2, rtol=0, atol=1e-6 * np.abs(first).max())


def test_supplies_that_cancel_only_to_rounding():
    supply = [0.7, 0, -0.1, -0.6000000000000001]
    flows = from_qp(
        None, [1, 1, 1], [[1, 0, 0], [-1, 1, 1], [0, -1, 0], [0, 0, -1]], supply, supply, x_lower=0
    )
    assert_allclose(flows.primal(solved(flows)), [0.7, 0.1, 0.6])


def test_limits_that_cross_only_by_rounding():
    program = from_qp([[1.0]], [0], [[1], [1]], [0.1 + 0.2, None], [None, 0.3])
    assert program.n == 1 and program.primal(solved(program)) == pytest.approx(0.3)


@pytest.mark.parametrize("closed", [1e12, 1e20, 1e100])
def test_a_road_that_is_closed_by_a_huge_time(closed):
    times = [10, closed, 12, 11]
    roads = from_traffic(
        [0, 0, 2, 0],
        [1, 2, 1, 1],
        [[0, 3], [0, 0]],
        free_flow_time=times,
        capacity=1,
        b=[0.1, 1, 1, 0],
        power=1,
    )
    assert_allclose(roads.link_flows(solved(roads)), [1, 0, 0, 2], atol=1e-7)


@pytest.mark.parametrize("root", [1e-6, 1e3, 1e5])
@pytest.mark.parametrize("jacobian", [True, False])
def test_a_flat_row_is_solved_to_its_own_size(root, jacobian):
    problem = NCP(lambda x: root**-3 - x**-3.0, (lambda x: 3 * x**-4.0) if jacobian else None, 1)
    assert solved(problem) == pytest.approx(root, rel=1e-7)


@in_any_units
def test_a_market_as_a_nonlinear_problem(force, length):
    """One plant with spare capacity serves two towns, whose prices are then the freight."""
    B = np.array([[-1.0, -1], [1, 0], [0, 1]])
    M = np.block([[np.zeros((3, 3)), B], [-B.T, np.zeros((2, 2))]])
    q = np.r_[force * np.array([9, -3, -4]), length * np.array([2, 5])]
    x = solved(NCP(lambda z: M @ z + q, lambda z: M, 5))
    assert_allclose(np.r_[x[:3] / length, x[3:] / force], [0, 2, 5, 3, 4], atol=1e-7)


def test_large_terms_are_solved_to_their_rounding_at_once():
    M = 1e6 * 2001**2 * laplacian(2000, 1)
    linear = LCP(M, np.full(2000, -1e6), 0, 0.1)
    result = solve(NCP(linear.f, linear.jac, 2000, 0, 0.1))
    assert result.success and result.residual > 1e-8 and len(result.profile.methods_tried) == 1
    assert result.iterations < 6
    assert_allclose(result.x, solved(linear), atol=1e-9)


@pytest.mark.parametrize("load", [0.0, 1e-12, 1e-19])
def test_terms_that_cancel_inside_f_are_measured(load):
    problem = NCP(lambda x: np.exp(x) - 1 - load, np.exp, 1, lower=None)
    assert solved(problem, [0.5]) == pytest.approx(load, abs=1e-15)


def test_an_f_in_single_precision_ends_early_and_says_why():
    target = np.array([2.1, 0.7])

    def f(x):
        return (x**3 + x).astype(np.float32) - target

    result = solve(NCP(f, lambda x: np.diag(3 * x**2 + 1), 2))
    assert result.status == "stalled" and "rounding" in result.message and result.iterations < 30


def test_a_wrong_jacobian_is_not_taken_for_rounding():
    problem = NCP(lambda x: 1e-12 * (x - 5), lambda x: -1e-12, 1, lower=None)
    result = solve(problem, [5.001], max_iter=60)
    assert not result.success or result.x == pytest.approx(5, rel=1e-7)


@pytest.mark.parametrize("entry", [1e-310, 1e-200])
def test_a_solution_beyond_floating_point_is_a_status(entry):
    assert solve(LCP([[entry]], [-1e200])).status in ("stalled", "iteration_limit", "linear_solver_error")


@pytest.mark.parametrize("plenty", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("limit", [2.0, 0.0], ids=["loaded rows", "an unloaded row"])
def test_a_huge_supply_excuses_no_small_constraint(plenty, limit):
    A = [[1, -1, 0], [1, -1, 0], [1, 0, 1], [0, 1, 0]]
    program = from_qp(None, [0, 1, 0], A, [limit + 0.5, None, plenty, 1], [None, limit, plenty, 1], x_lower=0)
    assert solve(program).status == "infeasible"


@pytest.mark.parametrize("offset", [1e5, 1.7e9])
def test_an_offset_that_the_bounds_force_is_no_size(offset):
    schedule = from_qp(None, [0, 1], [[-1, 1]], 3, x_lower=offset)
    assert_allclose(schedule.primal(solved(schedule)) - offset, [0, 3], atol=1e-5)
    cubic = NCP(
        lambda x: 1e-9 * ((x - offset) ** 3 + (x - offset) - 10),
        lambda x: 1e-9 * (3 * (x - offset) ** 2 + 1),
        1,
        offset,
    )
    result = solve(cubic)
    assert result.success and result.iterations < 15 and result.x - offset == pytest.approx(2, abs=1e-5)


@pytest.mark.parametrize("offset", [1e7, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_a_median_of_data_with_a_large_offset(offset, seed):
    data, ones, eye = np.random.default_rng(seed).normal(size=9), np.ones((9, 1)), np.eye(9)
    fit = from_qp(
        None,
        np.r_[0, np.ones(9)],
        np.block([[ones, eye], [-ones, eye]]),
        np.r_[data + offset, -data - offset],
    )
    assert fit.objective(solved(fit)) == pytest.approx(np.abs(data - np.median(data)).sum(), abs=1e-5)


@pytest.mark.parametrize("volt", [1, 1e6, 1e9])
def test_a_steep_function_is_not_started_far_up_its_slope(volt):
    diode = NCP(lambda v: 1e-12 * np.expm1(v / volt / 0.025) + (v / volt - 5) / 1e3, None, 1)
    result = solve(diode)
    assert result.success and result.iterations < 40 and result.x / volt == pytest.approx(0.555374, abs=1e-6)


@pytest.mark.parametrize("far", [1e6, 1e12, 1e18])
def test_a_variable_on_a_far_bound_does_not_inflate_the_multipliers(far):
    """Only one point is feasible, so the multipliers may grow along a ray."""
    problem = from_qp(None, [1, 1, 1], [[-3, 3, 0]], 12, 12, x_lower=[-5, 2, far], x_upper=[-2, 5, 2 * far])
    z = solved(problem, method="interior")
    assert_allclose(problem.primal(z), [-2, 2, far])
    assert np.abs(problem.dual(z)).max() < 1e3
