"""A linear problem as plain arrays, which a Python without sparsecp can load."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness.residual import data_size


@dataclass(frozen=True)
class PlainProblem:
    """`modes` holds rigid-body modes as columns, or has no columns."""

    M: Any
    q: Any
    lower: Any
    upper: Any
    modes: Any

    @property
    def size(self) -> float:
        return data_size(self.M, self.q, self.lower, self.upper) or 1.0

    @property
    def dofs_per_node(self) -> int:
        return {3: 2, 6: 3}.get(self.modes.shape[1], 1)


def plain(problem: Any) -> PlainProblem:
    """The LCP without its fixed variables, such as clamped dofs, which would hinder some solvers."""
    M, q, lower, upper = problem.M, problem.q, problem.lower, problem.upper
    modes = np.empty((q.size, 0)) if problem.near_null_space is None else problem.near_null_space
    kept = np.flatnonzero(lower < upper)
    if kept.size < q.size:
        M, q = M[kept][:, kept], problem.f(np.where(lower < upper, 0.0, lower))[kept]
    return PlainProblem(sp.csr_matrix(M), q, lower[kept], upper[kept], modes[kept])


def save(path: Path, problem: PlainProblem) -> None:
    arrays = vars(problem).copy()
    M = arrays.pop("M")
    np.savez(path, data=M.data, indices=M.indices, indptr=M.indptr, shape=M.shape, **arrays)


def load(path: str) -> PlainProblem:
    with np.load(path) as file:
        M = sp.csr_matrix((file["data"], file["indices"], file["indptr"]), shape=tuple(file["shape"]))
        return PlainProblem(M, file["q"], file["lower"], file["upper"], file["modes"])
