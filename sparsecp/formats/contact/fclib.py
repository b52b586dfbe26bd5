"""FCLIB's HDF5 files of frictional contact problems, in local or global form."""

from typing import Any

import numpy as np

from sparsecp.formats import hdf5, stored
from sparsecp.formats.contact.friction import ROLLING, Contacts
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.problem import Problem
from sparsecp.text.source import Source

# A matrix's `nz` is its number of triplets, or one of these.
COMPRESSED_COLUMNS, COMPRESSED_ROWS = -1, -2
# A matrix is its own transpose if they differ by no more than this share of its largest entry.
SAME = 1e-12


def read_problem(source: Source, frictionless: bool = False) -> Problem:
    with hdf5.opened(source) as tree:
        root = next((name for name in ("fclib_local", "fclib_global") if name in tree.names()), None)
        if "fclib_global_rolling" in tree.names() or (root and "mu_r" in tree.names(f"{root}/vectors")):
            raise source.error(ROLLING)
        if root is None:
            raise source.error(
                f"expected fclib_local or fclib_global, but found {stored.listed(tree.names())}"
            )
        vectors = f"{root}/vectors"
        contacts = Contacts(
            source, tree.integer(f"{root}/spacedim"), tree.array(f"{vectors}/mu"), frictionless
        )

        rows_in_p = _rows_are_in_p(tree, root)

        def parts(matrices: str, names: str) -> tuple[Any, ...]:
            return *(_matrix(tree, f"{root}/{name}", rows_in_p) for name in matrices), *(
                tree.array(f"{vectors}/{name}") for name in names
            )

        tied = {"V", "R", "G"}.intersection(tree.names(root))
        if root == "fclib_local":
            W, q = parts("W", "q")
            return contacts.local_problem(W, q, parts("VR", "s") if tied else None)
        M, H, f, w = parts("MH", "fw")
        return contacts.global_problem(M, H, f, w, parts("G", "b") if tied else None)


def read_solution(source: Source, n: int | None) -> Vector:
    """x from the group /solution. It has the displacements v only if the problem has more than r and l."""
    with hdf5.opened(source) as tree:
        v, r, ties = (
            tree.array(f"solution/{name}").ravel()
            if name == "r" or name in tree.names("solution")
            else np.zeros(0)
            for name in "vrl"
        )
    return np.r_[r, ties] if n == r.size + ties.size else np.r_[v, r, ties]


def _rows_are_in_p(tree: hdf5.Tree, root: str) -> bool | None:
    """Of triplets. fclib.h says that they are, but the published files have them in i. None if nothing tells.

    A matrix that is not square tells by the range of its indices, and one writer made all the matrices of a file.
    """
    for path in (f"{root}/{name}" for name in "HGV" if name in tree.names(root)):
        rows, columns, count = (tree.integer(f"{path}/{name}") for name in ("m", "n", "nz"))
        if count > 0:
            p, i = (tree.array(f"{path}/{name}").ravel()[:count].max(initial=0) for name in "pi")
            if (in_p := p < rows and i < columns) != (i < rows and p < columns):
                return bool(in_p)
    return None


def _matrix(tree: hdf5.Tree, path: str, rows_in_p: bool | None) -> Matrix:
    rows, columns, count = (tree.integer(f"{path}/{name}") for name in ("m", "n", "nz"))
    p, i, x = (tree.array(f"{path}/{name}").ravel() for name in "pix")
    if count in (COMPRESSED_COLUMNS, COMPRESSED_ROWS):
        by_rows = count == COMPRESSED_ROWS
        pointers = p[: (rows if by_rows else columns) + 1]
        return stored.from_compressed(tree.source, path, (rows, columns), pointers, i, x, by_rows=by_rows)
    if not 0 <= count <= x.size:
        raise tree.source.error(f"{path}/nz must be -2, -1 or a count up to {x.size}, but is {count}")
    first, second = (p, i) if rows_in_p else (i, p)
    matrix = stored.from_triplets(
        tree.source, path, (rows, columns), first[:count], second[:count], x[:count]
    )
    if rows_in_p is None and _differs_if_swapped(matrix):
        raise tree.source.error(
            f"nothing tells which index of the triplets of {path} is the row: fclib.h says p, and the published"
            " files have it in i. Store the matrix as compressed rows or columns"
        )
    return matrix


def _differs_if_swapped(matrix: Matrix) -> bool:
    side = min(matrix.shape)
    square = matrix[:side, :side]
    with np.errstate(all="ignore"):
        return bool(
            np.abs((square - square.T).data).max(initial=0) > SAME * np.abs(square.data).max(initial=0)
        )
