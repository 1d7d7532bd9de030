"""The changes that `diff` can find and that lxauth never makes itself."""

from __future__ import annotations

from dataclasses import dataclass

from lxauth.state.changes import Change
from lxauth.state.entity import Entity


@dataclass(frozen=True)
class Renamed(Change):
    """An entity has a new name, project or pool, and keeps its grants."""

    action, wording = "renamed", "{was} was renamed or moved, and keeps its grants as {entity}"
    was: Entity
    entity: Entity


@dataclass(frozen=True)
class Recreated(Change):
    """An entity was deleted and made again under the same name, which dropped the grants on it."""

    action, wording = "recreated", "{entity} was deleted and re-created, which drops the grants on it"
    entity: Entity
    commands: tuple[str, ...]
    """The commands that restore the grants."""


@dataclass(frozen=True)
class Deleted(Change):
    """An entity that had grants on it is gone."""

    action, wording = "deleted", "{entity} is gone, and the grants on it too"
    entity: Entity


@dataclass(frozen=True)
class Altered(Change):
    """A setting of the server or a project, or an attribute of an identity, has another value."""

    action, wording = "altered", "{entity}: {what} went from {was} to {now}"
    entity: Entity
    what: str
    was: str
    now: str
