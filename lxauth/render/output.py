"""Prints an answer in the format that `--format` chose.

Each command wraps its answer in a `View`, which says how it looks as data, as rows, and to a person.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lxauth.errors import UsageError
from lxauth.render.formats import DATA_FORMATS, csv_chunks, json_chunks
from lxauth.render.table import table_lines
from lxauth.render.terminal import Line, Terminal
from lxauth.text.spelling import did_you_mean, quoted_list

if TYPE_CHECKING:
    from lxauth.questions.tree.branch import Branch
    from lxauth.render.comment import Comment

FORMATS = ("table", "compact", "csv", "json", "yaml")
TREE_FORMATS = (*FORMATS, "dot", "mermaid")
COMMENT_FORMATS = (*FORMATS, "markdown")
_PIPE_WIDTH = 80


class View(NamedTuple):
    """The forms in which one answer can be printed. They are functions, so that only the printed form is made."""

    data: Callable[[], object]
    """Returns the value for JSON and YAML."""
    header: Sequence[str]
    """The titles of the columns of `rows`."""
    rows: Callable[[], Iterable[Sequence[str]]]
    """Returns the rows for CSV: all of them, never shortened."""
    lines: Callable[[Output], Iterable[Line]] | None = None
    """Returns the text for a person. Without it, a person gets `rows` as a table."""
    prose: Collection[str] = ()
    """The titles of the columns that may wrap in that table."""
    tree: Callable[[], Branch] | None = None
    """Returns the tree for Graphviz and Mermaid."""
    comment: Callable[[], Comment] | None = None
    """Returns the parts of a comment on a pull request, for Markdown."""


class Output:
    """A terminal, and the format in which to print answers on it."""

    def __init__(self, terminal: Terminal, format: str, formats: Sequence[str] = FORMATS) -> None:
        """Parse the value of `--format`, and raise UsageError unless it is among `formats`, or is `csv,header`."""
        self.terminal = terminal
        self.format, _, option = format.lower().partition(",")
        self._has_csv_header = (self.format, option) == ("csv", "header")
        if self.format not in formats or (option and not self._has_csv_header):
            hint = did_you_mean(format, formats) or f"use {quoted_list(formats, 'or', 9)}"
            raise UsageError(f"no format `{format}` for this command", hint)

    @property
    def is_data(self) -> bool:
        """Return whether the format is JSON or YAML."""
        return self.format in DATA_FORMATS

    @property
    def is_for_people(self) -> bool:
        """Return whether the format is `table` or `compact`."""
        return self.format in ("table", "compact")

    @property
    def wrap_width(self) -> int | None:
        """Return the width to wrap at: the terminal's, or 80 in a pipe. It is None in `compact`, which never wraps."""
        if self.format == "compact":
            return None
        return self.terminal.width or _PIPE_WIDTH

    def show(self, view: View | str) -> None:
        """Print a view to stdout in the chosen format. A string is already in its format, and is printed as it is."""
        terminal = self.terminal
        if isinstance(view, str):
            terminal.write([view])
        elif self.format == "json":
            terminal.write(json_chunks(view.data()))
        elif self.format == "yaml":
            from lxauth.text.go_yaml import yaml_text

            terminal.write([yaml_text(view.data(), terminal.is_unicode)])
        elif self.format == "csv":
            rows = view.rows()  # This may raise an error, and then not even the header is to be printed.
            if self._has_csv_header:
                terminal.write(csv_chunks([view.header]))
            terminal.write(csv_chunks(rows))
        elif view.tree and self.format in ("dot", "mermaid"):
            from lxauth.render.tree import dot_lines, mermaid_lines

            graph_lines = dot_lines if self.format == "dot" else mermaid_lines
            terminal.print(graph_lines(view.tree()))
        elif view.lines:
            terminal.print(view.lines(self))
        else:
            terminal.print(self.table(view.header, view.rows(), view.prose))

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[str]], prose: Collection[str] = ()
    ) -> Iterator[Line]:
        """Return the lines of a table that is fitted to the width, in which the `prose` columns may wrap.

        In `compact`, each row stays on one line, so that it can be found with grep.
        """
        if self.format == "compact":
            single_line_rows = [[cell.replace("\n", "; ") for cell in row] for row in rows]
            return table_lines(header, single_line_rows, None)
        return table_lines(header, list(rows), self.wrap_width, prose)
