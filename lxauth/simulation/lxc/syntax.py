"""Takes an `lxc` command line apart into the command, its arguments and its flags, as `lxc` does."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, Protocol

from lxauth.text.spelling import HIDDEN, did_you_mean, quoted_list, without_credentials
from lxauth.words.placeholders import PLACEHOLDER

GLOBAL_FLAGS = "project= debug force-local help,h quiet,q sub-commands verbose,v version"
SETTINGS_SLOT = "KEY=VALUE"
"""The slot in a usage that takes settings."""
Flags = dict[str, list[str]]
"""Every value of each flag on a line, by the flag's long name. A boolean flag's value is `true` or `false`."""

_BOOLEANS = {
    **dict.fromkeys(("1", "t", "T", "true", "TRUE", "True"), "true"),
    **dict.fromkeys(("0", "f", "F", "false", "FALSE", "False"), "false"),
}


class BadLine(Exception):
    """`lxc` would refuse the line, or would not be the one to run it."""

    def __init__(self, reason: str, hint: str = "", words: Sequence[str] = ()) -> None:
        self.reason = reason
        self.hint = hint
        self.words = tuple(words)
        """For a line that does not parse: the command as far as it is known, and then the word that is wrong."""


class Flag(NamedTuple):
    """A flag that a command accepts, under its long name."""

    name: str
    takes_value: bool
    implied: str | None
    """Its value when it stands alone. None if it takes the next word."""


class CommandSyntax(Protocol):
    """What the parser needs to know of a command. `line.Command` describes the notation of each part."""

    @property
    def spelling(self) -> str:
        """The command's words, each with its aliases."""

    @property
    def usage(self) -> str:
        """The names of the command's arguments."""

    @property
    def flags(self) -> str:
        """The command's own flags."""


@dataclass(eq=False)
class CommandNode:
    """A node in the tree of commands: a command such as `profile set`, or a group such as `profile`."""

    name: str = ""
    command: CommandSyntax | None = None
    children: dict[str, CommandNode] = field(default_factory=dict)
    """The nodes below it, by each word or alias that leads there."""


def build_tree(commands: Iterable[CommandSyntax]) -> CommandNode:
    """Arrange the commands in a tree by their words, and return its root."""
    root = CommandNode()
    for command in commands:
        node = root
        for word in command.spelling.split():
            name, *aliases = word.split("|")
            child = node.children.setdefault(name, CommandNode(f"{node.name} {name}".strip()))
            node.children |= dict.fromkeys(aliases, child)
            node = child
        node.command = command
    return root


@cache
def flags_by_spelling(flags: str) -> dict[str, Flag]:
    """Return a command's own flags and the global ones, by each way to type them, such as `--force` and `-f`."""
    known_flags = {}
    for word in f"{GLOBAL_FLAGS} {flags}".split():
        spellings, takes_value, is_value_optional = word.partition("=")
        name, _, letter = spellings.partition(",")
        if takes_value:
            flag = Flag(name, takes_value=True, implied=name if is_value_optional else None)
        else:
            flag = Flag(name, takes_value=False, implied="true")
        known_flags[f"--{name}"] = flag
        if letter:
            known_flags[f"-{letter}"] = flag
    return known_flags


class LinePart(NamedTuple):
    """An argument, or one flag's value."""

    index_in_line: int
    """The index of the word that ends with the value."""
    flag: Flag | None
    """The flag whose value this is. None for an argument."""
    value: str


