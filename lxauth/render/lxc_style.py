"""Prints lists and objects as `lxc` does, so that a script which reads its output can read lxauth's."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.render.output import Output, View
from lxauth.render.table import fits
from lxauth.render.wrapping import display_width
from lxauth.text.records import Record
from lxauth.text.spelling import printable, quoted_list

SHOW_FORMATS = ("yaml", "json")
_PROSE_COLUMNS = ("DESCRIPTION", "TYPE", "USER AGENT")


class Column(NamedTuple):
    """A column of a list: its title, and how to get its cell from a record."""

    title: str
    cell: Callable[[Record], str | Sequence[str]]
    """Returns the cell. If that is a list, each item gets a line, or in CSV they are joined with commas."""
    short_cell: Callable[[Record], str] | None = None
    """Used in place of `cell` on a screen that is too narrow."""
    implied_by: str = ""
    """The title of a column that says as much. A screen that is too narrow drops this one if it has that one."""


def key_column(title: str, key: str) -> Column:
    """Return a column that shows one key of each record."""
    return Column(title, lambda record: record[key] or "")


def chosen_columns(known: Mapping[str, Column], letters: str) -> list[Column]:
    """Return the columns that the letters of `--columns` stand for. Raise UsageError for one that is not known."""
    choices = [f"{letter} ({column.title.lower()})" for letter, column in known.items()]
    hint = f"the columns are {quoted_list(choices, most=9)}"
    if "" in letters.split(","):
        raise UsageError(f"`{letters}` has an empty column list", hint)
    columns = []
    for letter in letters.replace(",", ""):
        if letter not in known:
            raise UsageError(f"no column `{letter}`", hint)
        columns.append(known[letter])
    return columns


def record_text(output: Output, record: object) -> str:
    """Return an object, or a list of them, as the JSON or YAML that `lxc` would print."""
    if output.format == "json":
        return json.dumps(record, separators=(",", ":")) + "\n"
    from lxauth.text.go_yaml import yaml_text

    return yaml_text(record, output.terminal.is_unicode, like_lxc=True)


def list_view(output: Output, records: Sequence[Record], columns: Sequence[Column]) -> View | str:
    """Return a list of records as `lxc` would print it: finished text for JSON and YAML, and otherwise a view.

    On a screen the table is lxauth's own, fitted to the width. In a pipe it is `lxc`'s, whatever COLUMNS says.
    """
    if output.is_data:
        return record_text(output, records)
    terminal = output.terminal
    separator = "," if output.format == "csv" else "\n"
    header, rows = _header_and_rows(records, columns, separator)
    if output.format == "table" and terminal.is_screen and not fits(header, rows, terminal.width):
        header, rows = _header_and_rows(records, _narrow_columns(columns), separator)
    # The view's `data` is never called: JSON and YAML were returned above.
    view = View(data=list, header=header, rows=lambda: rows, prose=_PROSE_COLUMNS)
    if output.format == "csv" or terminal.is_screen:
        return view
    return view._replace(lines=lambda _: _lxc_table_lines(header, rows, boxed=output.format == "table"))


def _narrow_columns(columns: Sequence[Column]) -> list[Column]:
    """Return the columns for a narrow screen: with their short cells, and without those that another implies."""
    titles = [column.title for column in columns]
    kept = [column for column in columns if column.implied_by not in titles]
    return [column._replace(cell=column.short_cell or column.cell) for column in kept]


def _header_and_rows(
    records: Sequence[Record], columns: Sequence[Column], separator: str
) -> tuple[list[str], list[list[str]]]:
    """Return the columns' titles, and a row for each record, sorted. `separator` joins a cell that is a list."""
    rows = []
    for record in records:
        cells = [column.cell(record) for column in columns]
        rows.append([cell if isinstance(cell, str) else separator.join(cell) for cell in cells])
    return [column.title for column in columns], sorted(rows, key=_natural_sort_key)


def _natural_sort_key(row: Iterable[str]) -> list[tuple[bool, list[str | tuple[int, str, int]]]]:
    """Return the key that sorts rows as `lxc` does: numbers within text by their value, and empty cells last."""
    key = []
    for cell in row:
        parts = re.split("([0-9]+)", cell)  # The runs of digits are at the odd indexes.
        key.append((cell == "", [_number_key(part) if index % 2 else part for index, part in enumerate(parts)]))
    return key


def _number_key(digits: str) -> tuple[int, str, int]:
    """Return the key that sorts a run of digits, however long, by its value and then by its leading zeros."""
    significant = digits.lstrip("0")
    return len(significant), significant, len(digits)


def _lxc_table_lines(header: Sequence[str], rows: Sequence[Sequence[str]], boxed: bool) -> Iterator[str]:
    """Yield a table as `lxc` draws it: with a box around each cell, or bare as in its `compact` format."""
    grid = [[list(map(printable, cell.split("\n"))) for cell in row] for row in (header, *rows)]
    widths = [max(display_width(line) for row in grid for line in row[index]) for index in range(len(header))]
    border = "+" + "+".join("-" * (width + 2) for width in widths) + "+"
    edge, between = ("|", "|") if boxed else (" ", "")
    if boxed:
        yield border
    for row_number, row in enumerate(grid):
        is_header = row_number == 0
        for line_number in range(max(map(len, row))):
            texts = (cell[line_number] if line_number < len(cell) else "" for cell in row)
            padded = (_padded(text, width, centred=is_header) for text, width in zip(texts, widths, strict=True))
            yield edge + between.join(f" {text} " for text in padded) + edge
        if boxed:
            yield border


def _padded(text: str, width: int, centred: bool) -> str:
    """Pad the text with spaces to the width: on the right, or on both sides if `centred`."""
    spare = width - display_width(text)
    left = spare // 2 if centred else 0
    return " " * left + text + " " * (spare - left)
