"""Follows the commands that change `lxc`'s own configuration for the rest of a script, such as `project switch`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from lxauth.simulation.lxc.aliases import expand_alias
from lxauth.simulation.lxc.config import ConfigChanges, LxcConfig, LxcRemote
from lxauth.simulation.lxc.syntax import BadLine, parse_line
from lxauth.simulation.lxc.table import command_tree
from lxauth.words.phrase import split_remote

T = TypeVar("T")
_VERBS = frozenset({"switch", "set-default", "add"})
"""A command with none of these words changes nothing that is followed here, and need not be parsed."""


def changes_after(changes: ConfigChanges, words: Sequence[str], config: LxcConfig) -> ConfigChanges:
    """Return `changes` plus any project switch, remote switch, new remote or new alias that this command makes.

    `config` is the configuration before the script.
    """
    config = config.changed_by(changes)
    try:
        words, _ = expand_alias(words, config.aliases)
        if _VERBS.isdisjoint(words):
            return changes
        line = parse_line(command_tree(), words)
    except BadLine:
        return changes
    if line.value("help") == "true":
        return changes
    match line.node.name, line.arguments:
        case "project switch", [word]:
            remote, project = split_remote(word)
            projects = _with_entry(changes.projects, remote or config.default_remote, project)
            return changes._replace(projects=projects)
        case "remote switch", [remote]:
            return changes._replace(default_remote=remote)
        case "remote add", [name, *_]:
            serves_images = line.value("public") == "true" or line.value("protocol") == "simplestreams"
            added = LxcRemote(project=line.value("project") or "default", serves_images=serves_images)
            return changes._replace(remotes=_with_entry(changes.remotes, name, added))
        case "alias add", [alias, command]:
            return changes._replace(aliases=_with_entry(changes.aliases, alias, command))
    return changes


def _with_entry(pairs: tuple[tuple[str, T], ...], key: str, value: T) -> tuple[tuple[str, T], ...]:
    """Return the sorted key-value pairs with this key set to this value."""
    return tuple(sorted({**dict(pairs), key: value}.items()))
