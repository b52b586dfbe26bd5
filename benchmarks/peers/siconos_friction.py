"""Siconos' solvers for Coulomb friction, with their default settings but for the tolerance and the iterations."""

from pathlib import Path
from typing import Any

import numpy as np
from harness.coulomb import Local
from harness.isolation import report, timed
from siconos import numerics

MOST_ITERATIONS = 10**7


def compete(solver: str, folder: str, tol: float, limit: float, repeats: int) -> None:
    """In the child. The file is read anew for each run, since a solver may keep its work in the problem."""
    local, records = Local.load(Path(folder)), []
    driver = numerics.fc3d_driver if local.dimension == 3 else numerics.fc2d_driver
    while len(records) < repeats and sum(record["seconds"] for record in records) < 1:
        problem = numerics.frictionContact_new_from_filename(str(Path(folder, "problem.dat")))
        options = numerics.SolverOptions(getattr(numerics, f"SICONOS_FRICTION_{local.dimension}D_{solver}"))
        options.iparam[numerics.SICONOS_IPARAM_MAX_ITER] = MOST_ITERATIONS
        options.dparam[numerics.SICONOS_DPARAM_TOL] = tol

        def run(problem: Any = problem, options: Any = options) -> Any:
            r, u = np.zeros((2, local.q.size))
            driver(problem, r, u, options)
            return r

        r, record = timed(run, limit, 1)
        records.append(record)
    report(
        status="ended", seconds=float(np.median([each["seconds"] for each in records])), error=local.error(r)
    )
