"""Takes an `lxc` command line apart into the command, its arguments and its flags, as `lxc` does."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from lxauth.text.spelling import did_you_mean, series

if TYPE_CHECKING:
    from lxauth.language.lxc.line import LxcLine

GLOBAL_FLAGS = "project= debug force-local help,h quiet,q sub-commands verbose,v version"
Flags = dict[str, list[str]]
"""Each value that a flag was given, by its long name. That of a switch is `true` or `false`."""

_TRUTHS = {
    **dict.fromkeys(("1", "t", "T", "true", "TRUE", "True"), "true"),
    **dict.fromkeys(("0", "f", "F", "false", "FALSE", "False"), "false"),
}


class BadLine(Exception):
    """`lxc` would refuse the line, or would not be the one to run it."""

    def __init__(self, reason: str, hint: str = "") -> None:
        self.reason = reason
        self.hint = hint


class Flag(NamedTuple):
    name: str
    takes_value: bool
    implied: str | None
    """Its value when it stands alone. None if it takes the next word."""


class Command(NamedTuple):
    spelling: str
    """Its words, each with its aliases, such as `auth identity|user list|ls`."""
    usage: str
    """Its arguments, such as `POOL [KEY=VALUE...]`. They also say how many it takes."""
    send: Callable[[LxcLine], object]
    flags: str = ""
    """Such as `force,f timeout= console=?`, where `=` marks a value and `=?` one that may be left out."""

    @property
    def name(self) -> str:
        return re.sub(r"\|\S+", "", self.spelling)

    @property
    def usage_hint(self) -> str:
        return f"the usage is `{f'lxc {self.name} {self.usage}'.strip()}`"


@dataclass
class CommandNode:
    """A command, or a group of commands."""

    name: str = ""
    command: Command | None = None
    children: dict[str, CommandNode] = field(default_factory=dict)
    """By each word that leads there."""


def tree_of(commands: Iterable[Command]) -> CommandNode:
    root = CommandNode()
    for command in commands:
        branch = root
        for word in command.spelling.split():
            own, *aliases = word.split("|")
            child = branch.children.setdefault(own, CommandNode(f"{branch.name} {own}".strip()))
            branch.children |= dict.fromkeys(aliases, child)
            branch = child
        branch.command = command
    return root


@cache
def flags_by_spelling(flags: str) -> dict[str, Flag]:
    """With the global ones. A spelling is such as `--force` or `-f`."""
    known = {}
    for word in f"{GLOBAL_FLAGS} {flags}".split():
        spellings, equals, optional = word.partition("=")
        name, _, letter = spellings.partition(",")
        implied = name if optional else None
        known[f"--{name}"] = Flag(name, True, implied) if equals else Flag(name, False, "true")
        if letter:
            known[f"-{letter}"] = known[f"--{name}"]
    return known


def find_branch(root: CommandNode, words: Sequence[str]) -> tuple[CommandNode, list[str]]:
    """The command or group that the words name, and the other words."""
    branch, rest = root, list(words)
    while branch.children and (index := _first_argument(rest)) is not None:
        word = rest.pop(index)
        if word not in branch.children:
            raise BadLine(f"there is no command `{f'lxc {branch.name}'.strip()} {word}`", _hint(root, branch, word))
        branch = branch.children[word]
    return branch, rest


def _first_argument(words: Sequence[str]) -> int | None:
    """Before the command is known, any flag but a global switch is taken to have a value."""
    switches = {spelling for spelling, flag in flags_by_spelling("").items() if not flag.takes_value}
    is_value = False
    for index, word in enumerate(words):
        if is_value:
            is_value = False
        elif word == "--":
            break
        elif word.startswith("-"):
            is_value = "=" not in word and word not in switches and (word.startswith("--") or len(word) == 2)
        elif word:
            return index
    return None


def _hint(root: CommandNode, branch: CommandNode, word: str) -> str:
    nearest = did_you_mean(word, branch.children)
    if branch is not root:
        return nearest or choices_hint(branch)
    alias = "if it is an alias of theirs, ask about the command that `lxc alias list` shows for it"
    return f"{nearest} Or, {alias}" if nearest else alias


def choices_hint(branch: CommandNode) -> str:
    words = sorted({child.name.rpartition(" ")[2] for child in branch.children.values()})
    return f"`{f'lxc {branch.name}'.strip()}` is followed by {series(words, 'or', most=len(words))}"


def split_flags(words: Sequence[str], flags: str) -> tuple[list[str], Flags]:
    known = flags_by_spelling(flags)
    arguments: list[str] = []
    given: Flags = {}
    waiting = list(reversed(words))
    while waiting:
        word = waiting.pop()
        if word == "--":
            return [*arguments, *reversed(waiting)], given
        if not word.startswith("-") or word == "-":
            arguments.append(word)
            continue
        for spelling, attached in _spellings(word, known):
            flag = known[spelling]
            value = flag.implied if attached is None else attached
            if value is None:
                if not waiting:
                    raise BadLine(f"flag `{spelling}` has no value")
                value = waiting.pop()
            if not flag.takes_value and value not in _TRUTHS:
                raise BadLine(f"flag `{spelling}` takes no value but `true` or `false`")
            given.setdefault(flag.name, []).append(value if flag.takes_value else _TRUTHS[value])
    return arguments, given


def _spellings(word: str, known: dict[str, Flag]) -> list[tuple[str, str | None]]:
    """Each flag in a word such as `--mode=push` or `-qnbr0`, with the value that the word gives it."""
    if word.startswith("--"):
        spelling, equals, value = word.partition("=")
        _check_known(spelling, known)
        return [(spelling, value if equals else None)]
    found: list[tuple[str, str | None]] = []
    for index in range(1, len(word)):
        spelling, rest = f"-{word[index]}", word[index + 1 :]
        _check_known(spelling, known)
        if len(rest) > 1 and rest.startswith("="):
            return [*found, (spelling, rest[1:])]
        if rest and known[spelling].takes_value:
            return [*found, (spelling, rest)]
        found.append((spelling, None))
    return found


def _check_known(spelling: str, known: dict[str, Flag]) -> None:
    if spelling in known:
        return
    names = [one for one in known if one.startswith("--")]
    own = [one for one in names if one not in flags_by_spelling("")]
    listed = f"its own flags are {series(own, most=len(own))}" if own else "it has only the global flags"
    nearest = did_you_mean(spelling, names) if spelling.startswith("--") else ""
    raise BadLine(f"it has no flag `{spelling}`", nearest or f"{listed}; an argument with a dash goes after `--`")


def check_count(command: Command, arguments: Sequence[str]) -> None:
    words = command.usage.split()
    if len(arguments) < sum(not word.startswith("[") for word in words):
        raise BadLine("an argument is missing")
    if len(arguments) > len(words) and "..." not in command.usage:
        raise BadLine("it has too many arguments")
