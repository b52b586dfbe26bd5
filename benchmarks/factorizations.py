"""Time one factorization and solve by each library, side by side, and write the table of docs/performance.md."""

import argparse
import importlib
from collections.abc import Iterator
from itertools import count
from time import perf_counter, sleep
from unittest import mock

import numpy as np
import scipy.sparse as sp
from harness.tables import PAGE, figure, machine, rewrite, table

import linsolve
from linsolve.direct.cholmod import binding
from sparsecp import gallery

LIBRARIES = {"scikit-sparse": "cholmod", "cvxopt": "cholmod", "pardiso": "pardiso", "superlu": "superlu"}
# The first analysis also loads the library and any kernels.
ANALYSES, REPEATS = 4, 5
# Seconds for the threads of the last library to stop spinning.
PAUSE = 0.25


def matrices(scale: float) -> dict[str, sp.csr_array]:
    def side(full: int, dimension: int) -> int:
        return max(4, round(full * scale ** (1 / dimension)))

    cube = gallery.obstacle_3d(side(32, 3)).M
    n, size = cube.shape[0], cube.diagonal().mean()
    drift = size * sp.diags_array([-0.15, 0.15], offsets=[-1, 0], shape=(n, n))
    return {
        "3-D elasticity": gallery.elastic_contact_3d(side(21, 3)).M,
        "3-D elasticity, larger": gallery.elastic_contact_3d(side(28, 3)).M,
        "3-D diffusion": cube,
        "2-D diffusion": gallery.obstacle_2d(side(400, 2)).M,
        "3-D convection, nonsymmetric": sp.csr_array(cube + drift),
        "2-D convection, nonsymmetric": gallery.convection_diffusion(side(300, 2)).M,
    }


def missing(library: str) -> bool:
    if library in binding.BINDINGS:
        return bool(importlib.import_module(binding.BINDINGS[library]).unavailable())
    return bool(linsolve.backends()[library])


def takes(library: str, matrix: sp.csr_array) -> bool:
    symmetric = abs(matrix - matrix.T).max() <= 1e-9 * matrix.max()
    return not missing(library) and (symmetric or LIBRARIES[library] != "cholmod")


def seconds(matrix: sp.csr_array, library: str) -> Iterator[float]:
    """Of one factorization with its solve after another. The first has the analysis too."""
    solver = None
    for k in count(1):
        sleep(PAUSE)
        with mock.patch.object(binding, "lacks", lambda: {library: None}):
            began = perf_counter()
            if solver is None:
                solver = linsolve.LinearSolver(LIBRARIES[library])
                solver.set_matrix(matrix)
            solver.factorize(1e-3 * k * matrix.diagonal())
            if not solver.solve(np.ones(matrix.shape[0])).converged:
                raise SystemExit(f"{library} did not converge")
            taken = perf_counter() - began
        yield taken


def cells(matrix: sp.csr_array) -> list[str]:
    """The libraries take turns, so that a slow minute of the machine falls on all."""
    able, first = [library for library in LIBRARIES if takes(library, matrix)], []
    for _ in range(ANALYSES):
        runs = {library: seconds(matrix, library) for library in able}
        first.append({library: next(run) for library, run in runs.items()})
    later = [{library: next(run) for library, run in runs.items()} for _ in range(REPEATS)]

    def best(turns: list[dict[str, float]], library: str) -> str:
        return figure(min(turn[library] for turn in turns))

    return [f"{best(later, name)} ({best(first, name)})" if name in able else "" for name in LIBRARIES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the unknowns, for a trial")
    scale = parser.parse_args().scale
    rows = [[name, figure(matrix.shape[0]), *cells(matrix)] for name, matrix in matrices(scale).items()]
    header = ["matrix", "n", "`cholmod` by scikit-sparse", "`cholmod` by cvxopt", "`pardiso`", "`superlu`"]
    print(text := f"{table(header, rows)}\n\n{machine()}")
    if scale == 1:
        rewrite(PAGE, "factorizations", text)


if __name__ == "__main__":
    main()
