"""What goes wrong on one rank ends every rank, in the same way."""

import signal
from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp

import sparsecp
from linsolve.petsc.library import petsc
from linsolve.petsc.system import System
from sparsecp import distributed, gallery


class MaterialError(ArithmeticError):
    pass


def cubic(layout, f=None, jac=None, after=0):
    """x³ + x = 10 in three rows a rank. On the last rank, `f` or `jac` takes over after some calls."""
    first, n = 3 * layout.comm.rank, 3 * layout.comm.size

    def switching(sound, faulty):
        calls = count()
        return lambda x: faulty(x) if faulty and layout.last and next(calls) >= after else sound(x)

    def derivative(x):
        return sp.diags_array([3 * x**2 + 1], offsets=[first], shape=(3, n))

    return distributed.NCP(switching(lambda x: x**3 + x - 10, f), switching(derivative, jac), 3)


def raising(_):
    raise MaterialError("the steel has melted")


@pytest.mark.parametrize("method", ["interior", "smoothing", "auto"])
@pytest.mark.parametrize("after", [0, 3])
def test_nan_in_f(layout, method, after):
    problem = cubic(layout, f=lambda x: np.r_[x[:2], np.nan], after=after)
    result = layout.agreed(sparsecp.solve(problem, method=method))
    assert result.status in ("evaluation_error", "stalled" if after else "")
    if after:  # the best point is one from before
        assert 0 < result.residual < np.inf and np.isfinite(result.y).all()
    else:
        assert np.isnan(result.residual) and result.worst_rows[0][0] == problem.n - 1
        assert f"{problem.n - 1} (nan)" in result.message


def test_nan_in_the_jacobian_names_the_global_row(layout):
    n = 3 * layout.comm.size
    result = layout.agreed(
        sparsecp.solve(cubic(layout, jac=lambda x: np.ones((3, n)) * [[1], [np.nan], [1]]))
    )
    assert result.status == "evaluation_error" and f"row {n - 2} of the Jacobian" in result.message


@pytest.mark.parametrize("where", ["f", "jac"])
@pytest.mark.parametrize("after", [0, 3])
def test_an_exception_is_raised_on_every_rank(layout, where, after):
    with pytest.raises(MaterialError, match="the steel has melted") as caught:
        sparsecp.solve(cubic(layout, after=after, **{where: raising}))
    assert layout.last or str(caught.value) == f"on rank {layout.comm.size - 1}: the steel has melted"
    np.testing.assert_allclose(sparsecp.solve(cubic(layout)).x, 2.0)


@pytest.mark.parametrize("where", ["f", "jac"])
def test_a_wrong_shape_is_told_to_every_rank(layout, where):
    with pytest.raises(ValueError, match=rf"{where}\(x\) must have"):
        sparsecp.solve(cubic(layout, **{where: lambda x: np.ones((2, 2))}))


def test_a_callback_on_one_rank_stops_all(layout):
    result = sparsecp.solve(
        cubic(layout), callback=(lambda step: step.iteration == 2) if layout.last else None
    )
    assert (layout.agreed(result).status, result.iterations) == ("interrupted", 2)
    with pytest.raises(MaterialError):
        sparsecp.solve(cubic(layout), callback=raising if layout.last else None)


def test_ctrl_c_on_one_rank_interrupts_all(layout):
    def f(x):
        signal.raise_signal(signal.SIGINT)
        return x**3 + x - 10

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    assert layout.agreed(sparsecp.solve(cubic(layout, f=f, after=3))).status == "interrupted"
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize(("limit", "status"), [("max_iter", "iteration_limit"), ("time_limit", "time_limit")])
def test_limits(any_layout, limit, status):
    result = sparsecp.solve(any_layout.part(gallery.torsion(8)), **{limit: 0})
    assert any_layout.agreed(result).status == status


def test_a_problem_with_no_solution_is_not_solved(any_layout):
    part = any_layout.part(sparsecp.LCP([[1, -1, 0], [-1, 1, 0], [0, 0, 1]], [-1, -1, 1]))
    assert not any_layout.agreed(sparsecp.solve(part, max_iter=40)).success