@dataclass
class ParsedLine:
    """A command line, taken apart. It is shared between callers, and must not be changed."""

    node: CommandNode
    """The command that the line names, or the group at which its words end."""
    parts: list[LinePart]
    """The arguments and the flags' values, in the order typed."""
    arguments: list[str]
    flags: Flags
    arguments_before_dashes: int
    """How many of the arguments come before any `--`."""

    def value(self, flag: str) -> str:
        """Return the flag's last value, or "" if the flag is left out."""
        return self.flags.get(flag, [""])[-1]

    @cached_property
    def slots(self) -> list[str]:
        """The word of the usage that each argument fills, such as `INSTANCE`. It is "" for an argument too many."""
        usage = self.node.command.usage.split() if self.node.command else []
        spare = len(self.arguments) - _count_required(usage)
        slots: list[str] = []
        for word, next_word in zip(usage, [*usage[1:], ""], strict=False):
            slot = word.strip("[].")
            if word.startswith("["):
                if spare <= 0 or not _fills_optional_slot(slot, next_word, self.arguments[len(slots)]):
                    continue
                spare -= 1
            slots.append(slot)
            if "..." in word and spare > 0:
                slots += [slot] * spare
                spare = 0
        slots += [""] * (len(self.arguments) - len(slots))
        return slots[: len(self.arguments)]


def _count_required(usage: Sequence[str]) -> int:
    """Return how many words of a usage are not in square brackets, and so must have an argument."""
    return sum(not word.startswith("[") for word in usage)


def _fills_optional_slot(slot: str, next_slot: str, argument: str) -> bool:
    """Return whether the argument belongs in this optional slot of a usage, and not in the next slot."""
    if slot == "REMOTE:" and next_slot:
        return ":" in argument and "=" not in argument
    if SETTINGS_SLOT in next_slot:
        is_server_key = slot == "INSTANCE" and "." in argument.split(":", 1)[-1]
        return "=" not in argument and not is_server_key
    return True


def parse_line(root: CommandNode, words: Sequence[str]) -> ParsedLine:
    """Split the words after `lxc` into the command, its arguments and its flags.

    Raises `BadLine` for an unknown command or a faulty flag. The result is shared, and must not be changed.
    """
    return _parse_cached(root, tuple(words))


@lru_cache(maxsize=16)  # A command is taken apart to be judged, and again to be repeated.
def _parse_cached(root: CommandNode, words: tuple[str, ...]) -> ParsedLine:
    """Do the work of `parse_line`, and remember the latest results."""
    node, indexes = _find_node(root, words)
    known_flags = flags_by_spelling(node.command.flags if node.command else "all")
    try:
        parts, before_dashes = _split_flags(words, indexes, known_flags)
    except BadLine as fault:
        raise BadLine(fault.reason, fault.hint, [*node.name.split(), *fault.words]) from None
    flags: Flags = {}
    for _, flag, value in parts:
        if flag:
            flags.setdefault(flag.name, []).append(value)
    arguments = [part.value for part in parts if part.flag is None]
    return ParsedLine(node, parts, arguments, flags, before_dashes)


def _find_node(root: CommandNode, words: Sequence[str]) -> tuple[CommandNode, list[int]]:
    """Return the command or group that the words name, and the indexes of the other words."""
    node = root
    indexes = list(range(len(words)))
    while node.children:
        position = _first_argument_index([words[index] for index in indexes])
        if position is None:
            break
        word = words[indexes.pop(position)]
        if word not in node.children:
            typed = [*node.name.split(), without_credentials(word.partition("=")[0])]
            hint = _unknown_command_hint(root, node, word)
            raise BadLine(f"there is no command `lxc {' '.join(typed)}`", hint, typed)
        node = node.children[word]
    return node, indexes


def _first_argument_index(words: Sequence[str]) -> int | None:
    """Return the index of the first word that is neither a flag nor a flag's value, or None if none comes before `--`.

    The command is not known yet, so every flag but a global boolean one is taken to have a value.
    """
    global_flags = flags_by_spelling("")
    is_value = False
    for index, word in enumerate(words):
        if is_value:
            is_value = False
        elif word == "--":
            break
        elif word.startswith("-"):
            is_boolean = word in global_flags and not global_flags[word].takes_value
            is_value = "=" not in word and not is_boolean and (word.startswith("--") or len(word) == 2)
        elif word:
            return index
    return None


