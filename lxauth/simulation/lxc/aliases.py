"""Expands an alias, as `lxc` does before it parses a line."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile

from lxauth.simulation.lxc.syntax import BadLine

_BUILT_IN = {"shell": "exec @ARGS@ -- su -l"}
_NUMBERED = re.compile(r"@ARG([0-9]{1,9})@")


def expand_alias(words: Sequence[str], aliases: Mapping[str, str]) -> tuple[list[str], str]:
    """The words that `lxc` runs, and the alias of the configuration that gave them, if any."""
    if not aliases and _BUILT_IN.keys().isdisjoint(words):
        return list(words), ""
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
