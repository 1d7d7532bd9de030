"""Takes an `lxc` command line apart into the command, its arguments and its flags, as `lxc` does."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

from lxauth.text.spelling import HIDDEN, did_you_mean, series, without_credentials
from lxauth.words.placeholders import PLACEHOLDER

if TYPE_CHECKING:
    from lxauth.simulation.lxc.line import LxcLine

GLOBAL_FLAGS = "project= debug force-local help,h quiet,q sub-commands verbose,v version"
SETTINGS = "KEY=VALUE"
"""The place in a usage that takes settings."""
Flags = dict[str, list[str]]
"""Each value that a flag was given, by its long name. That of a switch is `true` or `false`."""

_TRUTHS = {
    **dict.fromkeys(("1", "t", "T", "true", "TRUE", "True"), "true"),
    **dict.fromkeys(("0", "f", "F", "false", "FALSE", "False"), "false"),
}


class BadLine(Exception):
    """`lxc` would refuse the line, or would not be the one to run it."""

    def __init__(self, reason: str, hint: str = "", words: Sequence[str] = ()) -> None:
        self.reason = reason
        self.hint = hint
        self.words = tuple(words)
        """Of a line that does not parse: the command as far as it is known, and then the word that is wrong."""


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


@dataclass(eq=False)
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


class LinePart(NamedTuple):
    """An argument, or one flag's value."""

    index_in_line: int
    """Of the word that ends with the value."""
    flag: Flag | None
    value: str


@dataclass
class ParsedLine:
    branch: CommandNode
    parts: list[LinePart]
    arguments: list[str]
    flags: Flags
    arguments_before_dashes: int

    def value(self, flag: str) -> str:
        return self.flags.get(flag, [""])[-1]

    @cached_property
    def slots(self) -> list[str]:
        """Return the place in the usage that each argument fills, such as `INSTANCE`. Empty for one too many."""
        usage = self.branch.command.usage.split() if self.branch.command else []
        spare = len(self.arguments) - sum(not word.startswith("[") for word in usage)
        slots: list[str] = []
        for word, following in zip(usage, [*usage[1:], ""], strict=False):
            name, is_optional = word.strip("[]."), word.startswith("[")
            if is_optional and (spare <= 0 or not _fills(name, following, self.arguments[len(slots)])):
                continue
            count = 1 - is_optional + (max(spare, 0) if "..." in word else is_optional)
            spare -= count - 1 + is_optional
            slots += [name] * count
        return [*slots, *[""] * len(self.arguments)][: len(self.arguments)]


def _fills(slot: str, following: str, argument: str) -> bool:
    """Return whether the argument goes in this optional place, or passes on to the following one."""
    if slot == "REMOTE:" and following:
        return ":" in argument and "=" not in argument
    if SETTINGS in following:  # A first word with a dot is a key of the server.
        return "=" not in argument and not (slot == "INSTANCE" and "." in argument.split(":", 1)[-1])
    return True


def parse_line(root: CommandNode, words: Sequence[str]) -> ParsedLine:
    """Take apart the words after `lxc`. The result is shared, and must not be changed."""
    return _parsed_line(root, tuple(words))


@lru_cache(maxsize=16)  # A command is taken apart to be judged, and again to be repeated.
def _parsed_line(root: CommandNode, words: tuple[str, ...]) -> ParsedLine:
    branch, indexes = _find_branch(root, words)
    known = flags_by_spelling(branch.command.flags if branch.command else "all")
    try:
        parts, before_dashes = _split_flags(words, indexes, known)
    except BadLine as fault:
        raise BadLine(fault.reason, fault.hint, [*branch.name.split(), *fault.words]) from None
    flags: Flags = {}
    for _, flag, value in parts:
        if flag:
            flags.setdefault(flag.name, []).append(value)
    arguments = [part.value for part in parts if part.flag is None]
    return ParsedLine(branch, parts, arguments, flags, before_dashes)


def _find_branch(root: CommandNode, words: Sequence[str]) -> tuple[CommandNode, list[int]]:
    """Return the command or group that the words name, and the indexes of the other words."""
    branch, indexes = root, list(range(len(words)))
    while branch.children and (position := _first_argument([words[index] for index in indexes])) is not None:
        word = words[indexes.pop(position)]
        if word not in branch.children:
            typed = [*branch.name.split(), without_credentials(word.partition("=")[0])]
            raise BadLine(f"there is no command `lxc {' '.join(typed)}`", _hint(root, branch, word), typed)
        branch = branch.children[word]
    return branch, indexes


def _first_argument(words: Sequence[str]) -> int | None:
    """Before the command is known, any flag but a global switch is taken to have a value."""
    known = flags_by_spelling("")
    is_value = False
    for index, word in enumerate(words):
        if is_value:
            is_value = False
        elif word == "--":
            break
        elif word.startswith("-"):
            is_switch = word in known and not known[word].takes_value
            is_value = "=" not in word and not is_switch and (word.startswith("--") or len(word) == 2)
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


def _split_flags(words: Sequence[str], indexes: list[int], known: dict[str, Flag]) -> tuple[list[LinePart], int]:
    """Return the parts in the words at these indexes, and the number of arguments before any `--`."""
    parts: list[LinePart] = []
    waiting = indexes[::-1]
    while waiting and words[index := waiting.pop()] != "--":
        word = words[index]
        if not word.startswith("-") or word == "-":
            parts.append(LinePart(index, None, word))
            continue
        for spelling, attached in _spellings(word, known):
            flag = known[spelling]
            value = flag.implied if attached is None else attached
            if value is None:
                if not waiting:
                    raise BadLine(f"flag `{spelling}` has no value", words=[spelling])
                index = waiting.pop()
                value = words[index]
            if not flag.takes_value and value not in _TRUTHS:
                raise BadLine(f"flag `{spelling}` takes no value but `true` or `false`", words=[f"{spelling}={HIDDEN}"])
            parts.append(LinePart(index, flag, value if flag.takes_value else _TRUTHS[value]))
    before_dashes = sum(part.flag is None for part in parts)
    return [*parts, *(LinePart(index, None, words[index]) for index in reversed(waiting))], before_dashes


def _spellings(word: str, known: dict[str, Flag]) -> list[tuple[str, str | None]]:
    """Each flag in a word such as `--mode=push` or `-qnbr0`, with the value that the word gives it."""
    if word.startswith("--"):
        spelling, equals, value = word.partition("=")
        _check_known(spelling, known)
        return [(spelling, value if equals else None)]
    found: list[tuple[str, str | None]] = []
    for index in range(1, len(word)):
        if word[index] == PLACEHOLDER:
            raise BadLine("a flag is not known", words=[word])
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
    hint = nearest or f"{listed}; an argument with a dash goes after `--`"
    raise BadLine(f"it has no flag `{spelling}`", hint, [spelling])


def check_count(command: Command, arguments: Sequence[str]) -> None:
    words = command.usage.split()
    if len(arguments) < sum(not word.startswith("[") for word in words):
        raise BadLine("an argument is missing")
    if len(arguments) > len(words) and "..." not in command.usage:
        raise BadLine("it has too many arguments")
