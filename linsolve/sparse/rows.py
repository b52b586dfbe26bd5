"""A matrix made ready for compiled kernels on all cores."""

from collections.abc import Callable

import numpy as np

from linsolve.protocol import Matrix, Vector
from linsolve.sparse.threads import row_ranges, side_by_side
from linsolve.stopwatch import loading


class Rows:
    """A CSR matrix as the kernels take it, cut into a range of rows for each thread."""

    def __init__(self, matrix: Matrix) -> None:
        self.n = matrix.shape[0]
        unsigned = np.uint32 if matrix.indices.dtype == np.int32 else np.int64
        self.arrays = (matrix.indptr.view(unsigned), matrix.indices.view(unsigned), matrix.data)
        self.ranges = [(unsigned(lo), unsigned(hi)) for lo, hi in row_ranges(matrix)]

    def fill(self, kernel: Callable[..., None], *arguments: object) -> Vector:
        out = np.empty(self.n)
        side_by_side(kernel, self.ranges, *self.arrays, *arguments, out)
        return out

    def multiply(self, x: Vector) -> Vector:
        with loading():
            from linsolve.sparse.kernels import multiply

        return self.fill(multiply, x)

    def multiply_magnitudes(self, x: Vector) -> Vector:
        with loading():
            from linsolve.sparse.kernels import multiply_magnitudes

        return self.fill(multiply_magnitudes, x)
