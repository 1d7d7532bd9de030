"""Expands an alias, as `lxc` does before it parses a line."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile

from lxauth.simulation.lxc.syntax import BadLine

_BUILT_IN = {"shell": "exec @ARGS@ -- su -l"}
_NUMBERED_ARGUMENT = re.compile(r"@ARG([0-9]{1,9})@")


def expand_alias(words: Sequence[str], aliases: Mapping[str, str]) -> tuple[list[str], str]:
    """Return the words with any alias expanded, and that alias's name. The name is "" for none, or a built-in one."""
    if not aliases and _BUILT_IN.keys().isdisjoint(words):
        return list(words), ""
    flags = list(takewhile(lambda word: word.startswith("-"), words))
    command = list(words[len(flags) :])
    for table in (aliases, _BUILT_IN):
        for name in sorted(table, key=len, reverse=True):
            name_words = name.split(" ")
            if command[: len(name_words)] == name_words:
                expanded = _fill_in_arguments(name, table[name].split(" "), command[len(name_words) :])
                configured_alias = name if table is aliases else ""
                return [*flags, *expanded], configured_alias
    return list(words), ""


def _fill_in_arguments(name: str, template: list[str], arguments: list[str]) -> list[str]:
    """Return an alias's words with the arguments in place of `@ARG1@`, `@ARG2@` and so on.

    The remaining arguments replace `@ARGS@`, or else go at the end.
    """
    if template[0].startswith("/"):
        raise BadLine(f"alias `{name}` runs another program", "ask about each `lxc` command that the program runs")
    numbers = {int(number) for word in template for number in _NUMBERED_ARGUMENT.findall(word)}
    if any(not 1 <= number <= len(arguments) for number in numbers):
        raise BadLine(f"alias `{name}` lacks an argument", "`lxc alias list` shows what it takes")
    remaining = [word for number, word in enumerate(arguments, 1) if number not in numbers]
    if "@ARGS@" not in template:
        template = [*template, "@ARGS@"]
    words: list[str] = []
    for word in template:
        if word == "@ARGS@":
            words += remaining
        else:
            words.append(_NUMBERED_ARGUMENT.sub(lambda match: arguments[int(match[1]) - 1], word))
    return words
