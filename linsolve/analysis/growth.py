"""Telling a graph with hubs, or any other without small separators, from a mesh, by a look at a few neighbourhoods.

In a mesh a growing ball meets the same nodes again and again, and its rim is thin. In such a graph most couplings
lead to a node that is new. Its factors and coarse levels fill in, and diffusion is quick without them.
"""

import numpy as np

from linsolve.analysis.fill import dense_length
from linsolve.protocol import Matrix, Vector

# A ball grows to this many nodes, or this share of all.
BALL, BALL_SHARE = 5000, 0.2
# Its rim has at least this many nodes for each coupling read. A small ball in a cubic lattice has half as many.
THICK = 0.15
# A ball is given up once it has this many nodes and a thin rim.
TELLING = 200
# The balls, of which most must have a thick rim.
BALLS = 5


def expands(matrix: Matrix) -> bool:
    """Along the rows' entries. A few dense rows do not count, since an ordering puts them last."""
    lengths = np.diff(matrix.indptr)
    seeds = np.searchsorted(matrix.indptr, (np.arange(BALLS) + 0.5) / BALLS * matrix.nnz) - 1
    return matrix.nnz > 0 and 2 * sum(_thick_rim(matrix, lengths, int(seed)) for seed in seeds) > BALLS


def _thick_rim(matrix: Matrix, lengths: Vector, seed: int) -> bool:
    n = lengths.size
    size, dense = min(BALL, BALL_SHARE * n), dense_length(n)
    seen, rim, found, read = np.zeros(n, dtype=bool), np.array([seed]), 1, 0
    seen[seed] = True
    while rim.size and found < size and (found < TELLING or rim.size >= THICK * read):
        taken = int(np.searchsorted(np.cumsum(lengths[rim]), size)) + 1
        rows, rim = rim[:taken], rim[taken:]
        rows = rows[lengths[rows] <= dense]
        counts = lengths[rows]
        entries = np.repeat(matrix.indptr[rows] - (np.cumsum(counts) - counts), counts) + np.arange(
            counts.sum()
        )
        reached = matrix.indices[entries]
        new = np.unique(reached[~seen[reached]])
        seen[new] = True
        rim, found, read = np.r_[rim, new], found + new.size, read + entries.size - rows.size
    return found >= size and rim.size >= THICK * read
