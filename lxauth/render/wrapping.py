"""Measures text and breaks it into lines between words. A width of None means that nothing wraps."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lxauth.text.spelling import printable

_WORD_OR_COMMAND = r"(?<=: )(?:lxc|lxauth) [^`;]*$|(?:`[^`]*`|[^ ])+"
"""A command that follows a colon and ends the text, or else one word. Spaces inside backticks do not end a word."""


def display_width(text: str) -> int:
    """Return how many columns of a terminal the text takes. A Chinese character, for example, takes two."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def narrowed(width: int | None, margin: int) -> int | None:
    """Return the width that is left beside a margin, or None if the width is unlimited."""
    return None if width is None else width - margin


def wrapped(text: str, width: int | None) -> list[str]:
    """Break the text at spaces into lines that fit the width. A word that is too long is never cut."""
    if width is None or display_width(text) <= width:
        return [text]
    return _filled_lines(text.split(" "), width)


def wrapped_prose(text: str, width: int | None) -> list[str]:
    """Break a message into lines that fit the width, but never inside backticks or a command at its end.

    Those stay on one line so that they can be pasted.
    """
    if width is None or display_width(text) <= width:
        return [text]
    return _filled_lines(re.findall(_WORD_OR_COMMAND, text), width) or [""]


def with_hanging_indent(lines: Sequence[str], indent: int) -> list[str]:
    """Indent the first line by `indent` spaces, and the lines after it by two more."""
    margin = " " * indent
    return [margin + lines[0], *(f"{margin}  {line}" for line in lines[1:])]


def entry_lines(text: str, width: int | None, indent: int = 2) -> list[str]:
    """Return a text as the wrapped lines of one entry of a list, with its control characters spelt out."""
    return with_hanging_indent(wrapped(printable(text), narrowed(width, indent + 2)), indent)


def _filled_lines(words: list[str], width: int) -> list[str]:
    """Join the words into lines, with as many on each line as fit the width."""
    lines: list[str] = []
    for word in words:
        if lines and display_width(lines[-1]) + 1 + display_width(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines
