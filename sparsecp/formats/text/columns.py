"""A vector in a text file: a column or a row of numbers, or a named column of a table."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from sparsecp.formats.text.numerals import NUMBER, Rows, Words, check_ending, plain, shown
from sparsecp.formats.text.surplus import refuse_surplus
from sparsecp.problems.arrays import Vector
from sparsecp.text.source import FormatError, Source

# What a spreadsheet writes for a failed cell (#N/A, #DIV/0!) is a missing value, not a comment.
_COMMENT = re.compile(rb"(?:#(?!N/A|NV\b|[A-Z/0]++[!?])|%(?<!\d%)|//).*")
_LABEL_OR_COMMENT = re.compile(rb'("(?![#%%]|//)[^"\n]*+")|%s' % _COMMENT.pattern)
_MISSING = re.compile(rb'""|n/?a|null|none|missing|\?', re.IGNORECASE)
# A title begins with a letter or holds a word. The last case is how pandas heads an unnamed column.
_TITLE = re.compile(rb"^[\s,;]*+(?:[^-+.\d\s,;#]|([-=*_])\1\1)|[\s,;][A-Za-z]{3}|^[,;\t]0$")
_NUMBERS = re.compile(rb"[\s,;]*+(?>(?:%s)(?:[dD][-+]?\d++)?(?:[\s,;]++|$))++" % NUMBER)
# More lines of words than this are not a title, and looking on would only delay the refusal.
_MOST_TITLES = 100
# A row of several cells, of which a quoted one holds a line break.
_QUOTED, _BARE = rb' *+"(?>[^"]|"")*+" *+', rb'[^"\n,;\t]*+'
_ROW = rb"(?:%s|%s)(?>[,;\t](?:%s|%s))++$" % (_QUOTED, _BARE, _QUOTED, _BARE)
_QUOTED_CELL = re.compile(b"(?<! )" + _QUOTED)  # tried once for each run of spaces
_BROKEN_ROW = re.compile(rb'^(?![#%%])(?=(?>[^"\n]*+"[^"\n]*+")*+[^"\n]*+"[^"\n]*+\n)%s' % _ROW, re.MULTILINE)
# A table may be this wide whatever the file's limit.
_USUAL_COLUMNS = 16
_GROUPED = re.compile(rb"\s*+(?>[-+]?[1-9]\d{0,2},\d{3}(?:\.\d*+)?(?:\s++|$))++")


def read_column(source: Source, name: str, n: int | None, *, finite: bool) -> Vector:
    """Read the vector called `name`. Its expected length `n` settles what would otherwise be ambiguous."""
    text = source.utf8()
    if n is not None:
        refuse_surplus(source, text, _USUAL_COLUMNS * n, f"{name} must have {n} entries")
    text = plain(text)
    if b'"' in text:
        text = _on_one_line(text)
    if b"#" in text or b"%" in text or b"//" in text:
        text = _LABEL_OR_COMMENT.sub(rb"\1", text) if b'"' in text else _COMMENT.sub(b"", text)
    if n is not None and b'""' in text:
        text = re.sub(rb'(?m)^""$', b"", text)  # an empty row; if it was a missing value, the count tells
    title, start = b"", 0
    for title, start in itertools.islice(_titles(text), _MOST_TITLES):
        if (cells := _named_column(source, text, title, start, name)) is not None:
            if text.endswith(cells.rpartition(b"\n")[2]):
                check_ending(source, cells)
            return Rows(source, cells, 1).numbers(0, name, finite=finite)
    line = text.count(b"\n", 0, start) + 1
    if n is None and re.search(rb"\d\.\d+$", title):
        raise source.error(f"{shown(title)} may be a title or a damaged number; put # before a title", line)
    body = _spaced(source, b"\n" * (line - 1) + text[start:], n)
    values = _only_column(source, body, name, n, finite, indexed=title.lower() != b"x,y")
    if title and n == values.size + 1:
        raise source.error(f"{name} is one short of {n} entries; {shown(title)} was taken for a title", line)
    if not values.size and n != 0:
        raise source.error(f"no line holds only numbers, and no column is headed {name!r}")
    check_ending(source, body)
    return values


def _on_one_line(text: bytes) -> bytes:
    """Move the line breaks of quoted cells to the end of their row, so that the other lines keep their numbers."""

    def cell(match: re.Match[bytes]) -> bytes:
        """A label is never read, so one word stands for it."""
        inside = match[0].strip()[1:-1].strip()
        return b'"%s"' % (b"text_with_line_breaks" if b"\n" in inside else inside)

    return _BROKEN_ROW.sub(lambda row: _QUOTED_CELL.sub(cell, row[0]) + b"\n" * row[0].count(b"\n"), text)


def _titles(text: bytes) -> Iterator[tuple[bytes, int]]:
    """Each line above the numbers, and where it ends."""
    for match in re.finditer(rb".+", text):
        line = re.sub(rb'["\[\]]', b"", match[0]).rstrip()
        if _MISSING.fullmatch(match[0].strip()):
            return
        if line.strip(b",; \t"):
            if not _TITLE.search(line) or (_NUMBERS.fullmatch(line) and line[1:] != b"0"):
                return
            yield line, match.end()


def _named_column(source: Source, text: bytes, heading: bytes, start: int, name: str) -> bytes | None:
    """If `heading` has `name` among others: the cells under it, each on the line where it was."""
    mark = next((mark for mark in (b";", b"\t", b",") if mark in heading), None)
    names = [cell.strip().lower() for cell in heading.split(mark)]
    if len(names) < 2 or name.encode() not in names:
        return None
    if mark == b"," and len(names) == 2 and b" " in heading and text.find(b".", start) < 0:
        return None  # as likely a title above numbers with decimal commas
    if mark is None:
        separator, cell, empty = rb" ++", rb'(?:"[^"\n]*+"|\S++)', rb"[ \t]*+"
        text = text.replace(b"\t", b" ")
    else:
        separator, empty = mark, rb"[ \t%s]*+" % mark
        cell = rb' *+(?:(?>"[^"\n]*+")++ *+|[^\n%s]*+)' % mark
    index, skipped = names.index(name.encode()), text.count(b"\n", 0, start)
    before = rb"^ *+(?:%s%s){%d}" % (cell, separator, index)
    after = rb"(?:%s%s){%d}%s$" % (separator, cell, len(names) - index - 1, empty)
    first = re.compile(rb"^(?!%s$).+" % empty, re.MULTILINE).search(text, start + 1)
    if first and not re.match(before + cell + after, first[0]):
        return None
    if names.count(name.encode()) > 1:
        raise source.error(f"two columns are headed {name!r}", skipped + 1)
    filled = rb'(?![ "]*+(?:%s|$))' % separator
    sound = re.compile(rb"(?>(?:%s|%s)$\n?)*+" % (before + filled + cell + after, empty), re.MULTILINE)
    if (match := sound.match(text, start)) and match.end() < len(text):
        line = text[match.end() :].partition(b"\n")[0]
        cause = f"expected {len(names)} cells, with {name} in one: {shown(line)}"
        raise source.error(cause, text.count(b"\n", 0, match.end()) + 1)
    cells = re.findall(rb"^%s$|%s(%s)" % (empty, before, cell), text[start:], re.MULTILINE)
    return b"\n" * skipped + b"\n".join(cells).replace(b'"', b"")


def _spaced(source: Source, body: bytes, n: int | None) -> bytes:
    """Remove quotes and brackets, and put spaces between the cells."""
    if (empty := re.search(rb'""', body)) and body[empty.end() :].strip(b'",; \t\n'):
        raise source.error("a cell is empty", body.count(b"\n", 0, empty.start()) + 1)
    if b'"' in body and b";" not in body and re.search(rb'"[-+]?[\d.]*+,\d[-+.,\deE]*+"', body):
        # Commas inside quotes belong to the numbers, so only those outside separate them.
        body = re.sub(rb'("[^"\n]*")|,', lambda match: match[1] or b";", body) + b";"
    body = body.replace(b'"', b"")
    if re.match(rb"\s*+\[", body) and body.rstrip(b"; \t\n").endswith(b"]"):
        body = body.replace(b"[", b" ").replace(b"]", b" ")
    if b";" in body:
        mark = b";"
    elif b"," in body and _commas_separate(source, body, n):
        mark = b","
    else:
        return body
    # Empty rows and columns may surround the table, but not lie inside it.
    cell = rb"[^\s%s]" % mark
    gap = re.search(rb"%s(?:[ \t]*+%s[ \t]*+%s[ \t%s]*+|[ \t]++)%s" % (cell, mark, mark, mark, cell), body)
    if gap:
        raise source.error("a cell is empty, or has a space inside", body.count(b"\n", 0, gap.start()) + 1)
    return body.replace(mark, b" ")


def _commas_separate(source: Source, body: bytes, n: int | None) -> bool:
    """Tell commas between numbers from decimal commas."""
    if _GROUPED.fullmatch(body):
        raise _ambiguous_comma(source, body)
    if b"." in body or re.search(rb",(?:(?<!\d,)|(?!\d)|[^\s,]*+,)", body):
        return True
    if re.search(rb"\d[ \t]++[-+\d]|,0\d|-0,", body):
        return False
    # What is left has lines like 1,5: one number, or two.
    lines = body.split()
    if len(lines) == 1 and n in (1, 2):
        return n == 2
    if body.count(b",") < len(lines) - (n != len(lines) and b"," not in lines[-1]):
        return False  # a table would have a comma on every line, and a wrapped list on all but the last
    raise _ambiguous_comma(source, body)


def _ambiguous_comma(source: Source, body: bytes) -> FormatError:
    position = body.index(b",")
    line = body[body.rfind(b"\n", 0, position) + 1 :].partition(b"\n")[0].strip()
    return source.error(
        f"{shown(line)} is ambiguous: one number or two? Write decimal points and no thousands separators,"
        " or name the columns in a heading",
        body.count(b"\n", 0, position) + 1,
    )


def _only_column(
    source: Source, body: bytes, name: str, n: int | None, finite: bool, *, indexed: bool
) -> Vector:
    first = re.search(rb"\S.*", body)
    width = len(first[0].split()) if first else 1
    if first and width > 1:
        last = body.rstrip().rpartition(b"\n")[2]
        one_row = not body[first.end() :].strip()
        if one_row or (len(last.split()) < width and len(body.split()) == n):
            words = Words(source, body)
            return words.rows(np.arange(words.all.size)).numbers(0, name, finite=finite)
    table = Rows(source, body, width)
    if width == 1:
        return table.numbers(0, name, finite=finite)
    labels = table.values[:, 0]
    counted = labels[0] in (0, 1) and np.array_equal(labels, labels[0] + np.arange(labels.size))
    if width == 2 and indexed and counted:
        return table.numbers(1, name, finite=finite)
    raise table.error(f"there are {width} columns; keep one, or put the heading {name!r} above it", 0)
