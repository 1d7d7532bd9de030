"""Lays out tables to fit the terminal. Prose wraps between words, and a name is never cut."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from lxauth.render.terminal import VERDICT_STYLES, Line, Span
from lxauth.render.wrapping import display_width, wrapped
from lxauth.text.spelling import printable

_GAP = "  "
_NARROWEST_PROSE = 16
_DEEPEST_BLOCK_INDENT = 16

_Row = list[list[str]]
"""The cells of a row, each as its lines."""


def fits(header: Sequence[str], rows: Sequence[Sequence[str]], width: int | None) -> bool:
    """Return whether the table fits the width with no cell wrapped."""
    columns = zip(header, *rows, strict=True)
    widths = [max(display_width(line) for cell in column for line in cell.split("\n")) for column in columns]
    return width is None or _total_width(widths) <= width


def table_lines(
    header: Sequence[str], rows: Sequence[Sequence[str]], width: int | None, prose: Collection[str] = ()
) -> Iterator[Line]:
    """Yield the header and rows as aligned columns that fit the width. A cell may have several lines.

    Only the `prose` columns wrap. If that is not enough, each row becomes a block with a line for each cell.
    """
    grid = [[[printable(line) for line in cell.split("\n")] for cell in row] for row in (header, *rows)]
    widths = _column_widths(header, grid, width, prose)
    if width and rows and _total_width(widths) > width:
        yield from _block_lines(header, grid[1:], width, prose)
    else:
        yield from _column_lines(grid, widths)


def _total_width(widths: Sequence[int]) -> int:
    """Return the width of a table with these columns and the gaps between them."""
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _column_widths(header: Sequence[str], grid: list[_Row], width: int | None, prose: Collection[str]) -> list[int]:
    """Return each column's width. While the table is too wide, the `prose` columns are narrowed, the widest first."""
    indexes = range(len(header))
    columns = [[line for row in grid for line in row[index]] for index in indexes]
    widths = [max(map(display_width, column)) for column in columns]
    if not width:
        return widths
    for index in sorted(indexes, key=lambda index: -widths[index]):
        excess = _total_width(widths) - width
        if excess > 0 and header[index] in prose:
            longest_word = max(display_width(word) for line in columns[index] for word in line.split(" "))
            spare = max(widths[index] - max(longest_word, _NARROWEST_PROSE), 0)
            widths[index] -= min(excess, spare)
    return widths


def _column_lines(grid: list[_Row], widths: Sequence[int]) -> Iterator[Line]:
    """Yield the rows with each cell wrapped and padded to its column. The first row is bold, and verdicts coloured."""
    for row_number, row in enumerate(grid):
        wrapped_cells = [
            [part for line in cell for part in wrapped(line, width)] for cell, width in zip(row, widths, strict=True)
        ]
        for line_number in range(max(map(len, wrapped_cells))):
            spans: list[Span] = []
            for cell, width in zip(wrapped_cells, widths, strict=True):
                text = cell[line_number] if line_number < len(cell) else ""
                style = "bold" if row_number == 0 else VERDICT_STYLES.get(text, "")
                padding = " " * (width - display_width(text))
                spans += [(text, style), (padding + _GAP, "")]
            yield spans


def _block_lines(header: Sequence[str], rows: list[_Row], width: int, prose: Collection[str]) -> Iterator[Line]:
    """Yield each row as a block, in which each cell that is not empty follows the title of its column."""
    indent = min(max(map(len, header)) + len(_GAP), _DEEPEST_BLOCK_INDENT)
    room = width - indent
    for row_number, row in enumerate(rows):
        if row_number:
            yield ""
        for title, cell in zip(header, row, strict=True):
            wrap_width = room if title in prose else None
            lines = [part for line in cell if line for part in wrapped(line, wrap_width)]
            if not lines:
                continue
            fits_beside_title = len(title) < indent and max(map(display_width, lines)) <= room
            if fits_beside_title:
                yield [(title.ljust(indent), "bold"), (lines[0], "")]
                for line in lines[1:]:
                    yield " " * indent + line
            else:
                yield [(title, "bold")]
                for line in lines:
                    spare = max(width - display_width(line), 0)
                    yield " " * min(spare, 2) + line
