"""Siconos' solvers for Coulomb friction, with their default settings but for the tolerance and the iterations."""

from pathlib import Path

import numpy as np
from harness.coulomb import Local
from harness.isolation import report, timed
from siconos import numerics

MOST_ITERATIONS = 10**7
# Its tolerance is these shares of ours, in turn.
SHARES = (1.0, 0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4)


def compete(solver: str, folder: str, tol: float, limit: float, repeats: int) -> None:
    """In the child. Siconos stops on an estimate, so it is timed with the loosest setting that meets `tol`."""
    local = Local.load(Path(folder))
    for share in SHARES:
        error, seconds = _run(local, folder, solver, share * tol, limit)
        if error <= tol:
            break
    times = [seconds]
    while len(times) < repeats and sum(times) < 1:
        times.append(_run(local, folder, solver, share * tol, limit)[1])
    report(status="ended", seconds=float(np.median(times)), error=error)


def _run(local: Local, folder: str, solver: str, tol: float, limit: float) -> tuple[float, float]:
    """The error and the seconds. The file is read anew, since a solver may keep its work in the problem."""
    driver = numerics.fc3d_driver if local.dimension == 3 else numerics.fc2d_driver
    problem = numerics.frictionContact_new_from_filename(str(Path(folder, "problem.dat")))
    options = numerics.SolverOptions(getattr(numerics, f"SICONOS_FRICTION_{local.dimension}D_{solver}"))
    options.iparam[numerics.SICONOS_IPARAM_MAX_ITER] = MOST_ITERATIONS
    options.dparam[numerics.SICONOS_DPARAM_TOL] = tol
    r, u = np.zeros((2, local.q.size))
    record = timed(lambda: driver(problem, r, u, options), limit, 1)[1]
    return local.error(r), record["seconds"]
