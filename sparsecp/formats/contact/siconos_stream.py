"""Numbers and matrices, one after another, from a Siconos text file. Indices count from 0."""

import re

import numpy as np
import scipy.sparse as sp

from sparsecp.formats import stored
from sparsecp.formats.text.numerals import Rows, Words, check_ending, plain, shown
from sparsecp.problems.arrays import Matrix, Vector
from sparsecp.text.source import FormatError, Source

_DENSE, _BLOCKS, _CSPARSE = 0, 1, 2
_TRIPLETS, _COLUMNS, _ROWS = 1, 2, 3
_LARGEST_COUNT = 2**40
# The text is split into words only as far as the counts in it ask for, and this many further.
_FIRST_WORDS = 100_000
# "col j : locations s to e", and "row : value". By rows, the two change places.
_COLUMN_WORDS, _ENTRY_WORDS = 7, 3


class Stream:
    """A position in the file's words. Whatever follows the last word asked for is never looked at."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._text = re.sub(rb"#.*|csparse version.*", b"", plain(source.utf8()).lower())
        self._words = Words(source, self._text, _FIRST_WORDS)
        self._position = 0

    def error(self, cause: str) -> FormatError:
        """The exception to raise for a fault in what was just read."""
        return self._words.error(cause, max(self._position - 1, 0))

    def peek(self, count: int) -> list[bytes]:
        """Up to `count` of the next words, which stay unread."""
        self._words.reach(self._position + count)
        return list(self._words.all[self._position : self._position + count])

    def numbers(self, count: int, what: str, *, finite: bool = True) -> Vector:
        """The next `count` numbers."""
        return self._rows(count, what).numbers(0, f"an entry of {what}", finite=finite)

    def integers(self, count: int, what: str, first: int = 0, last: int = _LARGEST_COUNT) -> Vector:
        """The next `count` numbers, which must be whole and from `first` to `last`."""
        return self._rows(count, what).integers(0, what, first, last).astype(np.int64)

    def integer(self, what: str, first: int = 0, last: int = _LARGEST_COUNT) -> int:
        """The next number, which must be whole and from `first` to `last`."""
        return int(self.integers(1, what, first, last)[0])

    def at_matrix(self, rows: int, columns: int) -> bool:
        """Whether a matrix of this shape comes next."""
        words, shape = self.peek(5), [b"%d" % rows, b"%d" % columns]
        return words[1:3] == shape and (words[0] in (b"1", b"2") or words == [b"0", *shape, *shape])

    def matrix(self, name: str, square: int | None = None) -> Matrix:
        """The next matrix, in any of the three storages. It must be `square` × `square` if that is given."""
        storage = self.integer(f"the storage code of {name}", last=_CSPARSE)
        sizes = self.integers(2, f"the size of {name}")
        rows, columns = shape = stored.check_shape(
            self._source, name, sizes, self._words.line(self._position - 1)
        )
        if square is not None and shape != (square, square):
            raise self.error(f"{name} must be square, {square} × {square}, but is {rows} × {columns}")
        if storage == _BLOCKS:
            return self._blocks(name, shape)
        if storage == _CSPARSE:
            return self._csparse(name, shape)
        if tuple(self.integers(2, f"the repeated size of {name}")) != shape:
            raise self.error(f"the size of {name}, {rows} × {columns}, should be repeated here")
        return sp.csr_array(self.numbers(rows * columns, name).reshape(shape, order="F"))

    def finish(self) -> None:
        """Call after the last number, to notice if that was cut short."""
        if self._position == self._words.all.size:
            check_ending(self._source, self._text)

    def _advance(self, count: int, what: str) -> Vector:
        self._words.reach(self._position + count + _FIRST_WORDS)
        left = self._words.all.size - self._position
        if count > left:
            raise self._words.error(
                f"the file ends in {what}, {count - left} short of the {count} values needed;"
                " it is cut short, or in another format",
                self._words.all.size,
            )
        self._position += count
        return np.arange(self._position - count, self._position)

    def _rows(self, count: int, what: str) -> Rows:
        return self._words.rows(self._advance(count, what))

    def _blocks(self, name: str, shape: tuple[int, int]) -> Matrix:
        count = self.integer(f"the number of blocks of {name}")
        grid = self.integers(2, f"the number of block rows or columns of {name}").tolist()
        row_edges, column_edges = (self._edges(k, size, name) for k, size in zip(grid, shape, strict=True))
        pointer_count = self.integer(f"the number of block pointers of {name}", last=grid[0] + 1)
        self.integer(f"the number of block indices of {name}", count, count)
        pointers = self.integers(pointer_count, f"a block pointer of {name}", last=count)
        lengths = np.diff(pointers)
        if (lengths < 0).any() or lengths.sum() != count:
            raise self.error(f"the block pointers of {name} must rise from 0 to {count}")
        block_row = np.repeat(np.arange(lengths.size), lengths)
        block_column = self.integers(count, f"a block column of {name}", last=grid[1] - 1)
        heights, widths = np.diff(row_edges)[block_row], np.diff(column_edges)[block_column]

        # Each block is its running number and then its entries, column by column.
        words = self._advance(count + int(heights @ widths.astype(float)), name)
        sizes = heights * widths
        starts = np.cumsum(sizes) - sizes
        labels = starts + np.arange(count)
        numbers = self._words.rows(words).numbers(0, f"an entry of {name}")
        if (wrong := numbers[labels] != np.arange(count)).any():
            block = int(wrong.argmax())
            raise self._words.error(f"block {block} of {name} should begin here", words[labels[block]])
        owner = np.repeat(np.arange(count), sizes)
        column, row = np.divmod(np.arange(owner.size) - starts[owner], heights[owner])
        position = row + row_edges[block_row][owner], column + column_edges[block_column][owner]
        return sp.csr_array((np.delete(numbers, labels), position), shape=shape)

    def _edges(self, count: int, size: int, name: str) -> Vector:
        edges = np.append(0, self.integers(count, f"the end of a block of {name}", last=size))
        if (np.diff(edges) < 0).any() or edges[-1] != size:
            raise self.error(f"the ends of the blocks of {name} must rise to {size}")
        return edges

    def _csparse(self, name: str, shape: tuple[int, int]) -> Matrix:
        """Read what CSparse's cs_print writes."""
        layout = self.integer(f"the sparse layout of {name}", _TRIPLETS, _ROWS)
        length = 6 + (layout != _TRIPLETS) + (self.peek(1) == [b"csr:"])
        places = self._advance(length, name)
        heading = b" ".join(self._words.all[places])
        match = re.match(rb"(?:triplet: |csr: )?%d-by-%d, nzmax: \d+ nnz: (\d{1,15})\b" % shape, heading)
        if match is None:
            raise self.error(f"expected '{shape[0]}-by-{shape[1]}, nzmax: a nnz: b', not {shown(heading)}")
        count, by_rows = int(match[1]), layout == _ROWS
        outer_size, inner_size = shape if by_rows else shape[::-1]
        outer_name, inner_name = ("row", "column") if by_rows else ("column", "row")
        if layout == _TRIPLETS:
            words = self._advance(4 * count, name).reshape(count, 4)
            outer = self._words.rows(words[:, 1]).integers(0, "the column", last=shape[1] - 1)
        else:
            words, outer = self._compressed(name, outer_name, outer_size, count)
        if (wrong := self._words.all[words[:, -2]] != b":").any():
            raise self._words.error(f"expected ':' in an entry of {name}", words[wrong.argmax(), -2])
        inner = self._words.rows(words[:, 0]).integers(0, f"the {inner_name}", last=inner_size - 1)
        values = self._words.rows(words[:, -1]).numbers(0, f"an entry of {name}")
        return sp.csr_array((values, (outer, inner) if by_rows else (inner, outer)), shape=shape)

    def _compressed(self, name: str, line: str, lines: int, count: int) -> tuple[Vector, Vector]:
        """Where the three words of each entry are, and the number of its `line`, which is a row or a column."""
        words = self._advance(_COLUMN_WORDS * lines + _ENTRY_WORDS * count, name)
        starts = np.flatnonzero(self._words.all[words] == line[:3].encode())
        lengths, spare = np.divmod(np.diff(starts, append=words.size) - _COLUMN_WORDS, _ENTRY_WORDS)
        if (broken := (lengths < 0) | (spare != 0)).any():
            raise self._words.error(f"this {line} of {name} is incomplete", words[starts[broken.argmax()]])
        if starts.size != lines or lengths.sum() != count:
            raise self.error(f"{name} should have {lines} {line}s and {count} entries")
        if (wrong := self._words.rows(words[starts + 1]).values[:, 0] != np.arange(lines)).any():
            raise self._words.error(f"expected {line} {wrong.argmax()}", words[starts[wrong.argmax()]])
        entries = np.delete(words, (starts[:, None] + np.arange(_COLUMN_WORDS)).ravel())
        return entries.reshape(count, _ENTRY_WORDS), np.repeat(np.arange(lines), lengths)
