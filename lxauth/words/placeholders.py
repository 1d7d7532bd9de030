"""Marks for the parts of a command that are not known: a task's names, and a script's variables.

A mark travels inside ordinary strings, so `job-$ID` can be split, joined and put in a URL like any other name.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum
from functools import lru_cache

from lxauth.text.spelling import printable, shell_words

PLACEHOLDER = "\0"
"""Starts a name that stands for any. No real name and no argument of a program can have this character."""


class Extent(Enum):
    """How many arguments an unknown value may turn into. The value is the character that ends its mark."""

    ONE_WORD = "\x02"
    UNQUOTED = "\x03"
    """The shell splits it, so it may be no word or several."""
    LIST = "\x04"
    """It is meant to be several, as `"$@"` is."""


UNKNOWN_VALUE = re.compile("\0([^\0\x02-\x04]*)([\x02-\x04])")
"""Matches a mark. The groups are the value's source and its extent."""


def unknown_value(source: str, extent: Extent = Extent.ONE_WORD) -> str:
    """Return the mark for a value that comes from `source`, such as `$NAME`.

    The source must have none of the characters at which `lxc` splits an argument: `:`, `/`, `=`, `,` and `.`.
    """
    return f"{PLACEHOLDER}{source}{extent.value}"


def has_unknown(text: str) -> bool:
    """Return whether a part of the text is a script's unknown value."""
    return PLACEHOLDER in text and UNKNOWN_VALUE.search(text) is not None


def sources_of(text: str) -> list[str]:
    """Return where the text's unknown values come from, each once."""
    return list(dict.fromkeys(source for source, _ in UNKNOWN_VALUE.findall(text)))


def extent_of(word: str) -> Extent | None:
    """Return the extent of a word that is one unknown value and nothing else, or None for any other word."""
    match = UNKNOWN_VALUE.fullmatch(word)
    return Extent(match[2]) if match else None


def with_extent(text: str, extent: Extent) -> str:
    """Return the text with this extent for each of its unknown values."""
    if PLACEHOLDER not in text:
        return text
    return UNKNOWN_VALUE.sub(lambda match: unknown_value(match[1], extent), text)


@lru_cache(maxsize=1024)
def readable(text: str) -> str:
    """Return the text for people to read: with each unknown value's source in its place, as in `job-$ID`."""
    if PLACEHOLDER not in text:
        return text
    return re.sub(f"{PLACEHOLDER}\\w*", "NAME", UNKNOWN_VALUE.sub(r"\1", text))


def command_line(words: Iterable[str]) -> str:
    """Return one line that a shell splits back into these words, with a variable for each unknown value."""
    return " ".join(map(_shell_word, words))


@lru_cache(maxsize=1024)
def _shell_word(word: str) -> str:
    """Return the word quoted for a shell, with a variable in place of each unknown value."""
    if not has_unknown(word):
        return shell_words([word])
    if extent_of(word) is Extent.LIST:
        [source] = sources_of(word)
        return '"$@"' if source == "$@" else f'"${{{_variable_name(source)}[@]}}"'
    pieces, start = [], 0
    for match in UNKNOWN_VALUE.finditer(word):
        pieces += [_in_double_quotes(word[start : match.start()]), _expansion(match[1], word[match.end() :])]
        start = match.end()
    text = "".join([*pieces, _in_double_quotes(word[start:])])
    return text if extent_of(word) is Extent.UNQUOTED else f'"{text}"'


def _expansion(source: str, following: str) -> str:
    """Return shell syntax for an unknown value: `$(...)`, `$NAME`, or `${NAME}` if the following text would join it."""
    if source.startswith("$("):
        return "$((...))" if source.startswith("$((") else "$(...)"
    name = _variable_name(source)
    return f"${{{name}}}" if re.match(r"\w", following) else f"${name}"


def _variable_name(source: str) -> str:
    """Return a valid shell variable's name for an unknown value's source, such as `ID` for `${ID}`."""
    return "$" if source == "$$" else re.sub(r"\W", "", source) or "pattern"


def _in_double_quotes(text: str) -> str:
    """Return the text escaped for use between a shell's double quotes."""
    return re.sub(r'(["$`\\])', r"\\\1", printable(text))


class NotKnown(Exception):
    """Raised when a verdict depends on a value that the script does not show."""

    def __init__(self, what: str, text: str) -> None:
        """Word the reason. `what` is a part of the command, such as `the project`, and `text` is its marked value."""
        self.reason = f"{what} comes from `{'` and `'.join(sources_of(text))}`, which is not known"
