"""What one `lxc` command line would send to this server."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lxauth.language.api.request import Request
from lxauth.language.lxc.aliases import expand_alias
from lxauth.language.lxc.config import LxcConfig
from lxauth.language.lxc.line import LxcLine, OtherServer
from lxauth.language.lxc.syntax import BadLine, ParsedLine, check_count, choices_hint, parse_line
from lxauth.language.lxc.table import command_tree
from lxauth.language.lxc.unknowns import require_names
from lxauth.language.names import Names
from lxauth.language.placeholders import NotKnown, has_unknown, sources_of
from lxauth.language.requirements import Obstacle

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
