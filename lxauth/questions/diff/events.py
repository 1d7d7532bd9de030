"""The changes that `diff` can find and that lxauth never makes itself."""

from __future__ import annotations

from lxauth.state.changes import Change
from lxauth.state.entity import Entity


class Renamed(Change, frozen=True):
    """An entity has a new name, project or pool, and keeps its grants."""

    action = "renamed"
    wording = "{was} was renamed or moved, and keeps its grants as {entity}"
    was: Entity
    entity: Entity


class Recreated(Change, frozen=True):
    """An entity was deleted and made again under the same name, which dropped the grants on it."""

    action = "recreated"
    wording = "{entity} was deleted and re-created, which drops the grants on it"
    entity: Entity
    commands: tuple[str, ...]
    """The commands that restore the grants."""


class Deleted(Change, frozen=True):
    """An entity that had grants on it is gone."""

    action = "deleted"
    wording = "{entity} is gone, and the grants on it too"
    entity: Entity


class Altered(Change, frozen=True):
    """A setting of the server or a project, or an attribute of an identity, has another value."""

    action = "altered"
    wording = "{entity}: {what} went from {was} to {now}"
    entity: Entity
    what: str
    was: str
    now: str
