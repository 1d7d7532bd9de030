"""A shell's quoting, for a line that stops anywhere. Nothing in it is ever expanded."""

from __future__ import annotations

import re
from typing import NamedTuple

_UNSAFE = re.compile(r"[^\w@%+=:,./\-\x80-\U0010ffff]", re.ASCII)
_ESCAPES = {"": None, "'": "", '"': '$`"\\'}
_FISH_ESCAPES = {"": None, "'": "'\\", '"': '$"\\'}


class Typed(NamedTuple):
    words: list[str]
    """The last is the one being typed, which may be empty."""
    quote: str
    """The quote that is still open."""


def split_typed(text: str, shell: str = "bash") -> Typed:
    escapes = _FISH_ESCAPES if shell == "fish" else _ESCAPES
    words, quote, is_begun = [""], "", False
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
            words[-1] += following if escapable is None or following in escapable else character + following
        elif character == quote or (not quote and character in "'\""):
            quote = "" if quote else character
        else:
            words[-1] += character
        is_begun = True
    return Typed(words, quote)


def bash_replacement(candidate: str, before: Typed) -> str:
    """Bash inserts text as it is, and only in place of what follows the last word break or open quote.

    `before` is the line up to there.
    """
    rest, quote = candidate[len(before.words[-1]) :], before.quote
    if not quote:
        return _UNSAFE.sub(r"\\\g<0>", rest)
    quoted = rest.replace("'", "'\\''") if quote == "'" else re.sub(r'[$`"\\]', r"\\\g<0>", rest).replace("!", '"\\!"')
    # Readline drops the open quote if the text starts with one, and adds no closing quote if it ends with one.
    return (quote if quoted.startswith(quote) else "") + quoted + quote
