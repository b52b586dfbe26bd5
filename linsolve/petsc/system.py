"""One PETSc Krylov solver for J + diag(d), with a preconditioner that can outlive d.

With σ the row sizes and S = diag(σ + d)^(−1/2), the diagonal of S(J + diag(d))S is near 1 however large d
grows, so a preconditioner made for an earlier d stays in scale. An infinite dᵢ gives Sᵢ = 0 and an identity
row. PETSc gets that matrix between two factors G = diag(v√σ), which turn J's smoothest mode v back into a
constant, as multigrid assumes.

There are no Python shell objects: a parallel run that has them crashes as PETSc 3.18 shuts down.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linsolve.direct.refinement import LEAST
from linsolve.petsc.library import PREFIX, in_force, petsc
from linsolve.petsc.matrix import RowMatrix
from linsolve.protocol import Vector

FACTORIZATIONS = ("lu", "cholesky", "redundant")
# The methods that can stop on the true residual. The others stop on a norm of their own choice.
TRUE_RESIDUAL = ("cg", "pipecg", "groppcg", "fcg", "gmres", "fgmres", "lgmres", "bcgs", "gcr", "richardson")
# Modes whose Gram eigenvalue is below this share of the largest repeat the others.
DEPENDENT = 1e-14


class System:
    """Every method is collective, and may raise `PETSc.Error`. J must keep its pattern."""

    def __init__(
        self, matrix: RowMatrix, options: Mapping[str, str | None], modes: Vector | None, block: int
    ) -> None:
        PETSc = petsc()
        self._options, self._matrix = options, matrix
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(PREFIX)
        self._ksp.setTolerances(rtol=0.0)
        if options["ksp_type"] in TRUE_RESIDUAL:
            self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        with in_force(options):
            self._ksp.setFromOptions()
        self._pc = self._ksp.getPC()
        self.krylov, self.preconditioner = self._ksp.getType(), self._pc.getType()
        self.direct = self.preconditioner in FACTORIZATIONS
        self.most_iterations: int = self._ksp.getTolerances()[3]
        self._operator = matrix.mat.copy()
        # What is factorized is regularized, and the Krylov method refines toward the true matrix.
        self._factorized = matrix.mat.copy() if self.direct else self._operator
        if modes is not None and not self.direct:
            self._operator.setBlockSize(block)
            self._operator.setNearNullSpace(self._null_space(modes))
        self._ksp.setOperators(self._operator, self._factorized)

    def _null_space(self, modes: Vector) -> Any:
        """PETSc wants the modes orthonormal."""
        values, directions = np.linalg.eigh(self._matrix.sum(modes.T @ modes))
        independent = values > DEPENDENT * values[-1]
        vectors = []
        for mode in (modes @ (directions[:, independent] / np.sqrt(values[independent]))).T:
            vectors.append(self._operator.createVecRight())
            vectors[-1].setArray(mode)
        return petsc().NullSpace().create(vectors=vectors, comm=self._matrix.comm)

    def update(self, matrix: RowMatrix, sizes: Vector, d: Vector, smooth: Vector) -> None:
        """Take J, σ, d and v. The preconditioner stays as it is."""
        self._matrix, self._squares = matrix, smooth**2 * sizes
        self._frame = smooth * np.sqrt(sizes / (sizes + d))
        self._least_weight = (-matrix.max(-self._squares.min(initial=np.inf))) ** 0.5
        matrix.mat.copy(self._operator, petsc().Mat.Structure.SAME_NONZERO_PATTERN)
        with matrix.vecs(self._frame, self._frame) as pair:
            self._operator.diagonalScale(*pair)
        shift = np.divide(d, sizes + d, out=np.ones(d.size), where=np.isfinite(d))
        # After an exact zero on the diagonal of any level, hypre fails for the rest of the process's life.
        self._add(self._operator, shift if self.direct else shift + LEAST)

    def _add(self, mat: Any, shift: Vector | float) -> None:
        with self._matrix.vecs(self._squares * shift) as (added,):
            mat.setDiagonal(added, petsc().InsertMode.ADD_VALUES)

    def build(self, regularization: float) -> None:
        """Make the preconditioner for the present matrix. `regularization` is for a factorization."""
        if self.direct:
            self._operator.copy(self._factorized, petsc().Mat.Structure.SAME_NONZERO_PATTERN)
            self._add(self._factorized, regularization)
        self._pc.setReusePreconditioner(False)
        with in_force(self._options):
            self._pc.setUp()
        self._pc.setReusePreconditioner(True)

    def solve(self, r: Vector, residual: float, goal: float, most: int, surely: bool) -> tuple[Vector, int]:
        """An x that takes the weighted norm of r from `residual` to `goal`, and the iterations spent.

        PETSc measures in another norm. It is asked for the same reduction in that one or, with `surely`,
        for a value that bounds ours.
        """
        r, x = self._frame * r, np.zeros(r.size)
        weight = self._least_weight if surely else self._matrix.norm(r) / residual
        self._ksp.setTolerances(atol=weight * goal, max_it=most)
        with in_force(self._options), self._matrix.vecs(r, x) as pair:
            self._ksp.solve(*pair)
        x *= self._frame
        return x, self._ksp.getIterationNumber()
