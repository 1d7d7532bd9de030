"""What `diff` can find that lxauth never does itself."""

from __future__ import annotations

from dataclasses import dataclass

from lxauth.state.changes import Change
from lxauth.state.entity import Entity


@dataclass(frozen=True)
class Renamed(Change):
    action, wording = "renamed", "{was} was renamed or moved, and keeps its grants as {entity}"
    was: Entity
    entity: Entity


@dataclass(frozen=True)
class Recreated(Change):
    action, wording = "recreated", "{entity} was deleted and re-created, which drops the grants on it"
    entity: Entity
    commands: tuple[str, ...]
    """Those that restore the grants."""


@dataclass(frozen=True)
class Deleted(Change):
    action, wording = "deleted", "{entity} is gone, and the grants on it too"
    entity: Entity


@dataclass(frozen=True)
class Altered(Change):
    action, wording = "altered", "{entity}: {what} went from {was} to {now}"
    entity: Entity
    what: str
    was: str
    now: str
