"""Entries such as 1e-17, which assembly leaves where terms cancel. They say nothing of units, signs or structure."""

import numpy as np

from sparsecp.preparation.entries import Entries
from sparsecp.preparation.partition import connected
from sparsecp.problems.arrays import Vector

# An entry below this share of its neighbours is round-off.
NEGLIGIBLE = 1e-12


def real_diagonal(entries: Entries, diagonal: Vector) -> Vector:
    """With 0 where a constraint's entry is negligible in its row, and beside what its variables add to it."""
    ranks, sizes, values = entries.ranks, np.abs(diagonal), entries.rows.data
    if ranks.min(sizes[sizes > 0]) >= NEGLIGIBLE * max(ranks.max(values, 0.0), -ranks.min(values, 0.0)):
        return diagonal
    small = sizes < NEGLIGIBLE * entries.scaled_maxima(ones := np.ones(sizes.size), ones)
    if not ranks.any(small & (sizes > 0)):
        return diagonal
    inverse = np.divide(1, sizes, out=np.zeros(sizes.size), where=~small & (sizes > 0))
    complement = entries.row_sums(entries.sizes * np.abs(entries.opposite) * entries.at_columns(inverse))
    return np.where(small & (sizes < NEGLIGIBLE * complement), 0.0, diagonal)


def without_round_off(entries: Entries, diagonal: Vector) -> Entries:
    """The entries that count for a scaling. They connect the same rows as all entries do."""
    ranks = entries.ranks
    if ranks.min(entries.sizes) >= NEGLIGIBLE * ranks.max(entries.sizes, 0.0):
        return entries
    dropped = _negligible(entries, np.sqrt(np.abs(diagonal)))
    if not ranks.any(dropped):
        return entries
    numbers = ranks.first_row + np.arange(1.0, diagonal.size + 1)
    pieces = np.broadcast_to(
        connected(ranks, _without(entries, dropped).rows).largest(numbers), numbers.shape
    )
    return _without(entries, dropped & (entries.at_rows(pieces) == entries.at_columns(pieces)))


def _negligible(entries: Entries, roots: Vector) -> Vector:
    """Between two rows with a diagonal, an entry is measured by those; otherwise by the rest of its constraint.

    A constraint may be in any units in each variable. So the entry must be as small in the variable's own row too,
    or in the units that the variable's diagonal gives.
    """
    sizes, stiff = entries.sizes, roots > 0
    inverse = np.divide(1, roots, out=np.zeros(roots.size), where=stiff)
    largest, evened = [], []
    for view in entries, entries.mirror:
        outer = view.sizes * ~(view.at_rows(stiff) & view.at_columns(stiff))
        largest.append(NEGLIGIBLE * view.row_maxima(outer))
        evened.append(NEGLIGIBLE * view.row_maxima(outer * view.at_columns(inverse)))
    in_row, in_column = sizes < entries.at_rows(largest[0]), sizes < entries.at_columns(largest[1])
    left, right = entries.at_rows(inverse), entries.at_columns(inverse)
    return np.select(
        [left * right > 0, right > 0, left > 0],
        [
            np.maximum(sizes, np.abs(entries.opposite)) * left * right < NEGLIGIBLE,
            in_row & (in_column | (sizes * right < entries.at_rows(evened[0]))),
            in_column & (in_row | (sizes * left < entries.at_columns(evened[1]))),
        ],
        in_row & in_column,
    )


def _without(entries: Entries, dropped: Vector) -> Entries:
    return Entries(entries.ranks, entries.ranks.assembled(entries.matrix_of(entries.rows.data * ~dropped)))
