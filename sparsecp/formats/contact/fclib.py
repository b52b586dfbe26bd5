"""FCLIB's HDF5 files of frictional contact problems, in local or global form."""

from sparsecp.formats import hdf5, stored
from sparsecp.formats.contact.friction import Contacts
from sparsecp.problems.arrays import Matrix
from sparsecp.problems.problem import Problem
from sparsecp.text.source import Source

# A matrix's `nz` is its number of triplets, or one of these.
_COMPRESSED_COLUMNS, _COMPRESSED_ROWS = -1, -2


def read_problem(source: Source, frictionless: bool = False) -> Problem:
    """Read the normal part of the problem."""
    with hdf5.opened(source) as tree:
        root = next((name for name in ("fclib_local", "fclib_global") if name in tree.names()), None)
        if root is None:
            raise source.error(
                f"expected fclib_local or fclib_global, but found {stored.listed(tree.names())}"
            )
        if bilateral := {"V", "R", "G"}.intersection(tree.names(root)):
            raise source.error(
                f"it has bilateral constraints ({stored.listed(bilateral)}), which are not read"
            )
        vectors = f"{root}/vectors"
        contacts = Contacts(
            source, tree.integer(f"{root}/spacedim"), tree.array(f"{vectors}/mu"), frictionless
        )
        if root == "fclib_local":
            return contacts.local_problem(_matrix(tree, f"{root}/W"), tree.array(f"{vectors}/q"))
        M, H = _matrix(tree, f"{root}/M"), _matrix(tree, f"{root}/H")
        return contacts.global_problem(M, H, tree.array(f"{vectors}/f"), tree.array(f"{vectors}/w"))


def _matrix(tree: hdf5.Tree, path: str) -> Matrix:
    rows, columns, count = (tree.integer(f"{path}/{name}") for name in ("m", "n", "nz"))
    p, i, x = (tree.array(f"{path}/{name}").ravel() for name in "pix")
    if count in (_COMPRESSED_COLUMNS, _COMPRESSED_ROWS):
        by_rows = count == _COMPRESSED_ROWS
        pointers = p[: (rows if by_rows else columns) + 1]
        return stored.from_compressed(tree.source, path, (rows, columns), pointers, i, x, by_rows=by_rows)
    if not 0 <= count <= x.size:
        raise tree.source.error(f"{path}/nz must be -2, -1 or a count up to {x.size}, but is {count}")
    # The published files have the row in i and the column in p, although fclib.h says the opposite.
    return stored.from_triplets(tree.source, path, (rows, columns), i[:count], p[:count], x[:count])
