"""Tables that fit the terminal. Prose wraps between words; a name is never cut."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from lxauth.render.terminal import VERDICT_STYLES, Line, Span, cells, wrapped
from lxauth.text.spelling import printable

_GAP = "  "
_NARROWEST = 16


def fits(header: Sequence[str], rows: Sequence[Sequence[str]], width: int | None) -> bool:
    """Whether no cell has to wrap."""
    columns = zip(header, *rows, strict=True)
    widths = [max(cells(line) for cell in column for line in cell.split("\n")) for column in columns]
    return width is None or sum(widths) + len(_GAP) * (len(widths) - 1) <= width


def table_lines(
    header: Sequence[str], rows: Sequence[Sequence[str]], width: int | None, prose: Collection[str] = ()
) -> Iterator[Line]:
    """A cell may have several lines. Only the `prose` columns wrap; if that is not enough, each row becomes a block."""
    grid = [[[printable(line) for line in cell.split("\n")] for cell in row] for row in (header, *rows)]
    columns = [[line for row in grid for line in row[index]] for index in range(len(header))]
    widths = [max(map(cells, column)) for column in columns]
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - width if width else 0
    for index in sorted(range(len(header)), key=lambda index: -widths[index]):
        if excess > 0 and header[index] in prose:
            least = max(_NARROWEST, *(cells(word) for line in columns[index] for word in line.split(" ")))
            cut = min(excess, max(widths[index] - least, 0))
            widths[index], excess = widths[index] - cut, excess - cut
    if excess > 0 and width and rows:
        yield from _blocks(header, grid[1:], width, prose)
        return
    for number, row in enumerate(grid):
        parts = [
            [part for line in cell for part in wrapped(line, size)] for cell, size in zip(row, widths, strict=True)
        ]
        for depth in range(max(map(len, parts))):
            spans: list[Span] = []
            for part, size in zip(parts, widths, strict=True):
                text = part[depth] if depth < len(part) else ""
                spans += [
                    (text, VERDICT_STYLES.get(text, "") if number else "bold"),
                    (" " * (size - cells(text)) + _GAP, ""),
                ]
            yield spans


def _blocks(header: Sequence[str], rows: list[list[list[str]]], width: int, prose: Collection[str]) -> Iterator[Line]:
    indent = min(max(map(len, header)) + len(_GAP), _NARROWEST)
    for number, row in enumerate(rows):
        if number:
            yield ""
        for title, cell in zip(header, row, strict=True):
            parts = [
                part for line in cell if line for part in wrapped(line, width - indent if title in prose else None)
            ]
            if parts and (len(title) >= indent or max(map(cells, parts)) > width - indent):
                yield [(title, "bold")]
                yield from (" " * max(min(2, width - cells(part)), 0) + part for part in parts)
            else:
                for depth, part in enumerate(parts):
                    yield [(("" if depth else title).ljust(indent), "bold"), (part, "")]
