"""Finds the servers that a script's commands go to, without reading any."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.errors import Unsupported
from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import LxcConfig
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.remotes import ConnectionReached
from lxauth.simulation.lxc.syntax import BadLine, check_argument_count, parse_line
from lxauth.simulation.lxc.table import LXC_COMMANDS, command_tree
from lxauth.simulation.shell.calls import LxcCall
from lxauth.simulation.shell.script import Script
from lxauth.words.names import Names
from lxauth.words.placeholders import NotKnown


def named_server(script: Script, config: LxcConfig, no_names: Names) -> str | None:
    """Return the configured remote that all of a script's commands go to, or None if there is no single one.

    It is also None if that is the default remote. `no_names` are the names of a server that holds nothing.
    """
    first_remote = None
    for remote in _remotes_of_script(script, config, no_names):
        first_remote = first_remote or remote
        settings = config.remote(remote)
        if not settings.address or settings.serves_images:
            return None
        if config.is_same_server(remote, config.default_remote) or not config.is_same_server(remote, first_remote):
            return None
    return first_remote


def keeps_servers_apart(script: Script, config: LxcConfig, names: Names) -> bool:
    """Return whether lxauth reads another server than the default remote, and some command names that server."""
    fingerprint = names.state.server.fingerprint
    if config.is_this_server(config.default_remote, fingerprint):
        return False
    return any(config.is_this_server(remote, fingerprint) for remote in _remotes_of_script(script, config, names))


def _remotes_of_script(script: Script, config: LxcConfig, names: Names) -> Iterator[str]:
    """Yield the remotes that the script's `lxc` commands go to, in order and with repeats."""
    for call in script.trace(config).calls:
        yield from _remotes_of_call(call, config.changed_by(call.changes), names)


def _remotes_of_call(call: LxcCall, config: LxcConfig, names: Names) -> list[str]:
    """Return the remotes that one command first connects to: none if it stays in the client, or is not understood."""
    try:
        words, _ = expand_alias(call.words, config.aliases)
        parsed = parse_line(command_tree(), words)
        # All that follows the first connection needs that server's facts.
        line = LxcLine(names, config, parsed, stops_at_connection=True)
        command = LXC_COMMANDS.get(parsed.node.name)
        if command and not line.is_on("help"):
            check_argument_count(command, parsed.arguments)
            command.handler(line)
    except ConnectionReached as reached:
        return reached.remotes
    except (BadLine, NotKnown, Unsupported):
        return []
    return []
