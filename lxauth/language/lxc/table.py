"""Every `lxc` command. A new one is a row in one file of `commands/`."""

from __future__ import annotations

from functools import cache

from lxauth.language.lxc.commands import (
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
from lxauth.language.lxc.syntax import Branch, tree_of

_INSTANCES = (instances, creating, copying, files, config)
_OTHERS = (images, profiles, projects, networks, storage, volumes, cluster, auth, server, client_only)
COMMANDS = {command.name: command for module in (*_INSTANCES, *_OTHERS) for command in module.COMMANDS}


def command_names() -> list[str]:
    """Such as `profile set`, without aliases."""
    return sorted(COMMANDS)


@cache
def command_tree() -> Branch:
    return tree_of(COMMANDS.values())
