"""FCLIB's HDF5 files of frictional contact problems, in local or global form."""

from typing import Any

import numpy as np

from sparsecp.formats import hdf5, stored
from sparsecp.formats.contact.friction import Contacts
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.problems.problem import Problem
from sparsecp.text.source import Source

# A matrix's `nz` is its number of triplets, or one of these.
COMPRESSED_COLUMNS, COMPRESSED_ROWS = -1, -2


def read_problem(source: Source, frictionless: bool = False) -> Problem:
    with hdf5.opened(source) as tree:
        root = next((name for name in ("fclib_local", "fclib_global") if name in tree.names()), None)
        if root is None:
            raise source.error(
                f"expected fclib_local or fclib_global, but found {stored.listed(tree.names())}"
            )
        vectors = f"{root}/vectors"
        contacts = Contacts(
            source, tree.integer(f"{root}/spacedim"), tree.array(f"{vectors}/mu"), frictionless
        )

        def parts(matrices: str, names: str) -> tuple[Any, ...]:
            return *(_matrix(tree, f"{root}/{name}") for name in matrices), *(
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


def _matrix(tree: hdf5.Tree, path: str) -> Matrix:
    rows, columns, count = (tree.integer(f"{path}/{name}") for name in ("m", "n", "nz"))
    p, i, x = (tree.array(f"{path}/{name}").ravel() for name in "pix")
    if count in (COMPRESSED_COLUMNS, COMPRESSED_ROWS):
        by_rows = count == COMPRESSED_ROWS
        pointers = p[: (rows if by_rows else columns) + 1]
        return stored.from_compressed(tree.source, path, (rows, columns), pointers, i, x, by_rows=by_rows)
    if not 0 <= count <= x.size:
        raise tree.source.error(f"{path}/nz must be -2, -1 or a count up to {x.size}, but is {count}")
    # The published files have the row in i and the column in p, although fclib.h says the opposite.
    return stored.from_triplets(tree.source, path, (rows, columns), i[:count], p[:count], x[:count])
