"""Every `lxc` command. A new one is a row in one file of `commands/`."""

from __future__ import annotations

from functools import cache

from lxauth.simulation.lxc.commands import (
    auth,
    block_tracking,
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
from lxauth.simulation.lxc.syntax import CommandNode, tree_of

_INSTANCES = (instances, creating, copying, files, config, block_tracking)
_OTHERS = (images, profiles, projects, networks, storage, volumes, cluster, auth, server, client_only)
LXC_COMMANDS = {command.name: command for module in (*_INSTANCES, *_OTHERS) for command in module.ROWS}


def command_names() -> list[str]:
    """Such as `profile set`, without aliases."""
    return sorted(LXC_COMMANDS)


@cache
def command_tree() -> CommandNode:
    return tree_of(LXC_COMMANDS.values())
