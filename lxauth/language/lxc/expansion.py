"""What happens to a line before `lxc` parses it: the shell takes its part, and an alias is expanded."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from lxauth.language.lxc.syntax import BadLine

_BUILT_IN = {"shell": "exec @ARGS@ -- su -l"}
_NUMBERED = re.compile(r"@ARG([0-9]{1,9})@")
_SEPARATORS = ("|", "|&", "||", "&&", ";", "&")
_REDIRECTION = re.compile(r"(?P<sign>[0-9&]?>>?|0?<{1,3}-?)(?P<operand>[^<>]*)").fullmatch
_CHAINED = re.compile(r"\S*[;&|] lxc|\S* \S*[;&|]lxc").fullmatch
"""Two words in which a separator has no space on one side. A quoted script, as for `sh -c`, has more spaces."""


class ShellLine(NamedTuple):
    words: list[str]
    """Those that `lxc` gets."""
    has_input: bool
    runs_lxc_again: bool


def without_shell_syntax(words: Sequence[str]) -> ShellLine:
    own = list(takewhile(lambda word: word not in _SEPARATORS, words))
    kept: list[str] = []
    has_input = is_operand = False
    for word in own:
        if is_operand:
            is_operand = False
        elif redirection := _REDIRECTION(word):
            has_input |= "<" in redirection["sign"]
            is_operand = not redirection["operand"]
        else:
            kept.append(word)
    is_chained = any(_CHAINED(f"{before} {word}") for before, word in pairwise(words))
    return ShellLine(kept, has_input, is_chained or "lxc" in words[len(own) :])


def expand_alias(words: Sequence[str], aliases: Mapping[str, str]) -> tuple[list[str], str]:
    """The words that `lxc` runs, and the alias of the configuration that gave them, if any."""
    flags = list(takewhile(lambda word: word.startswith("-"), words))
    rest = list(words[len(flags) :])
    for known in (aliases, _BUILT_IN):
        for name in sorted(known, key=len, reverse=True):
            key = name.split(" ")
            if rest[: len(key)] == key:
                expanded = _filled(name, known[name].split(" "), rest[len(key) :])
                return [*flags, *expanded], name if known is aliases else ""
    return list(words), ""


def _filled(name: str, template: list[str], arguments: list[str]) -> list[str]:
    if template[0].startswith("/"):
        raise BadLine(f"alias `{name}` runs another program", "ask about each `lxc` command that the program runs")
    numbers = {int(number) for word in template for number in _NUMBERED.findall(word)}
    if any(not 1 <= number <= len(arguments) for number in numbers):
        raise BadLine(f"alias `{name}` lacks an argument", "`lxc alias list` shows what it takes")
    others = [word for number, word in enumerate(arguments, 1) if number not in numbers]
    words: list[str] = []
    for word in template if "@ARGS@" in template else [*template, "@ARGS@"]:
        words += others if word == "@ARGS@" else [_NUMBERED.sub(lambda match: arguments[int(match[1]) - 1], word)]
    return words
