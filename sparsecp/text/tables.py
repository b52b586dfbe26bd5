"""One table, as text for a terminal and as HTML for a notebook or a page. Cells stay text in both."""

import html
from collections.abc import Collection, Sequence
from dataclasses import dataclass

# Sentences are wrapped to fit a terminal.
WIDTH = 100


@dataclass(frozen=True)
class Table:
    """Rows of cells under an optional header. The columns in `numeric` are aligned to the right."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    numeric: Collection[int] = ()

    def text(self) -> str:
        """Aligned columns, two spaces apart."""
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligned = [str.rjust if k in self.numeric else str.ljust for k in range(len(widths))]
        return "\n".join(
            "  ".join(aligned[k](cell, widths[k]) for k, cell in enumerate(row)).rstrip() for row in rows
        )

    def html(self) -> str:
        """One <table> element."""
        head = f"<thead>{self._row(self.header, 'th')}</thead>" if self.header else ""
        return f"<table>{head}<tbody>{''.join(self._row(row, 'td') for row in self.rows)}</tbody></table>"

    def _row(self, cells: Sequence[str], tag: str) -> str:
        # Inline styles, since a notebook has no style sheet of ours.
        sides = ("right;white-space:nowrap" if k in self.numeric else "left" for k in range(len(cells)))
        marked = (
            f'<{tag} style="text-align:{side}">{escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(marked)}</tr>"


def printable(text: str) -> str:
    """`text` on one line, with control characters and the undecodable bytes of a file name spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def escaped(text: str) -> str:
    """`text` as HTML."""
    return html.escape(printable(text))


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB"
