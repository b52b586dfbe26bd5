"""PETSc's reduced-space Newton method and TAO's bound solvers, on one MPI rank or several.

Each stops as soon as it passes the common check, which replaces its own test of convergence.
"""

import os
from typing import Any

import numpy as np
from harness.residual import TOLERANCE
from petsc4py import PETSc

from peers.entrant import Run
from peers.plain_problem import PlainProblem

WORLD = PETSc.COMM_WORLD.tompi4py()
RANKS = {"pids": WORLD.allgather(os.getpid()), "agreed": lambda seconds: max(WORLD.allgather(seconds))}
# The time limit ends a run, not these counts.
MOST = 10**6
# TAO compares values of the objective, whose rounding can stall gpcg just short of the tolerance. So it first
# aims at this many times the tolerance, then starts again with the origin moved to its answer.
TAO_STAGES = (1e4, 1, 1, 1)


class _Rows:
    """This rank's share of the problem, in whole nodes."""

    def __init__(self, problem: PlainProblem) -> None:
        n, block = problem.q.size, problem.dofs_per_node
        self.first, last = (
            block * (n // block * rank // WORLD.size) for rank in (WORLD.rank, WORLD.rank + 1)
        )
        self.mine = slice(self.first, last)
        rows = problem.M[self.mine]
        self.M = PETSc.Mat().createAIJ([(rows.shape[0], n)] * 2, csr=(rows.indptr, rows.indices, rows.data))
        self.M.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.q, self.goal = self.vector(problem.q), TOLERANCE * problem.size
        self.bounds = [
            self.vector(np.clip(b, PETSc.NINFINITY, PETSc.INFINITY)) for b in (problem.lower, problem.upper)
        ]
        self.start = self.vector(np.clip(0.0, problem.lower, problem.upper))

    def vector(self, whole: Any) -> Any:
        part = self.M.createVecRight()
        part.array[:] = whole[self.mine]
        return part

    def evaluate(self, _: Any, x: Any, y: Any) -> None:
        self.M.multAdd(x, self.q, y)

    def gathered(self, x: Any) -> Any:
        parts = WORLD.gather(x.array_r.copy())
        return None if parts is None else np.concatenate(parts)


def _passes(x: Any, y: Any, bounds: list[Any], goal: float) -> bool:
    lower, upper = (bound.array_r for bound in bounds)
    residual = np.clip(y.array_r, x.array_r - upper, x.array_r - lower)
    return all(WORLD.allgather(bool(np.abs(residual).max() <= goal)))


class _NodalGamg:
    """GAMG with rigid-body modes for the reduced system, which has lost the modes and the nodes' blocks.

    It works on the whole matrix, with the active rows and columns cut loose.
    """

    def __init__(self, rows: _Rows, problem: PlainProblem, snes: Any) -> None:
        self.rows, self.snes, self.block, self.gamg = rows, snes, problem.dofs_per_node, None
        orthonormal = np.linalg.qr(problem.modes)[0]
        self.modes = PETSc.NullSpace().create(vectors=[rows.vector(mode) for mode in orthonormal.T])
        self.b, self.x = rows.M.createVecs()

    def setUp(self, _: Any) -> None:
        self.free = self.snes.getVIInactiveSet().indices - self.rows.first
        active = np.setdiff1d(np.arange(self.b.local_size), self.free) + self.rows.first
        matrix = self.rows.M.copy()
        matrix.zeroRowsColumns(active.astype(PETSc.IntType), matrix.getDiagonal().max()[1])
        matrix.setBlockSize(self.block)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setNearNullSpace(self.modes)
        if self.gamg is not None:
            self.gamg.destroy()
        self.gamg = PETSc.PC().create()
        self.gamg.setOptionsPrefix("nodal_")  # or it would read -pc_type python as its own
        self.gamg.setType("gamg")
        self.gamg.setFromOptions()
        self.gamg.setOperators(matrix)
        self.gamg.setUp()
        matrix.destroy()

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self.b.zeroEntries()
        self.b.array[self.free] = b.array_r
        self.gamg.apply(self.b, self.x)
        x.array[:] = self.x.array_r[self.free]


def newton(problem: PlainProblem, options: str) -> Run:
    rows = _Rows(problem)
    # By default, whatever is within 1e-8 of a bound counts as on it, in any units.
    PETSc.Options().insertString(
        f"-snes_type vinewtonrsls -snes_vi_zero_tolerance {0.1 * rows.goal} -snes_max_it {MOST}"
        f" -snes_max_funcs {MOST} -snes_max_linear_solve_fail {MOST} -ksp_type cg {options}"
    )

    def run() -> Any:
        snes, x, y = PETSc.SNES().create(), rows.start.copy(), rows.q.duplicate()
        snes.setFunction(rows.evaluate, y)
        snes.setJacobian(lambda *_: None, rows.M)
        snes.setFromOptions()
        if snes.ksp.pc.type == "python":
            snes.ksp.pc.setPythonContext(_NodalGamg(rows, problem, snes))
        snes.setVariableBounds(*rows.bounds)
        reasons = PETSc.SNES.ConvergedReason

        def converged(_: Any, iteration: int, norms: tuple[float, float, float]) -> int:
            if _passes(x, y, rows.bounds, rows.goal):
                return reasons.CONVERGED_FNORM_ABS
            return reasons.DIVERGED_LOCAL_MIN if iteration and norms[1] == 0 else reasons.ITERATING

        snes.setConvergenceTest(converged)
        snes.solve(None, x)
        snes.destroy()
        return rows.gathered(x)

    return run


def tao(problem: PlainProblem, kind: str, options: str) -> Run:
    rows = _Rows(problem)
    # petsc4py runs TAO's own test before ours, so that one must never pass.
    PETSc.Options().insertString(
        f"-tao_type {kind} -tao_max_it {MOST} -tao_max_funcs {MOST} -tao_gatol 0 -tao_grtol 0 {options}"
    )

    def run() -> Any:
        x, y = rows.start.copy(), rows.q.duplicate()
        for slack in TAO_STAGES:
            rows.evaluate(None, x, y)
            if not _passes(x, y, rows.bounds, slack * rows.goal):
                x += _minimize(rows.M, y, [bound - x for bound in rows.bounds], slack * rows.goal)
        return rows.gathered(x)

    return run


def _minimize(M: Any, q: Any, bounds: list[Any], goal: float) -> Any:
    """Minimize ½xᵀMx + qᵀx from 0."""
    solver, x, y = PETSc.TAO().create(), q.duplicate(), q.duplicate()
    x.zeroEntries()

    def objective_and_gradient(_: Any, point: Any, gradient: Any) -> float:
        M.multAdd(point, q, gradient)
        return 0.5 * (point.dot(gradient) + point.dot(q))

    def converged(_: Any) -> None:
        M.multAdd(x, q, y)
        if _passes(x, y, bounds, goal):
            solver.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    solver.setSolution(x)
    solver.setObjectiveGradient(objective_and_gradient, q.duplicate())
    solver.setHessian(lambda *_: None, M)
    solver.setVariableBounds(bounds)
    solver.setFromOptions()
    solver.setConvergenceTest(converged)
    solver.solve()
    solver.destroy()
    return x
