"""The one object that prints. Text is never markup, and control characters are spelt out."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING, TextIO

from lxauth.text.spelling import printable

if TYPE_CHECKING:
    from threading import Timer

    from rich.status import Status


# MERGED (wrapping): Breaks text between words.

_WORD_OR_COMMAND = re.compile(r"(?<=: )(?:lxc|lxauth) [^`;]*$|(?:`[^`]*`|[^ ])+")


def cells(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def wrapped(text: str, width: int | None) -> list[str]:
    return [text] if width is None or cells(text) <= width else _filled(text.split(" "), width)


def wrapped_prose(text: str, width: int | None) -> list[str]:
    """What is in backticks, and a command at the end, stay on one line, so that they can be pasted."""
    return [text] if width is None or cells(text) <= width else _filled(_WORD_OR_COMMAND.findall(text), width) or [""]


def _filled(words: list[str], width: int) -> list[str]:
    lines: list[str] = []
    for word in words:
        if lines and cells(lines[-1]) + 1 + cells(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines


Span = tuple[str, str]
"""Text and its rich style."""
Line = str | Sequence[Span]
VERDICT_STYLES = {"allowed": "bold green", "denied": "bold red", "unknown": "bold yellow", "error": "bold red"}
_PATIENCE = 0.6
_PLAIN_MARKS = str.maketrans({"├": "|", "└": "`", "│": "|", "─": "-", "✓": "+", "✗": "x", "·": ".", "…": "."})


class Terminal:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        """Silences notes. Results, warnings and errors are still printed."""
        self._timer: Timer | None = None
        self._spinner: Status | None = None

    @property
    def is_unicode(self) -> bool:
        return (sys.stdout.encoding or "").lower().startswith("utf")

    @property
    def width(self) -> int | None:
        """None when the output goes to a pipe or file and COLUMNS is not set."""
        return _width_of(sys.stdout)

    @property
    def is_screen(self) -> bool:
        return sys.stdout.isatty() and self.width is not None

    @property
    def is_interactive(self) -> bool:
        return bool(sys.stdin) and sys.stdin.isatty()

    def mark(self, text: str) -> str:
        """Guide lines and marks, in plain ASCII where the locale has nothing else."""
        return text if self.is_unicode else text.translate(_PLAIN_MARKS)

    def write(self, chunks: Iterable[str]) -> None:
        """For a format that has done its own escaping."""
        self.end_progress()
        chunks = iter(chunks)
        while block := "".join(islice(chunks, 2000)):
            sys.stdout.write(block)

    def print(self, lines: Iterable[Line]) -> None:
        colour = _has_colour(sys.stdout)
        self.write(_text(line, colour) for line in lines)

    def tell(self, lines: Iterable[Line]) -> None:
        """To stderr, after whatever went to stdout."""
        self.end_progress()
        with suppress(OSError):  # The run's last flush reports that.
            sys.stdout.flush()
        colour = _has_colour(sys.stderr)
        sys.stderr.write("".join(_text(line, colour) for line in lines))
        sys.stderr.flush()

    def notes(self, notes: Iterable[str]) -> None:
        if not self.quiet:
            self.remark("note", "dim", notes)

    def remark(self, label: str, style: str, messages: Iterable[str]) -> None:
        width = _width_of(sys.stderr)
        self.tell(line for message in messages for line in _labelled(f"{label}: ", style, message, width))

    def warn(self, message: str) -> None:
        self.remark("warning", "yellow", [message])

    def error(self, message: str, details: Iterable[str] = ()) -> None:
        self.remark("error", "bold red", [message])
        self.tell(details)

    def confirm(self, question: str) -> bool:
        self.end_progress()
        sys.stdout.flush()
        sys.stderr.write(f"{printable(question)} [y/N] ")
        sys.stderr.flush()
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def begin_progress(self, activity: Callable[[], str]) -> None:
        """On a terminal, a spinner appears once the wait is long enough to notice. Any output ends it."""
        if self._timer is None and not self.quiet and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            from threading import Timer

            self._timer = Timer(_PATIENCE, self._spin, [activity])
            self._timer.daemon = True
            self._timer.start()

    def end_progress(self) -> None:
        if timer := self._timer:
            timer.cancel()
            timer.join()
            if self._spinner:
                self._spinner.stop()
            self._timer = self._spinner = None

    def _spin(self, activity: Callable[[], str]) -> None:
        from rich.console import Console
        from rich.text import Text

        class Label:
            def __rich__(self) -> Text:
                return Text(f"{activity() or 'working'} ...")

        self._spinner = Console(stderr=True).status(Label(), spinner="dots" if self.is_unicode else "line")
        self._spinner.start()


def _width_of(stream: TextIO) -> int | None:
    with suppress(KeyError, ValueError):
        return max(int(os.environ["COLUMNS"]), 20)
    with suppress(OSError, ValueError):
        return os.get_terminal_size(stream.fileno()).columns or None
    return None


def _labelled(label: str, style: str, message: str, width: int | None) -> Iterator[Line]:
    first, *rest = wrapped_prose(printable(message), width and width - len(label))
    yield [(label, style), (first, "")]
    yield from (" " * len(label) + line for line in rest)


def _has_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def _text(line: Line, colour: bool) -> str:
    if isinstance(line, str):
        return printable(line) + "\n"
    if not colour:
        return "".join(printable(text) for text, _ in line).rstrip() + "\n"
    from rich.style import Style

    painted = (Style.parse(style).render(printable(text)) if style else printable(text) for text, style in line)
    return "".join(painted).rstrip() + "\n"
