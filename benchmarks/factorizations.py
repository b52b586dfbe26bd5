"""Time one factorization and solve by each library, side by side, and write the table of docs/performance.md."""

import argparse
import importlib
from time import perf_counter
from unittest import mock

import numpy as np
import scipy.sparse as sp
from harness.tables import PAGE, figure, machine, rewrite, table

import linsolve
from linsolve.direct.cholmod import binding
from sparsecp import gallery

LIBRARIES = {"scikit-sparse": "cholmod", "cvxopt": "cholmod", "pardiso": "pardiso", "superlu": "superlu"}
REPEATS = 5


def matrices(scale: float) -> dict[str, sp.csr_array]:
    def side(full: int, dimension: int) -> int:
        return max(4, round(full * scale ** (1 / dimension)))

    cube = gallery.obstacle_3d(side(32, 3)).M
    n, size = cube.shape[0], cube.diagonal().mean()
    drift = size * sp.diags_array([-0.15, 0.15], offsets=[-1, 0], shape=(n, n))
    return {
        "3-D elasticity": gallery.elastic_contact_3d(side(21, 3)).M,
        "3-D diffusion": cube,
        "2-D diffusion": gallery.obstacle_2d(side(400, 2)).M,
        "3-D convection, nonsymmetric": sp.csr_array(cube + drift),
        "2-D convection, nonsymmetric": gallery.convection_diffusion(side(300, 2)).M,
    }


def missing(library: str) -> bool:
    if library in binding.BINDINGS:
        return bool(importlib.import_module(binding.BINDINGS[library]).unavailable())
    return bool(linsolve.backends()[library])


def seconds(matrix: sp.csr_array, library: str, repeats: int) -> list[float]:
    """Of each factorization with its solve. The first has the analysis too."""
    with mock.patch.object(binding, "lacks", lambda: {library: None}):
        solver, times = linsolve.LinearSolver(LIBRARIES[library]), []
        solver.set_matrix(matrix)
        for k in range(repeats + 1):
            began = perf_counter()
            solver.factorize(1e-3 * (k + 1) * matrix.diagonal())
            if not solver.solve(np.ones(matrix.shape[0])).converged:
                raise SystemExit(f"{library} did not converge")
            times.append(perf_counter() - began)
    return times


def cell(matrix: sp.csr_array, library: str) -> str:
    if missing(library) or (
        LIBRARIES[library] == "cholmod" and abs(matrix - matrix.T).max() > 1e-9 * matrix.max()
    ):
        return ""
    if library == "superlu":  # too slow to repeat often
        first, *later = seconds(matrix, library, 1)
    else:
        seconds(matrix, library, 0)  # loads the library and any kernels
        first, *later = seconds(matrix, library, REPEATS)
    return f"{figure(min(later))} ({figure(first)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the unknowns, for a trial")
    scale = parser.parse_args().scale
    rows = [
        [name, figure(matrix.shape[0]), *(cell(matrix, library) for library in LIBRARIES)]
        for name, matrix in matrices(scale).items()
    ]
    header = ["matrix", "n", "`cholmod` by scikit-sparse", "`cholmod` by cvxopt", "`pardiso`", "`superlu`"]
    print(text := f"{table(header, rows)}\n\n{machine()}")
    if scale == 1:
        rewrite(PAGE, "factorizations", text)


if __name__ == "__main__":
    main()
