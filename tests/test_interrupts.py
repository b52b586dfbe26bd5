"""Ctrl-C at any moment of a solve gives the best point, and leaves the process as it was."""

import itertools
import signal
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sparsecp
from linsolve.interrupts import SIGNALS
from sparsecp import gallery


@pytest.fixture(autouse=True)
def handlers():
    """A background job ignores SIGINT."""
    before = {number: signal.getsignal(number) for number in SIGNALS}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def press():
    signal.raise_signal(signal.SIGINT)


def cubic(pressed_in=(), press=press):
    """The solution is 2. Ctrl-C comes in these calls of f, counted from 0."""
    calls = itertools.count()

    def f(x):
        if next(calls) in pressed_in:
            press()
        return x**3 + x - 10

    return sparsecp.NCP(f, lambda x: np.diag(3 * x**2 + 1), 3)


def solved_while_pressing(solver, calls, x0):
    """Press as these calls of any function begin. Return the result, and the number of calls."""
    count = itertools.count()

    def trace(*_):
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler and next(count) in calls:
            press()

    tracer = sys.gettrace()
    sys.settrace(trace)
    try:
        return solver.solve(x0), next(count)
    finally:
        sys.settrace(tracer)


CASES = {
    "auto": (lambda: gallery.obstacle_2d(8), {}),
    "interior": (lambda: gallery.obstacle_2d(8), {"method": "interior", "linear_solver": "amg"}),
    "least norm": (lambda: sparsecp.LCP([[1, 1], [1, 1]], [-1, -1]), {"method": "regularized"}),
    "nonlinear": (cubic, {}),
    "friction": (lambda: gallery.GENERATORS["sheared-block"](4), {}),
    "traffic": (lambda: gallery.road_grid(3), {}),
}


@pytest.mark.filterwarnings("ignore:x is a solution, but regularized")
@pytest.mark.parametrize("case", CASES)
def test_ctrl_c_at_any_call_and_again_and_again_gives_a_point_and_the_solver_lives_on(case):
    make, options = CASES[case]
    problem = make()
    x0, statuses = np.zeros(problem.n), set()
    expected = sparsecp.solve(problem, x0, **options)
    _, calls = solved_while_pressing(sparsecp.Solver(problem, **options), (), x0)
    for first in np.linspace(0, calls - 1, 12).astype(int):
        solver = sparsecp.Solver(problem, **options)
        result, _ = solved_while_pressing(solver, range(first, 10**9, 50), x0)
        statuses.add(result.status)
        assert np.isfinite(result.x).all()
        if case != "nonlinear":  # where a second Ctrl-C may end f
            assert_allclose(result.y, problem.f(result.x), atol=1e-12)
        assert_allclose(solver.solve(x0).y, expected.y, atol=1e-6)
    assert statuses == {"interrupted", "solved"}
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_users_f_callback_and_backend_are_left_at_once():
    def stuck(*_):
        press()
        went_on.append(True)

    went_on = []
    assert sparsecp.solve(cubic([3], stuck)).status == "interrupted"
    assert sparsecp.solve(cubic(), callback=stuck).status == "interrupted"
    backend = SimpleNamespace(factorize=stuck, solve=stuck)
    assert sparsecp.solve(cubic(), method="interior", linear_solver=backend).status == "interrupted"
    assert not went_on


def test_an_f_that_swallows_ctrl_c_is_stopped_all_the_same():
    def swallow():
        with pytest.raises(KeyboardInterrupt):
            press()

    assert sparsecp.solve(cubic([2], swallow)).status == "interrupted"


def test_ctrl_c_in_a_solve_within_f_stops_the_outer_one():
    assert sparsecp.solve(cubic([2], lambda: sparsecp.solve(cubic([1])))).status == "interrupted"


def test_a_second_ctrl_c_gives_the_point_without_waiting_for_f():
    once, twice = (sparsecp.solve(cubic(calls), [1.0, 3, 5]) for calls in ([0], range(100)))
    assert once.status == twice.status == "interrupted"
    assert_array_equal([once.x, once.y, twice.x], [[1, 3, 5], [-8, 20, 120], [1, 3, 5]])
    assert np.isnan(twice.y).all()


def test_the_programs_own_handler_decides():
    def handler(*_):
        seen.append(True)

    seen = []
    signal.signal(signal.SIGINT, handler)
    assert sparsecp.solve(cubic([1, 2])).success and len(seen) == 2
    assert signal.getsignal(signal.SIGINT) is handler
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    assert sparsecp.solve(cubic([1])).success


def test_a_handlers_own_exception_comes_through_and_one_that_it_sets_stays():
    def handler(*_):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        sys.exit(7)

    signal.signal(signal.SIGTERM, handler)
    solver = sparsecp.Solver(cubic([2], lambda: signal.raise_signal(signal.SIGTERM)))
    with pytest.raises(SystemExit, match="7"):
        solver.solve()
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_IGN
    assert_allclose(solver.solve().x, 2)


def test_a_solve_on_another_thread_is_not_stopped():
    def press_and_solve_elsewhere(_):
        with pytest.raises(KeyboardInterrupt):
            press()
        thread = threading.Thread(target=lambda: results.append(sparsecp.solve(cubic())))
        thread.start()
        thread.join()

    results = []
    results.append(sparsecp.solve(cubic(), callback=press_and_solve_elsewhere))
    assert [result.status for result in results] == ["solved", "interrupted"]
