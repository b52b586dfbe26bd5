"""An orthogonal change of variables that makes a contact's normal one of the axes.

For a unit normal n whose largest entry is n_p, with sign s, the reflection I − wwᵀ/(1 + |n_p|), where
w = n + s·e_p, takes e_p to −s·n and moves only the dofs that n touches. Negating column p as well keeps
the map close to the identity when n is close to an axis.
"""

import numpy as np
import scipy.sparse as sp

from sparsecp.problems.arrays import Matrix, Vector

# Rotating couples all neighbours of a contact's dofs. This allows a node on a quadrilateral face in 3-D.
LARGEST_SUPPORT = 15


def align_with_axes(A: Matrix, wanted: Vector) -> tuple[Matrix | None, Matrix]:
    """Return Q and AQ, in which each `wanted` row of A that shares no column with another has a single entry.

    Q is None where there is no row to turn.
    """
    contacts, dofs = A.shape
    support = np.diff(A.indptr)
    row_of = np.repeat(np.arange(contacts), support)
    turned = wanted & (support > 1) & (support <= LARGEST_SUPPORT)
    turned[row_of[np.bincount(A.indices, minlength=dofs)[A.indices] > 1]] = False
    if not turned.any():
        return None, A

    rows = np.flatnonzero(turned)
    w = A[rows]
    starts, row_of = w.indptr[:-1], np.repeat(np.arange(rows.size), support[rows])
    largest = np.lexsort((-np.abs(w.data), row_of))[starts]
    pivots = w.indices[largest]
    signed_lengths = np.copysign(np.hypot.reduceat(w.data, starts), w.data[largest])
    w.data /= signed_lengths[row_of]
    w.data[largest] += 1.0
    reflection = sp.eye_array(dofs) - w.T @ sp.diags_array(1 / w.data[largest]) @ w
    signs = np.ones(dofs)
    signs[pivots] = -1.0

    # Written out, since the product AQ would leave rounding errors in place of the zeros.
    aligned = sp.csr_array((signed_lengths, (rows, pivots)), shape=A.shape)
    aligned = sp.csr_array(aligned + sp.diags_array(1.0 * ~turned) @ A)
    aligned.eliminate_zeros()
    return sp.csr_array(reflection @ sp.diags_array(signs)), aligned
