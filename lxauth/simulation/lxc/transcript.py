"""What one `lxc` command line would send to this server."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from lxauth.simulation.api.request import Request
from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.line import LxcLine, OtherServer
from lxauth.simulation.lxc.syntax import SETTINGS, BadLine, ParsedLine, check_count, choices_hint, parse_line
from lxauth.simulation.lxc.table import command_tree
from lxauth.simulation.requirements import Obstacle
from lxauth.words.names import Names
from lxauth.words.placeholders import Extent, NotKnown, extent_of, has_unknown, sources_of

# MERGED (unknowns): Decides whether a command's unknown arguments can be taken for names.

_NO_NAMES = ("", "REMOTE:", "FILTER", "COMMAND")
"""The places in a usage that take no name. The first is beyond its end."""
_IS_FOR_FLAGS = re.compile(r"(?i)(?<![a-z])(opts?|options?|flags?|args?|params|extra)(?![a-z])").search


def require_names(line: ParsedLine, used_as_names: set[str]) -> None:
    """Raise `NotKnown` if an unknown argument may hold flags, such as `--project`.

    An unquoted variable may hold any number of words. It is a name if it alone fills a place that takes one, or if an
    earlier command could only have meant it so. The variables that this command shows to be names are added to
    `used_as_names`. One that is called such as `LXC_ARGS` is never taken for a name.
    """
    if not has_unknown("".join(line.arguments)):
        return
    slots = line.slots
    required = [word.rstrip(".") for word in line.branch.command.usage.split()] if line.branch.command else []
    for index, (word, slot) in enumerate(zip(line.arguments, slots, strict=True)):
        extent = extent_of(word)
        is_after_dashes = index >= line.arguments_before_dashes
        if extent is None or (is_after_dashes and slot == "COMMAND"):
            continue
        is_value = slot == SETTINGS and slots.count(slot) == 2
        if extent is Extent.LIST:
            raise NotKnown("a list of arguments", word)
        may_split = extent is Extent.UNQUOTED and not is_after_dashes
        is_alone = slot not in _NO_NAMES and (slots.count(slot) == 1 or is_value)
        if may_split and (_IS_FOR_FLAGS(word) or not (is_alone or used_as_names.issuperset(sources_of(word)))):
            raise NotKnown("an argument that may hold flags", word)
        if is_alone and (not may_split or slot in required):
            used_as_names.update(sources_of(word))


_BROKEN = "`lxc`'s config.yml cannot be read, so its aliases and remotes are not known; `lxc remote list` says why"


class Transcript(NamedTuple):
    command: str = ""
    """Such as `profile set`. Empty if the line is not understood."""
    requests: tuple[Request, ...] = ()
    """In order, each whose refusal makes the command fail. None for a command that only touches the client.
    What an earlier request makes, such as the backup of `export`, has a name that starts with `PLACEHOLDER`."""
    main: int = -1
    """The index of the request that does the command's work."""
    task: str = ""
    """The task of which this line is a case."""
    doubt: str = ""
    """Why these requests may not be all, or why the line is not understood."""
    hint: str = ""
    """What to do about the doubt."""
    notes: tuple[str, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    """What stops `lxc` itself, such as a look-up that fails."""


def transcript_of(
    names: Names,
    words: Sequence[str],
    project: str | None,
    config: LxcConfig,
    has_input: bool = False,
    used_as_names: set[str] | None = None,
) -> Transcript:
    """`words` come after `lxc`. `project` stands in where they name none, and `names.default_project` for that.

    Raises `NotKnown` if the requests turn on a script's unknown value. `used_as_names` is for `require_names`.
    """
    notes = [_BROKEN] if config.is_broken else []
    try:
        expanded, alias = expand_alias(words, config.aliases)
        parsed = parse_line(command_tree(), expanded)
        require_names(parsed, set() if used_as_names is None else used_as_names)
        transcript = _run(parsed, LxcLine(names, config, list(parsed.arguments), parsed.flags, project, has_input))
    except BadLine as error:
        if error.words and has_unknown(word := error.words[-1]):
            raise NotKnown("a flag" if word.startswith("-") else "the command", word) from None
        doubt = f"lxauth does not know what this command needs: {error.reason}"
        if not error.words and has_unknown(line := " ".join(words)):
            doubt += f", as far as it can tell without `{'` and `'.join(sources_of(line))}`"
        return Transcript(doubt=doubt, hint=error.hint, notes=tuple(notes))
    except OtherServer as other:
        doubt = f"the command is for remote `{other.remote}`, and the facts come from {config.source}"
        hint = f"to ask `{other.remote}`, put `{other.remote}:` before the first argument, and give no other source"
        return Transcript(parsed.branch.name, doubt=doubt, hint=hint, notes=tuple(notes))
    if alias:  # Its other words may hold a secret.
        notes.append(f"`{alias}` is an alias of `lxc {transcript.command}` in the config.yml at hand")
    return transcript._replace(notes=tuple(dict.fromkeys([*notes, *transcript.notes])))


def _run(parsed: ParsedLine, line: LxcLine) -> Transcript:
    branch, command = parsed.branch, parsed.branch.command
    if line.is_on("help"):
        return Transcript("help")
    if command is None:
        if line.is_on("version") and not branch.name:
            return Transcript("version")
        raise BadLine("the command is incomplete", choices_hint(branch))
    try:
        check_count(command, parsed.arguments)
        command.send(line)
    except BadLine as error:
        raise BadLine(error.reason, error.hint or command.usage_hint) from None
    sent = Transcript(command.name, tuple(line.requests), _main(line), line.task, line.doubt, line.hint)
    return sent._replace(notes=tuple(line.notes), obstacles=tuple(line.obstacles))


def _main(line: LxcLine) -> int:
    if line.main is not None:
        return line.main
    writes = (index for index, request in enumerate(line.requests) if request.method != "GET")
    return next(writes, 0 if line.requests else -1)
