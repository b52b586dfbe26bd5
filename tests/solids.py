"""Elastic bodies on mapped grids, assembled without any of the gallery's code."""

from functools import reduce
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsecp import LCP


class Solid(NamedTuple):
    """`grid` holds each node's place in the unit cube, before it was mapped to its one of the `points`."""

    K: sp.csr_array
    points: np.ndarray
    grid: np.ndarray

    def modes(self):
        """The rigid-body modes."""
        count, dimension = self.points.shape
        modes = [np.tile(axis, (count, 1)) for axis in np.eye(dimension)]
        for a in range(dimension):
            for b in range(a):
                modes.append(np.zeros((count, dimension)))
                modes[-1][:, a], modes[-1][:, b] = -self.points[:, b], self.points[:, a]
        return np.column_stack([mode.ravel() for mode in modes])

    def face(self, axis, side):
        """A mask of the unknowns on a face."""
        return np.repeat(self.grid[:, axis] == side, self.grid.shape[1])


def solid(cells, shape=None, young=None, degree=1, simplices=False, poisson=0.3):
    """Plane strain or 3-D. `shape` maps the unit cube, and `young` is a function of the place in it."""
    dimension, counts = len(cells), np.array(cells) * degree + 1
    grid = np.indices(counts).reshape(dimension, -1).T / (counts - 1)
    points = grid if shape is None else shape(grid)
    corners, K = degree * np.indices(cells).reshape(dimension, -1).T, 0
    for offsets, slopes, weights in _simplices(dimension) if simplices else [_brick(dimension, degree)]:
        nodes = np.ravel_multi_index(np.moveaxis(corners[:, None] + offsets, 2, 0), counts)
        jacobians = slopes @ points[nodes][:, None]
        gradients = (np.linalg.inv(jacobians) @ slopes).swapaxes(2, 3).reshape(len(nodes), len(weights), -1)
        weights = weights * np.abs(np.linalg.det(jacobians))
        if young is not None:
            weights = weights * young(grid[nodes].mean(axis=1))[:, None]
        pairs = (gradients.swapaxes(1, 2) * weights[:, None]) @ gradients
        pairs = pairs.reshape(len(nodes), *(len(offsets), dimension) * 2)
        traces = np.einsum("eaibi->eab", pairs)[:, :, None, :, None] * np.eye(dimension)[:, None]
        local = (pairs * poisson / (1 - 2 * poisson) + (pairs.swapaxes(2, 4) + traces) / 2) / (1 + poisson)
        dofs = (dimension * nodes[:, :, None] + np.arange(dimension)).reshape(len(nodes), -1).astype(np.int32)
        places = np.repeat(dofs, dofs.shape[1], axis=1).ravel(), np.tile(dofs, dofs.shape[1]).ravel()
        K = K + sp.csr_array((local.ravel(), places), shape=(points.size,) * 2)
    return Solid(sp.csr_array((K + K.T) / 2), points, grid)


def pressed(body, held, load=0.02):
    """The body under its weight, with its bottom face over a paraboloid, and the unknowns in `held` at 0."""
    count, dimension = body.points.shape
    down = np.tile(np.eye(dimension)[-1], count)
    gaps = np.repeat(0.2 * ((body.grid[:, :-1] - 0.5) ** 2).sum(axis=1), dimension)
    lower = np.where(body.face(-1, 0) & (down > 0), -gaps, -np.inf)
    bounds = np.where(held, 0.0, lower), np.where(held, 0.0, np.inf)
    return LCP(body.K, load / count * down, *bounds, near_null_space=body.modes())


def restated(problem, unknowns=slice(None), modes=True):
    """With only these unknowns, in this order."""
    return LCP(
        problem.M[unknowns][:, unknowns],
        *(vector[unknowns] for vector in (problem.q, problem.lower, problem.upper)),
        near_null_space=problem.near_null_space[unknowns] if modes else None,
    )


def by_component(n, dimension):
    """The order that has all of one component first."""
    return np.arange(n).reshape(-1, dimension).T.ravel()


def _brick(dimension, degree):
    """Its nodes, the slopes of their functions as Gauss points × axes × nodes, and the points' weights."""
    at, weights = np.polynomial.legendre.leggauss(degree + 1)
    coefficients = np.linalg.inv(np.vander(np.linspace(-1, 1, degree + 1), increasing=True))
    polynomial = np.polynomial.polynomial
    values, slopes = (polynomial.polyval(at, c).T for c in (coefficients, polynomial.polyder(coefficients)))
    axes = range(dimension)
    along = [reduce(np.kron, [slopes if a == axis else values for a in axes]) for axis in axes]
    offsets = np.array(list(product(range(degree + 1), repeat=dimension)))
    return offsets, np.stack(along, axis=1), reduce(np.kron, [weights] * dimension)


def _simplices(dimension):
    """The same for each simplex of Kuhn's division of a cell."""
    slopes = np.c_[-np.ones(dimension), np.eye(dimension)][None]
    for axes in permutations(range(dimension)):
        offsets = np.cumsum(np.eye(dimension + 1, dimension, -1, int)[:, axes], axis=0)
        yield offsets, slopes, np.array([1 / np.prod(np.arange(1, dimension + 1))])