def _unknown_command_hint(root: CommandNode, node: CommandNode, word: str) -> str:
    """Return the hint for a word that names no command below this node: the nearest one, or what else to try."""
    nearest = did_you_mean(word, node.children)
    if node is not root:
        return nearest or choices_hint(node)
    alias_hint = "if it is an alias of theirs, ask about the command that `lxc alias list` shows for it"
    return f"{nearest} Or, {alias_hint}" if nearest else alias_hint


def choices_hint(node: CommandNode) -> str:
    """Return the hint that lists the words which may follow a group, such as `lxc profile`."""
    words = sorted({child.name.rpartition(" ")[2] for child in node.children.values()})
    group = f"lxc {node.name}".strip()
    return f"`{group}` is followed by {quoted_list(words, 'or', most=len(words))}"


def _split_flags(words: Sequence[str], indexes: list[int], known_flags: dict[str, Flag]) -> tuple[list[LinePart], int]:
    """Return the arguments and flag values in the words at these indexes, and how many arguments precede any `--`."""
    parts: list[LinePart] = []
    waiting = indexes[::-1]
    while waiting:
        index = waiting.pop()
        word = words[index]
        if word == "--":
            break
        if not word.startswith("-") or word == "-":
            parts.append(LinePart(index, None, word))
            continue
        for spelling, attached in _flags_in_word(word, known_flags):
            flag = known_flags[spelling]
            value = flag.implied if attached is None else attached
            if value is None:
                if not waiting:
                    raise BadLine(f"flag `{spelling}` has no value", words=[spelling])
                index = waiting.pop()
                value = words[index]
            if not flag.takes_value and value not in _BOOLEANS:
                raise BadLine(f"flag `{spelling}` takes no value but `true` or `false`", words=[f"{spelling}={HIDDEN}"])
            parts.append(LinePart(index, flag, value if flag.takes_value else _BOOLEANS[value]))
    before_dashes = sum(part.flag is None for part in parts)
    parts += [LinePart(index, None, words[index]) for index in reversed(waiting)]
    return parts, before_dashes


def _flags_in_word(word: str, known_flags: dict[str, Flag]) -> list[tuple[str, str | None]]:
    """Return each flag in a word such as `--mode=push` or `-qnbr0`, with its value if the word has that too."""
    if word.startswith("--"):
        spelling, equals, value = word.partition("=")
        _check_flag_exists(spelling, known_flags)
        return [(spelling, value if equals else None)]
    flags: list[tuple[str, str | None]] = []
    for index in range(1, len(word)):
        if word[index] == PLACEHOLDER:
            raise BadLine("a flag is not known", words=[word])
        spelling, tail = f"-{word[index]}", word[index + 1 :]
        _check_flag_exists(spelling, known_flags)
        if len(tail) > 1 and tail.startswith("="):
            return [*flags, (spelling, tail[1:])]
        if tail and known_flags[spelling].takes_value:
            return [*flags, (spelling, tail)]
        flags.append((spelling, None))
    return flags


def _check_flag_exists(spelling: str, known_flags: dict[str, Flag]) -> None:
    """Raise `BadLine` if the command has no such flag. The hint has the nearest flag, or else a list of them."""
    if spelling in known_flags:
        return
    long_flags = [flag for flag in known_flags if flag.startswith("--")]
    own_flags = [flag for flag in long_flags if flag not in flags_by_spelling("")]
    if own_flags:
        listed = f"its own flags are {quoted_list(own_flags, most=len(own_flags))}"
    else:
        listed = "it has only the global flags"
    nearest = did_you_mean(spelling, long_flags) if spelling.startswith("--") else ""
    hint = nearest or f"{listed}; an argument with a dash goes after `--`"
    raise BadLine(f"it has no flag `{spelling}`", hint, [spelling])


def check_argument_count(command: CommandSyntax, arguments: Sequence[str]) -> None:
    """Raise `BadLine` if there are fewer or more arguments than the command's usage allows."""
    usage = command.usage.split()
    if len(arguments) < _count_required(usage):
        raise BadLine("an argument is missing")
    if len(arguments) > len(usage) and "..." not in command.usage:
        raise BadLine("it has too many arguments")
