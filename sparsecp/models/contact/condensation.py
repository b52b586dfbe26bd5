"""Invert a block-diagonal matrix, where that leaves the contact problem sparse."""

import numpy as np
import scipy.sparse as sp

from sparsecp.models.contact.blocks import Blocks
from sparsecp.models.symmetry import CURVATURE_TOLERANCE
from sparsecp.problems.arrays import Matrix, Vector

# Rigid bodies have 6 dofs, short chains and single elements a few dozen.
LARGEST_BLOCK = 32
# A model of this many dofs is inverted in a few hundredths of a second, whatever its pattern.
SMALL_MODEL = 500
# The condensed matrix may have this many times the entries of the data. Packed spheres need 4.
LARGEST_GROWTH = 30
# A condensed matrix with this many entries is cheap, however few the data have.
FEW_ENTRIES = 1_000_000


def inverse_on_free_dofs(K: Matrix, normals: Matrix, free: Vector, condition: float) -> Matrix | None:
    """The matrix that takes forces to displacements, with zero rows and columns for the clamped dofs."""
    if free.all():
        return sparse_inverse(K, normals, condition)
    kept = np.flatnonzero(free)
    inverse = sparse_inverse(K[kept][:, kept], normals[kept], condition)
    if inverse is None:
        return None
    selection = sp.eye_array(free.size, format="csr")[kept]
    return sp.csr_array(selection.T @ inverse @ selection)


def sparse_inverse(K: Matrix, normals: Matrix, condition: float) -> Matrix | None:
    """K⁻¹, or None where K is worse than `condition`, or K⁻¹ or normalsᵀ K⁻¹ normals would be large and dense."""
    dofs = K.shape[0]
    if dofs == 0:
        return K
    largest = LARGEST_BLOCK if dofs > SMALL_MODEL else dofs
    if K.nnz > largest * dofs:
        return None
    blocks = Blocks(K)
    count, block_of = blocks.sizes.size, blocks.of
    if blocks.sizes.max() > largest:
        return None
    membership = sp.csr_array((np.ones(dofs), (block_of, np.arange(dofs))), shape=(count, dofs))
    contacts_of_block = np.diff((membership @ abs(normals)).indptr).astype(float)
    entries = min(contacts_of_block @ contacts_of_block, normals.shape[1] ** 2)
    if entries > max(FEW_ENTRIES, LARGEST_GROWTH * (K.nnz + normals.nnz)):
        return None

    rows, columns, values = [], [], []
    for members, stack in blocks.dense(np.unique(blocks.sizes)):
        inverses, size = _inverses(stack, condition), members.shape[1]
        if inverses is None:
            return None
        rows.append(np.repeat(members, size))
        columns.append(np.repeat(members, size, axis=0).ravel())
        values.append(inverses.ravel())
    return sp.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), shape=K.shape
    )


def _inverses(blocks: Vector, condition: float) -> Vector | None:
    """Invert a stack of matrices, scaled so that masses and moments of inertia may differ by any factor."""
    diagonals = np.diagonal(blocks, axis1=1, axis2=2)
    if (diagonals <= 0).any():
        return None
    roots = np.sqrt(diagonals)
    scale = roots[:, :, None] * roots[:, None, :]
    try:
        inverses = np.linalg.inv(blocks / scale)
    except np.linalg.LinAlgError:
        return None
    # With a unit diagonal, the norm of the inverse stands for the condition number.
    norms = np.abs(inverses).sum(axis=2).max(axis=1)
    if not norms.max() < condition:
        return None
    # A slightly negative eigenvalue is that of a rigid-body mode, after rounding.
    doubtful = (blocks / scale)[norms > 1 / CURVATURE_TOLERANCE]
    values = np.linalg.eigvalsh(doubtful + doubtful.transpose(0, 2, 1)) / 2
    return None if ((values < 0) & (values > -CURVATURE_TOLERANCE)).any() else inverses / scale
