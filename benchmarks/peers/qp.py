"""PIQP, Clarabel and OSQP, on: minimize ½xᵀMx + qᵀx within the bounds.

x is measured in units of the size of the data, so that absolute tolerances mean what the check means.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from harness.residual import TOLERANCE, relative_residual

from peers.entrant import Run
from peers.plain_problem import PlainProblem

# The check asks for min(slack, multiplier) ≤ 1e-8 in every row, and interior methods stop on the sum of their
# products. With their default gaps of 1e-8 they miss it by orders of magnitude.
GAP = 1e-16
# Rounding can keep PIQP's gap above that for all of its 250 iterations, though it gains nothing after these.
PIQP_ITERATIONS = 40


def _program(problem: PlainProblem) -> tuple[Any, Any, Any, Any, float]:
    """The upper triangle of M's symmetric part, q, the bounds, and the unit of x."""
    P, unit = sp.triu(0.5 * (problem.M + problem.M.T), format="csc"), problem.size
    return P, problem.q / unit, problem.lower / unit, problem.upper / unit, unit


def piqp(problem: PlainProblem, gap: float = GAP) -> Run:
    from piqp import SparseSolver

    P, q, lower, upper, unit = _program(problem)

    def run() -> Any:
        solver = SparseSolver()
        solver.settings.eps_abs, solver.settings.eps_rel = TOLERANCE, 0.0
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = gap
        solver.settings.max_iter = PIQP_ITERATIONS
        solver.setup(P, q, x_l=lower, x_u=upper)
        solver.solve()
        return unit * solver.result.x

    return run


def clarabel(problem: PlainProblem) -> Run:
    from clarabel import DefaultSettings, DefaultSolver, NonnegativeConeT

    P, q, lower, upper, unit = _program(problem)
    identity, limits = sp.identity(q.size, format="csr"), np.r_[-lower, upper]
    finite = np.flatnonzero(np.isfinite(limits))
    A = sp.vstack([-identity, identity], format="csr")[finite].tocsc()
    settings = DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, GAP, GAP

    def run() -> Any:
        solver = DefaultSolver(P, q, A, limits[finite], [NonnegativeConeT(finite.size)], settings)
        return unit * np.array(solver.solve().x)

    return run


def osqp(problem: PlainProblem) -> Run:
    from osqp import OSQP

    P, q, lower, upper, unit = _program(problem)
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    A = sp.identity(q.size, format="csr")[bounded].tocsc()

    def run() -> Any:
        # As its manual suggests: moderate accuracy, then polishing. Where that fails, carry on with more.
        solver = OSQP()
        solver.setup(P, q, A, lower[bounded], upper[bounded], verbose=False, polishing=True, max_iter=20_000)
        for accuracy in TOLERANCE * 10.0 ** np.arange(4, -3, -1):
            solver.update_settings(eps_abs=accuracy, eps_rel=0.0)
            x = unit * solver.solve(raise_error=False).x
            if relative_residual(problem, x) <= TOLERANCE:
                break
        return x

    return run
