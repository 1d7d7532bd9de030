"""Breaks text between words."""

from __future__ import annotations

import re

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
