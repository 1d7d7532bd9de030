"""Finds the servers that a script's commands go to, without reading any."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from lxauth.errors import Unsupported
from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.syntax import BadLine, check_count, parse_line
from lxauth.simulation.lxc.table import command_tree
from lxauth.simulation.shell.calls import LxcCall
from lxauth.simulation.shell.script import Script
from lxauth.words.names import Names
from lxauth.words.placeholders import NotKnown


class _Connected(Exception):
    def __init__(self, remotes: list[str]) -> None:
        self.remotes = remotes


class _LineUntilConnected(LxcLine):
    """Stops a command where it first turns to a server, since all that follows needs that server's facts."""

    def connect_all(self, words: Sequence[str]) -> NoReturn:
        raise _Connected(self.remotes_of(words))


def named_server(script: Script, config: LxcConfig, no_names: Names) -> str | None:
    """Return the configured remote that all the commands go to, unless that is the default one.

    `no_names` are those of a server that holds nothing.
    """
    named = None
    for call in script.trace(config).calls:
        for remote in _remotes_of(call, config.changed_by(call.changes), no_names):
            named = named or remote
            settings = config.remote(remote)
            if not settings.address or settings.serves_images:
                return None
            if config.is_one_server(remote, config.default_remote) or not config.is_one_server(remote, named):
                return None
    return named


def keeps_servers_apart(script: Script, config: LxcConfig, names: Names) -> bool:
    """Return whether lxauth reads another server than the default remote, and some command names that server."""
    fingerprint = names.state.server.fingerprint
    if config.is_asked(config.default_remote, fingerprint):
        return False
    calls = script.trace(config).calls
    remotes = (remote for call in calls for remote in _remotes_of(call, config.changed_by(call.changes), names))
    return any(config.is_asked(remote, fingerprint) for remote in remotes)


def _remotes_of(call: LxcCall, config: LxcConfig, names: Names) -> list[str]:
    """Return the remotes of one command: none if it stays in the client, or is not understood."""
    try:
        parsed = parse_line(command_tree(), expand_alias(call.words, config.aliases)[0])
        line = _LineUntilConnected(names, config, list(parsed.arguments), parsed.flags, None, False)
        if (command := parsed.branch.command) and not line.is_on("help"):
            check_count(command, parsed.arguments)
            command.send(line)
    except _Connected as connected:
        return connected.remotes
    except (BadLine, NotKnown, Unsupported):
        return []
    return []
