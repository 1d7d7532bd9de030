"""What must hold for LXD to carry out a request: entitlements on targets, and no obstacle.

A target may be a wildcard. That stands for any entity of its type, as a name does that is not known or does not exist
yet.
"""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct

from lxauth.state.entity import SERVER, Entity, child
from lxauth.state.principals import RightsSource
from lxauth.state.server import Server
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUMES
from lxauth.text.notes import NO_NOTE, Note
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase

UNGRANTED = "ungranted"
"""The ID of a wildcard: an entity on which LXD finds no grant. Only its ancestors' grants count."""


class Requirement(NamedTuple):
    """An entitlement that the caller must hold."""

    target: Target
    entitlement: str
    symptom: Note = NO_NOTE
    """What the person sees when it is not met."""
    unconfirmed: bool = False
    """Whether it may not be needed, so that lacking it makes the verdict unknown. The symptom says when it is."""
    spares_itself: bool = False
    """Whether the target is an identity or certificate that needs nothing to do this to itself."""
    is_for_waiting: bool = False
    """Whether `lxc` may need it to hear that an operation has ended. It is worth granting, though unconfirmed."""
    unconfirmed_for: RightsSource | None = None
    """The one kind of caller that may not need it. An obstacle says why."""

    @property
    def is_project_view(self) -> bool:
        """Return whether this is `can_view` on a project."""
        return self.target.entity.type == "project" and self.entitlement == "can_view"


class Setting(NamedTuple):
    """A project's setting, and the narrowest value that lets a request through."""

    project: str
    key: str
    needed_value: str | None = None
    """The narrowest value that lets the request through. None where lxauth can name none."""


class Obstacle(NamedTuple):
    """A refusal that does not come from a missing grant."""

    text: str
    """One lower-case line, such as `project acme blocks snapshots (restricted.snapshots=block)`."""
    certain: bool = True
    """Whether it surely refuses. If lxauth cannot tell, the text says what is not known."""
    powers: frozenset[RightsSource] | None = None
    """The kinds of caller that it refuses. None for everybody."""
    unless: Requirement | None = None
    """The entitlement that exempts a caller."""
    setting: Setting | None = None
    advice: str = ""
    """What the person can do instead."""
    is_about_details: bool = False
    """Whether it depends on details of the command. A task has no such details, so it gets this as a note."""
    may_spare_link: bool = False
    """Whether it lets one cluster link's identity through. lxauth does not know which."""
    is_breach: bool = False
    """Whether its cause is something in a project that breaks the project's settings. It goes once that is mended."""

    def applies_to(self, power: RightsSource) -> bool:
        """Return whether the obstacle is in the way of this kind of caller."""
        return self.powers is None or power in self.powers


def security_fix_text(server: Server, effect: str) -> str:
    """Return the text for an obstacle that a security release may have brought, and whose rule lxauth does not know."""
    return f"LXD {server.version} has a security fix that {effect}; lxauth does not know exactly what the fix checks"


class Listing(Struct, frozen=True):
    """A reply from which LXD leaves out the entities that the caller cannot view."""

    type: str
    project: Entity | None = None
    """The project that the request names. None for all projects, and for a type that is in none."""
    pool: str = ""
    parent: Entity | None = None
    """The instance or volume whose snapshots or backups are listed."""


class RequestRequirements(NamedTuple):
    """All that LXD requires of one request, and all that is in its way."""

    target: Target
    """What the request is about: its entity, or else its project, or else the server."""
    requirements: tuple[Requirement, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    listing: Listing | None = None
    notes: tuple[str, ...] = ()


def wildcard_target(names: Names, phrase: Phrase, reason: str) -> Target:
    """Return a wildcard target for the phrase: it has no grants of its own, so only a right over its whole type counts.

    `reason` says why, such as `line 6 creates the instance`.
    """
    type, name, keys = phrase.type, phrase.name or "", phrase.keys
    if type in NESTED:
        parent_name, _, part_name = name.partition("/")
        parent = names.target(phrase._replace(type=TYPES[type].parent, name=parent_name))
        return part_of(parent, type, part_name)
    key: tuple[str, ...] = (name,)
    if type == "identity":
        method, _, identifier = name.partition("/")
        key = (method, identifier)
    if type in VOLUMES:
        key = (keys.get("type", "custom"), *key)
    if type in POOLED:
        key = (keys.get("pool", ""), *key)
    entity = Entity(type, f"{type}:{UNGRANTED}", name, key, SERVER, location=keys.get("location", ""))
    if type not in IN_PROJECT:
        return Target(entity, why_any=reason)
    project = names.project(keys.get("project") or names.default_project).entity
    own = Target(entity._replace(parent=project, project=project.name), why_any=reason)
    borrows = names.state.borrows(project.name, type, keys.get("type", "custom"))
    if borrows is False:
        return own
    in_default = entity._replace(parent=names.project("default").entity, project="default")
    borrowed = Target(in_default, project, why_any=reason)
    return borrowed if borrows else own._replace(otherwise=borrowed)


def part_of(parent: Target, type: str, name: str) -> Target:
    """Return a target for a snapshot, backup or other part of the parent. Only rights on the parent count for it."""
    return parent._replace(entity=child(parent.entity, type, UNGRANTED, name))
