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

    def factorize(self, values: Vector) -> bool:
        """False if a pivot is not positive."""
        tree = self._tree
        shared = (tree.fronts, values, self._panels, self._updates)
        return all(side_by_side(kernels.factorize, tree.branches, *shared)) and kernels.factorize(
            *tree.trunk, *shared
        )

    def solve(self, b: Vector) -> Vector:
        tree = self._tree
        x, trunk = np.zeros(tree.fronts.unknowns.size), int(tree.fronts.first_slots[tree.trunk[0]])
        x[tree.slots] = b
        shared = (tree.fronts, self._panels, x)
        for change in side_by_side(kernels.forward, tree.branches, *shared, trunk):
            x[trunk:] += change
        kernels.forward(*tree.trunk, *shared, x.size)
        kernels.backward(*tree.trunk, *shared, tree.tallest)
        side_by_side(kernels.backward, tree.branches, *shared, tree.tallest)
        return x[tree.slots]


def _aligned(size: int) -> Vector:
    room = np.empty(size + CACHE_LINE // 8)
    return room[-room.ctypes.data % CACHE_LINE // 8 :][:size]
