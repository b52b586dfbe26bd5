"""A stiffness matrix with constraints, turned into one positive definite matrix.

    [K  −Cᵀ] [u]   [f]
    [C   D ] [r] = [g],  D diagonal,  becomes  (K + CᵀD⁻¹C) u = f + CᵀD⁻¹g.

An LDLᵀ would eliminate the multipliers first too, so this is no less accurate. But CHOLMOD's LDLᵀ is only
simplicial, and in three dimensions its supernodal Cholesky is many times faster.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from linsolve.analysis.structure import Structure
from linsolve.iterative.krylov import Map
from linsolve.protocol import Matrix, Vector
from linsolve.sparse.matrices import with_values

# CᵀC may have this many times the nonzeros of the whole matrix; more means a constraint on many unknowns.
MOST_GROWTH = 2.0


@dataclass(frozen=True, eq=False)
class Eliminated:
    """K + CᵀD⁻¹C, with what it takes to go there and back."""

    matrix: Matrix
    constraints: Matrix
    inverse: Vector


class Condensation:
    def __init__(self, multipliers: Vector) -> None:
        self._multipliers, self._others = np.flatnonzero(multipliers), np.flatnonzero(~multipliers)

    @classmethod
    def of(cls, structure: Structure) -> "Condensation | None":
        """The condensation of a matrix whose zero diagonals are those of short constraints, else None."""
        matrix, signs, multipliers = structure.matrix, structure.signs, structure.diagonal == 0
        if signs is None or not multipliers.any() or multipliers.all() or structure.diagonal.min() < 0:
            return None
        lengths = np.diff(matrix.indptr)
        in_row, in_column = np.repeat(multipliers, lengths), multipliers[matrix.indices]
        skew = np.repeat(signs, lengths) != signs[matrix.indices]
        stored = matrix.data != 0
        if ((in_row & in_column) | (skew != (in_row | in_column)))[stored].any():
            return None
        short = np.sum(lengths[multipliers].astype(float) ** 2) <= MOST_GROWTH * matrix.nnz
        return cls(multipliers) if short else None

    def pattern(self, matrix: Matrix) -> Matrix:
        """Holds the pattern of every `eliminate`, whatever cancels there."""
        return self.eliminate(with_values(matrix, np.ones(matrix.nnz))).matrix

    def eliminate(self, matrix: Matrix) -> Eliminated:
        constraints, inverse = (
            matrix[self._multipliers][:, self._others],
            1 / matrix.diagonal()[self._multipliers],
        )
        penalty = constraints.T @ sp.diags_array(inverse) @ constraints
        condensed = sp.csr_array(matrix[self._others][:, self._others] + penalty)
        condensed.sort_indices()
        return Eliminated(condensed, constraints, inverse)

    def solve(self, eliminated: Eliminated, inverse: Map, b: Vector, transpose: bool) -> Vector:
        """`inverse` solves with the condensed matrix. Transposing the system changes the sign of C."""
        sign, g = -1.0 if transpose else 1.0, b[self._multipliers]
        x = np.empty_like(b)
        u = x[self._others] = inverse(
            b[self._others] + sign * ((eliminated.inverse * g) @ eliminated.constraints)
        )
        x[self._multipliers] = eliminated.inverse * (g - sign * (eliminated.constraints @ u))
        return x
