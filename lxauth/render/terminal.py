"""Prints to stdout and stderr, asks for confirmation, and shows a spinner.

Text is never read as markup, and its control characters are spelt out, so that no name can command the terminal.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, TextIO

from lxauth.render.wrapping import narrowed, wrapped_prose
from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from threading import Timer

    from rich.status import Status

Span = tuple[str, str]
"""A piece of text, and the style in which rich is to show it. An empty style is plain."""
Line = str | Sequence[Span]
"""One line of output, without its newline: plain text, or styled pieces."""

VERDICT_STYLES = {"allowed": "bold green", "denied": "bold red", "unknown": "bold yellow", "error": "bold red"}
_SECONDS_BEFORE_SPINNER = 0.6
_CHUNKS_PER_WRITE = 2000
_ASCII_SYMBOLS = str.maketrans({"├": "|", "└": "`", "│": "|", "─": "-", "✓": "+", "✗": "x", "·": ".", "…": "."})


class Terminal:
    """The standard streams of one run. All that lxauth prints goes through this object."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        """Whether notes and the spinner are left out. Results, warnings and errors are still printed."""
        self._timer: Timer | None = None
        self._spinner: Status | None = None

    @property
    def is_unicode(self) -> bool:
        """Return whether stdout's encoding is a form of Unicode."""
        return (sys.stdout.encoding or "").lower().startswith("utf")

    @property
    def width(self) -> int | None:
        """Return stdout's width in columns, or None if it is a pipe or file and COLUMNS is not set."""
        return _width_of(sys.stdout)

    @property
    def is_screen(self) -> bool:
        """Return whether stdout is a terminal whose width is known."""
        return sys.stdout.isatty() and self.width is not None

    @property
    def is_interactive(self) -> bool:
        """Return whether stdin is a terminal, so that a person can answer a question."""
        return bool(sys.stdin) and sys.stdin.isatty()

    def symbols(self, text: str) -> str:
        """Return the text with ASCII in place of its tree lines and check marks, unless stdout takes Unicode."""
        return text if self.is_unicode else text.translate(_ASCII_SYMBOLS)

    def write(self, chunks: Iterable[str]) -> None:
        """Write text to stdout exactly as it is. This is for a format that has done its own escaping."""
        self.end_progress()
        chunks = iter(chunks)
        while block := "".join(islice(chunks, _CHUNKS_PER_WRITE)):
            sys.stdout.write(block)

    def print(self, lines: Iterable[Line]) -> None:
        """Print lines to stdout, with control characters spelt out, and in colour where it shows."""
        colour = _has_colour(sys.stdout)
        self.write(line_text(line, colour) for line in lines)

    def print_to_stderr(self, lines: Iterable[Line]) -> None:
        """Print lines to stderr. Stdout is flushed first, so that the two appear in order."""
        self.end_progress()
        with suppress(OSError):  # The run's last flush reports a broken stdout.
            sys.stdout.flush()
        colour = _has_colour(sys.stderr)
        sys.stderr.write("".join(line_text(line, colour) for line in lines))
        sys.stderr.flush()

    def print_labelled(self, label: str, style: str, messages: Iterable[str]) -> None:
        """Print each message to stderr as `label: message`, wrapped to the width. The style is the label's."""
        width = _width_of(sys.stderr)
        self.print_to_stderr(
            line for message in messages for line in _labelled_lines(f"{label}: ", style, message, width)
        )

    def notes(self, notes: Iterable[str]) -> None:
        """Print each note to stderr after `note:`, unless the run is quiet."""
        if not self.quiet:
            self.print_labelled("note", "dim", notes)

    def warn(self, message: str) -> None:
        """Print the message to stderr after `warning:`."""
        self.print_labelled("warning", "yellow", [message])

    def error(self, message: str, details: Iterable[str] = ()) -> None:
        """Print the message to stderr after `error:`, and then each line of the details."""
        self.print_labelled("error", "bold red", [message])
        self.print_to_stderr(details)

    def confirm(self, question: str) -> bool:
        """Ask a question on stderr, and return whether the answer on stdin is `y` or `yes`."""
        self.end_progress()
        sys.stdout.flush()
        sys.stderr.write(f"{printable(question)} [y/N] ")
        sys.stderr.flush()
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def begin_progress(self, activity: Callable[[], str]) -> None:
        """Show a spinner on stderr once the wait is long enough to notice. Any output ends it.

        `activity` returns its label. There is no spinner in a quiet run, or where stderr is not a capable terminal.
        """
        if self._timer is not None or self.quiet:
            return
        if not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
            return
        from threading import Timer

        self._timer = Timer(_SECONDS_BEFORE_SPINNER, self._start_spinner, [activity])
        self._timer.daemon = True
        self._timer.start()

    def end_progress(self) -> None:
        """Remove the spinner, or cancel it if it has not appeared yet."""
        timer = self._timer
        if timer is None:
            return
        timer.cancel()
        timer.join()  # Its thread may be starting the spinner just now.
        if self._spinner:
            self._spinner.stop()
        self._timer = self._spinner = None

    def _start_spinner(self, activity: Callable[[], str]) -> None:
        """Start a spinner on stderr, which asks `activity` for its label each time that it is drawn."""
        from rich.console import Console
        from rich.text import Text

        class Label:
            """The spinner's text. Rich calls `__rich__` for each frame."""

            def __rich__(self) -> Text:
                return Text(f"{activity() or 'working'} ...")

        self._spinner = Console(stderr=True).status(Label(), spinner="dots" if self.is_unicode else "line")
        self._spinner.start()


def _width_of(stream: TextIO) -> int | None:
    """Return the width that COLUMNS sets (at least 20), else that of the stream's terminal, else None."""
    with suppress(KeyError, ValueError):
        return max(int(os.environ["COLUMNS"]), 20)
    with suppress(OSError, ValueError):
        return os.get_terminal_size(stream.fileno()).columns or None
    return None


def _has_colour(stream: TextIO) -> bool:
    """Return whether to use colour: the stream is a terminal, and neither NO_COLOR nor TERM forbids it."""
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def _labelled_lines(label: str, style: str, message: str, width: int | None) -> Iterator[Line]:
    """Yield the label followed by the wrapped message, whose later lines are indented past the label."""
    first_line, *later_lines = wrapped_prose(printable(message), narrowed(width, len(label)))
    yield [(label, style), (first_line, "")]
    for line in later_lines:
        yield " " * len(label) + line


def line_text(line: Line, colour: bool = False) -> str:
    """Return the text to write for a line: control characters spelt out, styles applied if `colour`, and a newline."""
    if isinstance(line, str):
        return printable(line) + "\n"
    if not colour:
        return "".join(printable(text) for text, _ in line).rstrip() + "\n"
    from rich.style import Style

    painted = (Style.parse(style).render(printable(text)) if style else printable(text) for text, style in line)
    return "".join(painted).rstrip() + "\n"