@pytest.mark.parametrize(
    ("fault", "kind", "cause"),
    [
        ({"q": [1, np.nan]}, ValueError, r"q\[1\] is NaN"),
        ({"q": [1, 2, 3]}, ValueError, "q must have 2 entries"),
        ({"M": np.ones((2, 7))}, ValueError, "the columns of all ranks"),
        ({"M": "text"}, TypeError, "real numbers"),
        ({"lower": 2, "upper": 1}, ValueError, "no finite value"),
    ],
)
def test_bad_data_on_one_rank(layout, fault, kind, cause):
    sound = {"M": np.eye(2, 2 * layout.comm.size, 2 * layout.comm.rank), "q": [-1, 1]}
    given = sound | (fault if layout.last else {})
    with pytest.raises(kind, match=cause):
        distributed.LCP(**given)
    solver = sparsecp.Solver(distributed.LCP(**sound))
    with pytest.raises(kind, match=cause):
        solver.update(**given)
    np.testing.assert_allclose(solver.solve().x, [1, 0], atol=1e-9)


def test_bad_arguments_on_one_rank(layout):
    problem = cubic(layout)
    with pytest.raises(ValueError, match=r"x0\[0\] is NaN"):
        sparsecp.solve(problem, np.full(3, np.nan if layout.last else 1.0))
    with pytest.raises(ValueError, match="tol must be"):
        sparsecp.solve(problem, tol=-1 if layout.last else 1e-6)
    with pytest.raises(ValueError, match="reads holds 99"):
        distributed.NCP(abs, abs, 1, reads=[99] if layout.last else None)
    if layout.comm.size > 1:
        with pytest.raises(ValueError, match="tol must be the same on all ranks"):
            sparsecp.solve(problem, tol=1e-3 if layout.last else 1e-6)
        with pytest.raises(ValueError, match="whether x0 is given must be the same"):
            sparsecp.solve(problem, np.ones(3) if layout.last else None)


def test_serial_features_say_so():
    problem = distributed.obstacle_2d(3)
    methods = [{"method": method} for method in ("lemke", "gradient", "coarse-to-fine")]
    for options in (*methods, {"linear_solver": "superlu"}, {"linear_solver": "amg"}):
        with pytest.raises(ValueError, match="one process only"):
            sparsecp.solve(problem, **options)
    with pytest.raises(ValueError, match="one process only"):
        distributed.NCP(abs, None, 1)


def test_bad_petsc_options():
    problem = distributed.obstacle_2d(8)
    with pytest.raises(ValueError, match="'pc_type' follows no option"):
        sparsecp.solve(problem, linear_solver={"petsc_options": "pc_type lu"})
    result = sparsecp.solve(problem, linear_solver={"petsc_options": "-pc_type nonsense"})
    assert result.status == "linear_solver_error" and "nonsense" in result.message


def test_an_error_of_petsc_on_one_rank(layout, monkeypatch):
    def build(*arguments):
        sound(*arguments)
        if layout.last:
            petsc().Vec().create(petsc().COMM_SELF).setType("nonsense")

    sound = System.build
    monkeypatch.setattr(System, "build", build)
    result = layout.agreed(sparsecp.solve(distributed.obstacle_2d(8)))
    assert result.status == "linear_solver_error" and "nonsense" in result.message


@pytest.mark.parametrize("block", [[[1, -1], [-1, 1]], [[1, -1], [1, 0]], [[0, 0], [0, 0]]])
def test_a_zero_on_a_diagonal_leaves_multigrid_working(layout, block):
    M, multigrid = sp.block_diag([block] * 60), {"coarsening": "ruge-stuben", "krylov_max_iter": 20}
    part = layout.part(sparsecp.LCP(M, np.tile([1, -1], 60), lower=None))
    assert (
        "PETSc says" not in layout.agreed(sparsecp.solve(part, linear_solver=multigrid, max_iter=3)).message
    )
    assert sparsecp.solve(distributed.obstacle_2d(8), linear_solver=multigrid).success
