"""Reads and writes a shell's quoting, in a line that may stop anywhere. Nothing in it is ever expanded."""

from __future__ import annotations

import re
from typing import NamedTuple

_UNSAFE = re.compile(r"[^\w@%+=:,./\-\x80-\U0010ffff]", re.ASCII)
_ESCAPES = {"": None, "'": "", '"': '$`"\\'}
"""Inside each kind of quote, the characters that a backslash escapes. None means all."""
_FISH_ESCAPES = {"": None, "'": "'\\", '"': '$"\\'}


class Typed(NamedTuple):
    """An unfinished line, split into words."""

    words: list[str]
    """The words without their quotes. The last is the word being typed, which may be empty."""
    quote: str
    """The quote that is still open."""


def split_typed(text: str, shell: str = "bash") -> Typed:
    """Split an unfinished line into words as the shell would, removing quotes and backslashes."""
    escapes = _FISH_ESCAPES if shell == "fish" else _ESCAPES
    words = [""]
    quote = ""
    is_begun = False
    characters = iter(text)
    for character in characters:
        if not quote and character in " \t\n":
            if is_begun:
                words.append("")
            is_begun = False
            continue
        escapable = escapes[quote]
        if character == "\\" and escapable != "":
            following = next(characters, "")
            if following == "\n":
                continue
            is_escaped = escapable is None or following in escapable
            words[-1] += following if is_escaped else character + following
        elif character == quote:
            quote = ""
        elif not quote and character in "'\"":
            quote = character
        else:
            words[-1] += character
        is_begun = True
    return Typed(words, quote)


def bash_replacement(candidate: str, before: Typed) -> str:
    """Return the quoted text that bash must insert for the line to end in this candidate.

    Bash inserts text as it is, in place of what follows the last word break or open quote. `before` is the line up to
    there.
    """
    ending = candidate[len(before.words[-1]) :]
    quote = before.quote
    if not quote:
        return _UNSAFE.sub(r"\\\g<0>", ending)
    if quote == "'":
        quoted = ending.replace("'", "'\\''")
    else:
        quoted = re.sub(r'[$`"\\]', r"\\\g<0>", ending).replace("!", '"\\!"')
    # Readline drops the open quote if the text starts with one, and adds no closing quote if it ends with one.
    if quoted.startswith(quote):
        quoted = quote + quoted
    return quoted + quote
