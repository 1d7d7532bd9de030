"""Prints an answer in the chosen format. An answer says how it looks as data, as rows, and to a person."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lxauth.errors import UsageError
from lxauth.render.formats import DATA_FORMATS, csv_chunks, json_chunks
from lxauth.render.table import table_lines
from lxauth.render.terminal import Line, Terminal
from lxauth.text.spelling import did_you_mean, series

if TYPE_CHECKING:
    from lxauth.questions.tree.branch import Branch

FORMATS = ("table", "compact", "csv", "json", "yaml")
TREE_FORMATS = (*FORMATS, "dot", "mermaid")
_PIPE_WIDTH = 80


class View(NamedTuple):
    """Each form is made only if it is printed."""

    data: Callable[[], object]
    header: Sequence[str]
    rows: Callable[[], Iterable[Sequence[str]]]
    """Every row, never folded."""
    lines: Callable[[Output], Iterable[Line]] | None = None
    """For a person, where the rows as a table are not that."""
    prose: Collection[str] = ()
    """The columns that may wrap."""
    tree: Callable[[], Branch] | None = None


class Output:
    def __init__(self, terminal: Terminal, format: str, formats: Sequence[str] = FORMATS) -> None:
        self.terminal = terminal
        self.format, _, option = format.lower().partition(",")
        self._csv_header = option == "header"
        if self.format not in formats or (option and (self.format, option) != ("csv", "header")):
            hint = did_you_mean(format, formats) or f"use {series(formats, 'or', 9)}"
            raise UsageError(f"no format `{format}` for this command", hint)

    @property
    def is_data(self) -> bool:
        return self.format in DATA_FORMATS

    @property
    def is_for_people(self) -> bool:
        return self.format in ("table", "compact")

    def show(self, view: View | str) -> None:
        """Text is already in its format, and is printed as it is."""
        terminal = self.terminal
        if isinstance(view, str):
            terminal.write([view])
        elif self.format == "json":
            terminal.write(json_chunks(view.data()))
        elif self.format == "yaml":
            from lxauth.text.go_yaml import yaml_text

            terminal.write([yaml_text(view.data(), terminal.is_unicode)])
        elif self.format == "csv":
            rows = view.rows()  # It may refuse, and then not even the header is printed.
            if self._csv_header:
                terminal.write(csv_chunks([view.header]))
            terminal.write(csv_chunks(rows))
        elif view.tree and self.format in ("dot", "mermaid"):
            from lxauth.render.tree import dot_lines, mermaid_lines

            terminal.print((dot_lines if self.format == "dot" else mermaid_lines)(view.tree()))
        else:
            terminal.print(view.lines(self) if view.lines else self.table(view.header, view.rows(), view.prose))

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[str]], prose: Collection[str] = ()
    ) -> Iterator[Line]:
        """`compact` never wraps, so that a row can be found with grep."""
        if self.format == "compact":
            return table_lines(header, [[cell.replace("\n", "; ") for cell in row] for row in rows], None)
        return table_lines(header, list(rows), self.terminal.width or _PIPE_WIDTH, prose)
