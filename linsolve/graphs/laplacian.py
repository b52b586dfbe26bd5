"""A weighted graph's Laplacian, kept as its edges."""

from dataclasses import dataclass
from functools import cached_property, reduce
from types import ModuleType

import numpy as np

from linsolve.protocol import Vector
from linsolve.sparse.threads import even_ranges, side_by_side
from linsolve.stopwatch import loading


@dataclass(frozen=True, eq=False)
class Laplacian:
    """CᵀC + diag(`ground`), where row e of C has the two `coefficients[e]` in the columns `ends[e]`.

    Weights may differ by many more digits than an assembled matrix could hold.
    """

    ends: Vector
    coefficients: Vector
    ground: Vector

    @cached_property
    def ranges(self) -> list[tuple[int, int]]:
        return even_ranges(len(self.ends), 2 * len(self.ends))

    @cached_property
    def edges(self) -> tuple[Vector, Vector]:
        """As the kernels take them."""
        return self.ends.view(np.uint32), self.coefficients

    def multiply(self, x: Vector) -> Vector:
        return sum_into(self.ground * x, side_by_side(kernels().multiply, self.ranges, *self.edges, x))

    def diagonal(self) -> Vector:
        parts = side_by_side(kernels().degrees, self.ranges, *self.edges, self.ground.size)
        return sum_into(self.ground.copy(), parts)


def sum_into(total: Vector, parts: list[Vector]) -> Vector:
    return reduce(np.ndarray.__iadd__, parts, total)


def kernels() -> ModuleType:
    with loading():
        from linsolve.graphs import kernels

    return kernels
