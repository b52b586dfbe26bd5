"""The multifrontal factor, with the branches of its tree side by side. Importing this loads numba."""

import numpy as np

from linsolve.analysis.fill import Elimination
from linsolve.direct.multifrontal import kernels
from linsolve.direct.multifrontal.tree import Tree
from linsolve.protocol import Vector
from linsolve.sparse.threads import side_by_side

# In bytes. A column of a tile that straddles two lines of the cache takes two loads.
CACHE_LINE = 64


class Multifrontal:
    """LLᵀ of any positive definite matrix with these `indptr` and `indices`, which hold both triangles."""

    def __init__(self, elimination: Elimination, indptr: Vector, indices: Vector, threads: int) -> None:
        self.nonzeros = elimination.nonzeros
        self._tree = Tree(elimination, indptr, indices, threads)
        self._panels = _aligned(self._tree.fronts.panel_starts[-1])
        self._updates = _aligned(self._tree.update_room)

    @property
    def bytes(self) -> int:
        return self._panels.nbytes + self._updates.nbytes

    def factorize(self, values: Vector) -> bool:
        """False if a pivot is not positive."""
        tree, (first, end) = self._tree, self._tree.trunk
        shared = (tree.fronts, values, self._panels, self._updates)
        if not all(side_by_side(kernels.factorize, tree.branches, *shared)):
            return False
        return kernels.factorize(first, end, *shared)

    def solve(self, b: Vector) -> Vector:
        tree, (first, end) = self._tree, self._tree.trunk
        x, trunk = np.zeros(tree.fronts.unknowns.size), int(tree.fronts.first_slots[first])
        x[tree.slots] = b
        shared = (tree.fronts, self._panels, x)
        for change in side_by_side(kernels.forward, tree.branches, *shared, trunk):
            x[trunk:] += change
        kernels.forward(first, end, *shared, x.size)
        kernels.backward(first, end, *shared, tree.tallest)
        side_by_side(kernels.backward, tree.branches, *shared, tree.tallest)
        return x[tree.slots]


def _aligned(size: int) -> Vector:
    room = np.empty(size + CACHE_LINE // 8)
    return room[-room.ctypes.data % CACHE_LINE // 8 :][:size]
