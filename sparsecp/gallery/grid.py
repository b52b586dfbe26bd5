"""Finite differences on a range of the interior points of a square or cube."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sparsecp.gallery.arguments import checked_size
from sparsecp.problems.arrays import Matrix, Vector


class Grid:
    """Points `first` to `last` − 1 of the size^dimension inside (−1, 1)^dimension, first axis fastest."""

    def __init__(self, size: int, dimension: int, first: int = 0, last: int | None = None) -> None:
        self.size, self.dimension = checked_size(size), dimension
        self.n = self.size**dimension
        self.h = 2 / (self.size + 1)
        last = self.n if last is None else last
        if not 0 <= first <= last <= self.n:
            raise ValueError(f"rows {first} to {last} are not a range within 0 to {self.n}")
        fits = (2 * dimension + 1) * self.n < 2**31
        self._points = np.arange(first, last, dtype=np.int32 if fits else np.int64)

    def _position(self, axis: int) -> Vector:
        return self._points // self.size**axis % self.size

    def coordinates(self) -> list[Vector]:
        """One vector for each axis."""
        return [(self._position(axis) + 1) * self.h - 1 for axis in range(self.dimension)]

    def operator(self, wind: Sequence[Vector] = ()) -> Matrix:
        """These points' rows of h²(−Δ + wind·∇), with upwind differences and zero boundary values."""
        points, centre = self._points, self.dimension
        offsets = self.size ** np.arange(self.dimension)
        offsets = np.concatenate([-offsets[::-1], [0], offsets]).astype(points.dtype)
        weights = np.full((points.size, offsets.size), -1.0)
        weights[:, centre] = 2 * self.dimension
        for axis, speed in enumerate(wind):
            weights[:, centre - 1 - axis] -= self.h * np.maximum(speed, 0)
            weights[:, centre + 1 + axis] += self.h * np.minimum(speed, 0)
            weights[:, centre] += self.h * np.abs(speed)

        inside = np.ones(weights.shape, dtype=bool)
        for axis in range(self.dimension):
            position = self._position(axis)
            inside[:, centre - 1 - axis] = position > 0
            inside[:, centre + 1 + axis] = position < self.size - 1
        indptr = np.zeros(points.size + 1, dtype=points.dtype)
        np.cumsum(inside.sum(axis=1, dtype=points.dtype), out=indptr[1:])
        weights = weights[inside]
        return sp.csr_array(
            (weights, (points[:, None] + offsets)[inside], indptr), shape=(points.size, self.n)
        )
