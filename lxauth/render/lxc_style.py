"""Lists and objects as `lxc` prints them, so that a script which reads its output can read lxauth's."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.render.output import Output, View
from lxauth.render.table import fits
from lxauth.render.terminal import cells
from lxauth.text.shapes import Record
from lxauth.text.spelling import printable, series

SHOW_FORMATS = ("yaml", "json")


class Column(NamedTuple):
    title: str
    cell: Callable[[Record], str | Sequence[str]]
    """A list is shown one to a line, or in CSV with commas."""
    brief: Callable[[Record], str] | None = None
    """In place of `cell`, on a screen that is too narrow."""
    told_by: str = ""
    """The title of a column beside which such a screen does without this one."""


def field(title: str, key: str) -> Column:
    return Column(title, lambda record: record[key] or "")


def chosen_columns(known: Mapping[str, Column], letters: str) -> list[Column]:
    hint = "the columns are " + series([f"{key} ({column.title.lower()})" for key, column in known.items()], most=9)
    if not all(letters.split(",")):
        raise UsageError(f"`{letters}` has an empty column list", hint)
    if unknown := [letter for letter in letters if letter not in {*known, ","}]:
        raise UsageError(f"no column `{unknown[0]}`", hint)
    return [known[letter] for letter in letters.replace(",", "")]


def record_text(output: Output, record: object) -> str:
    if output.format == "json":
        return json.dumps(record, separators=(",", ":")) + "\n"
    from lxauth.text.go_yaml import yaml_text

    return yaml_text(record, output.terminal.is_unicode, like_lxc=True)


def list_view(output: Output, records: Sequence[Record], columns: Sequence[Column]) -> View | str:
    """On a terminal the table is fitted to its width. In a pipe it is `lxc`'s, whatever COLUMNS says."""
    if output.is_data:
        return record_text(output, records)
    joint = "," if output.format == "csv" else "\n"
    header, rows = _grid(records, columns, joint)
    if output.format == "table" and output.terminal.is_screen and not fits(header, rows, output.terminal.width):
        kept = (column for column in columns if column.told_by not in header)
        header, rows = _grid(records, [one._replace(cell=one.brief or one.cell) for one in kept], joint)
    is_fitted = output.format == "csv" or output.terminal.is_screen
    lines = None if is_fitted else lambda _: _table(header, rows, boxed=output.format == "table")
    return View(list, header, lambda: rows, lines, ("DESCRIPTION", "TYPE", "USER AGENT"))


def _grid(records: Sequence[Record], columns: Sequence[Column], joint: str) -> tuple[list[str], list[list[str]]]:
    values = ([column.cell(record) for column in columns] for record in records)
    rows = ([cell if isinstance(cell, str) else joint.join(cell) for cell in row] for row in values)
    return [column.title for column in columns], sorted(rows, key=_natural)


def _natural(row: Iterable[str]) -> list[tuple[bool, list[str | tuple[int, str, int]]]]:
    """Numbers go by their value, and empty cells last."""

    def number(digits: str) -> tuple[int, str, int]:
        return len(digits.lstrip("0")), digits.lstrip("0"), len(digits)

    return [
        (not cell, [number(part) if index % 2 else part for index, part in enumerate(re.split("([0-9]+)", cell))])
        for cell in row
    ]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], boxed: bool) -> Iterator[str]:
    grid = [[list(map(printable, cell.split("\n"))) for cell in row] for row in (header, *rows)]
    widths = [max(cells(line) for row in grid for line in row[index]) for index in range(len(header))]
    rule = ["+" + "+".join("-" * (width + 2) for width in widths) + "+"] if boxed else []
    edge, between = ("|", "|") if boxed else (" ", "")
    yield from rule
    for number, row in enumerate(grid):
        for depth in range(max(map(len, row))):
            texts = ("".join(cell[depth : depth + 1]) for cell in row)
            padded = (_padded(text, width, centred=not number) for text, width in zip(texts, widths, strict=True))
            yield edge + between.join(f" {text} " for text in padded) + edge
        yield from rule


def _padded(text: str, width: int, centred: bool) -> str:
    gap = width - cells(text)
    left = gap // 2 if centred else 0
    return " " * left + text + " " * (gap - left)
