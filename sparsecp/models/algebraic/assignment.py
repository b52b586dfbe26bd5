"""The cheapest matching of a sparse bipartite graph, by Kuhn's Hungarian method (1955).

Each phase takes a whole maximum matching of the tight edges, so a few phases do where costs take few values. SciPy's
own routine takes a time that is quadratic in the size, and gives no reduced costs, by which ties are found.
"""

import numpy as np
import scipy.sparse as sp

from sparsecp.problems.arrays import Matrix, Vector


def maximum_matching(matrix: Matrix) -> Vector:
    """For each column a row in which it has an entry, or −1.

    As a maximum flow: SciPy's `maximum_bipartite_matching` can take minutes on a grid whose rows are shuffled.
    """
    from scipy.sparse.csgraph import maximum_flow

    (m, n), entries = matrix.shape, matrix.tocoo()
    source, sink = m + n, m + n + 1
    tails = np.r_[entries.row, np.full(m, source), m + np.arange(n)].astype(np.int32)
    heads = np.r_[m + entries.col, np.arange(m), np.full(n, sink)].astype(np.int32)
    network = sp.csr_array((np.ones(tails.size, np.int32), (tails, heads)), (sink + 1, sink + 1))
    flow, mates = maximum_flow(network, source, sink).flow[:m].tocoo(), np.full(n, -1)
    mates[flow.col[flow.data > 0] - m] = flow.row[flow.data > 0]
    return mates


class Assignment:
    """Edges from `rows` to `columns`. A row or column that is left out costs its penalty. All costs are whole.

    `chosen` is a mask of the edges. Of several between the same ends, only the first of the cheapest counts.
    """

    def __init__(
        self, rows: Vector, columns: Vector, costs: Vector, row_penalties: Vector, column_penalties: Vector
    ) -> None:
        m, n, self._count = row_penalties.size, column_penalties.size, costs.size
        order = np.argsort(costs, kind="stable")
        edges = order[np.unique((rows * n + columns)[order], return_index=True)[1]]
        rows, columns, costs = rows[edges], columns[edges], costs[edges]
        # Beside its mirror image, the graph has a perfect matching: what is left out is matched with its own image.
        tails = np.r_[rows, m + columns, np.arange(m + n)]
        heads = np.r_[columns, n + rows, n + np.arange(m), np.arange(n)]
        reduced = np.r_[costs, costs, 2 * row_penalties, 2 * column_penalties]
        matched, reduced = _perfect(tails, heads, reduced, m + n)
        # The cheapest matchings are just the perfect ones among the tight edges.
        tight, labels = reduced == 0, np.r_[edges, np.full(edges.size + m + n, -1)]
        self._tight, self._labels = (tails[tight], heads[tight], m + n), labels[tight]
        self.chosen = self._mask(labels[matched])

    def avoiding(self, marked: Vector) -> Vector:
        """Of the cheapest matchings, one with the fewest `marked` edges."""
        if not (marked & self.chosen).any():
            return self.chosen
        tails, heads, size = self._tight
        matched, _ = _perfect(tails, heads, np.append(marked, False)[self._labels], size)
        return self._mask(self._labels[matched])

    def _mask(self, labels: Vector) -> Vector:
        return np.bincount(labels[labels >= 0], minlength=self._count) > 0


def _perfect(tails: Vector, heads: Vector, costs: Vector, size: int) -> tuple[Vector, Vector]:
    """A mask of the edges of the cheapest perfect matching, and the reduced costs."""
    from scipy.sparse.csgraph import dijkstra

    reduced = costs.astype(float)
    for ends in tails, heads:
        least = np.full(size, np.inf)
        np.minimum.at(least, ends, reduced)
        reduced -= least[ends]
    while True:
        tight = reduced == 0
        mates = maximum_matching(sp.csr_array((tight[tight], (tails[tight], heads[tight])), (size, size)))
        if (taken := np.flatnonzero(mates >= 0)).size == size:
            return mates[heads] == tails, reduced
        arcs = np.r_[tails, size + taken].astype(np.int32), np.r_[size + heads, mates[taken]].astype(np.int32)
        residual = sp.csr_array((np.r_[reduced, np.zeros(taken.size)], arcs), (2 * size, 2 * size))
        distances = dijkstra(residual, indices=np.delete(np.arange(size), mates[taken]), min_only=True)
        distances = np.minimum(distances, distances[np.isfinite(distances)].max())
        reduced += distances[tails] - distances[size + heads]
