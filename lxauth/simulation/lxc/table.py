"""Every `lxc` command. A new one is a row in one file of `commands/`."""

from __future__ import annotations

from functools import cache

from lxauth.simulation.lxc.commands import (
    auth,
    client_only,
    cluster,
    config,
    copying,
    creating,
    files,
    images,
    instances,
    networks,
    profiles,
    projects,
    server,
    storage,
    volumes,
)
from lxauth.simulation.lxc.syntax import CommandNode, build_tree

_INSTANCES = (instances, creating, copying, files, config)
_OTHERS = (images, profiles, projects, networks, storage, volumes, cluster, auth, server, client_only)
LXC_COMMANDS = {command.name: command for module in (*_INSTANCES, *_OTHERS) for command in module.ROWS}
"""Every command, by its name without aliases, such as `profile set`."""


def command_names() -> list[str]:
    """Return the sorted names of all commands, such as `profile set`, without their aliases."""
    return sorted(LXC_COMMANDS)


@cache
def command_tree() -> CommandNode:
    """Return the root of the tree in which the parser looks commands up. It is built once."""
    return build_tree(LXC_COMMANDS.values())
