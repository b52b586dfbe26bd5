"""Siconos's projected Gauss–Seidel, for problems with x ≥ 0."""

from typing import Any

import numpy as np
from harness.residual import TOLERANCE, relative_residual
from siconos import numerics

from peers.entrant import Run
from peers.plain_problem import PlainProblem

# Siconos stops on a 2-norm, so the check is made here, after this many sweeps: it then costs under 1%.
SWEEPS, MOST_SWEEPS = 100, 1_000_000


def gauss_seidel(problem: PlainProblem) -> Run:
    if problem.lower.any() or np.isfinite(problem.upper).any():
        raise ValueError("Siconos's LCP takes only the bounds 0 and infinity")
    # Of its three sparse formats, compressed columns give the fastest sweeps.
    M = problem.M.tocsc()
    M.indices, M.indptr = M.indices.astype(np.int64), M.indptr.astype(np.int64)
    lcp = numerics.LCP(M, problem.q)
    options = numerics.SolverOptions(numerics.SICONOS_LCP_PGS)
    options.iparam[numerics.SICONOS_IPARAM_MAX_ITER] = SWEEPS
    options.dparam[numerics.SICONOS_DPARAM_TOL] = 0.0

    def run() -> Any:
        x, y = np.zeros((2, M.shape[0]))
        for _ in range(MOST_SWEEPS // SWEEPS):
            numerics.lcp_pgs(lcp, x, y, options)
            if relative_residual(problem, x) <= TOLERANCE:
                break
        return x

    return run
