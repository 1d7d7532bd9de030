"""Simulates one `lxc` command line, and gives the requests that it would send to the server that lxauth reads."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.remotes import OtherServer
from lxauth.simulation.lxc.syntax import (
    SETTINGS_SLOT,
    BadLine,
    ParsedLine,
    check_argument_count,
    choices_hint,
    parse_line,
)
from lxauth.simulation.lxc.table import LXC_COMMANDS, command_tree
from lxauth.simulation.requirements import Obstacle
from lxauth.words.names import Names
from lxauth.words.placeholders import Extent, NotKnown, extent_of, has_unknown, sources_of

_BROKEN_CONFIG = (
    "`lxc`'s config.yml cannot be read, so its aliases and remotes are not known; `lxc remote list` says why"
)
_SLOTS_WITHOUT_NAMES = ("", "REMOTE:", "FILTER", "COMMAND")
"""The slots of a usage that take no name. The empty one is that of an argument too many."""
_SOUNDS_LIKE_FLAGS = re.compile(r"(?i)(?<![a-z])(opts?|options?|flags?|args?|params|extra)(?![a-z])").search


class SimulatedCommand(NamedTuple):
    """What one `lxc` command line would do: its requests, and all that lxauth is unsure of."""

    command: str = ""
    """The command's name, such as `profile set`. Empty if the line is not understood."""
    requests: tuple[Request, ...] = ()
    """The requests whose refusal makes the command fail, in order. Empty if it only touches the client.

    What an earlier request makes, such as the backup of `export`, has a name that starts with `PLACEHOLDER`.
    """
    main: int = -1
    """The index of the request that does the command's work, or -1 if there are no requests."""
    task: str = ""
    """The name of the everyday task that this line performs, such as `exec`. Empty if there is none."""
    doubt: str = ""
    """Why these requests may not be all, or why the line is not understood."""
    hint: str = ""
    """What to do about the doubt."""
    notes: tuple[str, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    """What stops `lxc` itself, such as a look-up that fails."""


def simulate_command(
    names: Names,
    words: Sequence[str],
    project: str | None,
    config: LxcConfig,
    has_input: bool = False,
    used_as_names: set[str] | None = None,
) -> SimulatedCommand:
    """Return the requests that `lxc` would send for these words, or else the reason why lxauth cannot tell.

    `words` come after `lxc`. If they name no project, `project` is used, or else `names.default_project`.
    `used_as_names` has the variables that a script's earlier commands used as names, and gets those of this one.
    Raises `NotKnown` if the requests depend on a value that the script does not show.
    """
    notes = [_BROKEN_CONFIG] if config.is_broken else []
    if used_as_names is None:
        used_as_names = set()
    try:
        expanded, alias = expand_alias(words, config.aliases)
        parsed = parse_line(command_tree(), expanded)
        _check_unknown_arguments(parsed, used_as_names)
        line = LxcLine(names, config, parsed, fallback_project=project, has_input=has_input)
        result = _run_handler(parsed, line)
    except BadLine as error:
        if error.words and has_unknown(error.words[-1]):
            wrong_word = error.words[-1]
            raise NotKnown("a flag" if wrong_word.startswith("-") else "the command", wrong_word) from None
        return SimulatedCommand(doubt=_why_not_understood(error, words), hint=error.hint, notes=tuple(notes))
    except OtherServer as error:
        doubt = f"the command is for remote `{error.remote}`, but lxauth is reading {config.source}"
        hint = (
            f"to ask `{error.remote}`, put `{error.remote}:` before the first argument, "
            "without `--demo`, `--snapshot` or `--remote`"
        )
        return SimulatedCommand(parsed.node.name, doubt=doubt, hint=hint, notes=tuple(notes))
    if alias:  # The note has only the command's name: the alias's other words may hold a secret.
        notes.append(f"`{alias}` is an alias of `lxc {result.command}` in your `lxc` config.yml")
    return result._replace(notes=tuple(dict.fromkeys([*notes, *result.notes])))


def _why_not_understood(error: BadLine, words: Sequence[str]) -> str:
    """Return the doubt for a line that `lxc` would refuse. It names any unknown values that may be the cause."""
    doubt = f"lxauth does not know what this command needs: {error.reason}"
    text = " ".join(words)
    if not error.words and has_unknown(text):
        doubt += f", as far as it can tell without `{'` and `'.join(sources_of(text))}`"
    return doubt


def _check_unknown_arguments(line: ParsedLine, used_as_names: set[str]) -> None:
    """Raise `NotKnown` if an argument that the script does not show may hold flags, such as `--project`.

    An unquoted variable may hold any number of words. It counts as a name if it alone fills a slot that takes one, or
    if an earlier command could only have meant it so. The variables that this command shows to be names are added to
    `used_as_names`. An unquoted one with a name such as `LXC_ARGS` never counts as a name.
    """
    if not has_unknown("".join(line.arguments)):
        return
    slots = line.slots
    usage = line.node.command.usage if line.node.command else ""
    required_slots = [word.rstrip(".") for word in usage.split()]  # An optional one keeps its brackets.
    for index, (word, slot) in enumerate(zip(line.arguments, slots, strict=True)):
        extent = extent_of(word)
        is_after_dashes = index >= line.arguments_before_dashes
        if extent is None or (is_after_dashes and slot == "COMMAND"):
            continue
        if extent is Extent.LIST:
            raise NotKnown("a list of arguments", word)
        is_key_or_value = slot == SETTINGS_SLOT and slots.count(slot) == 2
        fills_name_slot = slot not in _SLOTS_WITHOUT_NAMES and (slots.count(slot) == 1 or is_key_or_value)
        may_split = extent is Extent.UNQUOTED and not is_after_dashes
        if may_split:
            is_name = fills_name_slot or used_as_names.issuperset(sources_of(word))
            if not is_name or _SOUNDS_LIKE_FLAGS(word):
                raise NotKnown("an argument that may hold flags", word)
        if fills_name_slot and (not may_split or slot in required_slots):
            used_as_names.update(sources_of(word))


def _run_handler(parsed: ParsedLine, line: LxcLine) -> SimulatedCommand:
    """Run the command's handler on the line, and return what it has recorded. `--help` and `--version` send nothing."""
    if line.is_on("help"):
        return SimulatedCommand("help")
    command = LXC_COMMANDS.get(parsed.node.name)
    if command is None:
        if line.is_on("version") and not parsed.node.name:
            return SimulatedCommand("version")
        raise BadLine("the command is incomplete", choices_hint(parsed.node))
    try:
        check_argument_count(command, parsed.arguments)
        command.handler(line)
    except BadLine as error:
        raise BadLine(error.reason, error.hint or command.usage_hint) from None
    return SimulatedCommand(
        command=command.name,
        requests=tuple(line.requests),
        main=_main_request_index(line),
        task=line.task,
        doubt=line.doubt,
        hint=line.hint,
        notes=tuple(line.notes),
        obstacles=tuple(line.obstacles),
    )


def _main_request_index(line: LxcLine) -> int:
    """Return the index of the request marked as main, else of the first write, else 0. With no requests it is -1."""
    if line.main is not None:
        return line.main
    for index, request in enumerate(line.requests):
        if request.method != "GET":
            return index
    return 0 if line.requests else -1
