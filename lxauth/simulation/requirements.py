"""What must hold for LXD to carry out a request."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.state.entity import SERVER, Entity, child
from lxauth.state.principals import Power
from lxauth.state.server import Server
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUMES
from lxauth.text.notes import NO_NOTE, Note
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase

UNGRANTED = "ungranted"
"""The ID of a stand-in for an entity on which LXD finds no grant. Only its ancestors' grants count."""


class Requirement(NamedTuple):
    """An entitlement that the caller must hold."""

    target: Target
    entitlement: str
    symptom: Note = NO_NOTE
    """What the person sees when it is not met."""
    unconfirmed: bool = False
    """It may not be needed, so lacking it makes the verdict unknown. The symptom says when it is."""
    spares_itself: bool = False
    """The target is an identity or a certificate, and needs nothing to do this to itself."""
    is_for_waiting: bool = False
    """`lxc` may need it to hear that an operation has ended. It is worth granting even though it is unconfirmed."""
    unconfirmed_for: Power | None = None
    """The one kind of caller that may not need it. An obstacle says why."""

    @property
    def is_project_view(self) -> bool:
        return self.target.entity.type == "project" and self.entitlement == "can_view"


class Setting(NamedTuple):
    """A project's setting, and the narrowest value that lets a request through."""

    project: str
    key: str
    lifted: str | None = None
    """None where lxauth can name no such value."""
    opens_host: bool = False
    """With that value, whoever can make instances in the project can take over the host."""


class Obstacle(NamedTuple):
    """A refusal that does not come from a missing grant."""

    text: str
    """One lower-case line, such as `project acme blocks snapshots (restricted.snapshots=block)`."""
    certain: bool = True
    """If false, it may refuse and lxauth cannot tell. The text then says what is not known."""
    powers: frozenset[Power] | None = None
    """The callers that it refuses. None for everybody."""
    unless: Requirement | None = None
    """What exempts a caller."""
    setting: Setting | None = None
    advice: str = ""
    """What the person can do instead."""
    is_about_details: bool = False
    """It is uncertain for some commands of this kind. A task, which stands for the kind, gets it as a note."""
    may_spare_link: bool = False
    """It lets one cluster link's identity through, and lxauth does not know which."""

    def applies_to(self, power: Power) -> bool:
        return self.powers is None or power in self.powers


def unread_fix(server: Server, effect: str) -> str:
    """The text of an obstacle that a security release may have brought."""
    return f"LXD {server.version} has a security fix whose checks lxauth does not know, and that {effect}"


class Listing(NamedTuple):
    """A reply from which LXD leaves out the entities that the caller cannot view."""

    type: str
    project: Entity | None = None
    """The project that the request names. None for all projects, and for a type that is in none."""
    pool: str = ""
    parent: Entity | None = None
    """The instance or volume whose snapshots or backups are listed."""


class Demands(NamedTuple):
    """All that LXD asks of one request."""

    target: Target
    """What the request is about: its entity, or else its project, or else the server."""
    requirements: tuple[Requirement, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()
    listing: Listing | None = None
    notes: tuple[str, ...] = ()


# MERGED (stand_ins): Targets that stand for any entity of a type, as a name does that is not known or does not exist yet.  # noqa: E501


def stand_in(names: Names, phrase: Phrase, reason: str) -> Target:
    """Return a target with no grants of its own, on which only a right over all of its type counts."""
    type, name, keys = phrase.type, phrase.name or "", phrase.keys
    if type in NESTED:
        parent_name, _, part = name.partition("/")
        return part_of(names.target(phrase._replace(type=TYPES[type].parent, name=parent_name)), type, part)
    place = [keys.get("pool", "")] if type in POOLED else []
    if type in VOLUMES:
        place.append(keys.get("type", "custom"))
    key = name.partition("/")[::2] if type == "identity" else (*place, name)
    entity = Entity(type, f"{type}:{UNGRANTED}", name, key, SERVER, location=keys.get("location", ""))
    if type not in IN_PROJECT:
        return Target(entity, why_any=reason)
    named = names.project(keys.get("project") or names.default_project).entity
    own = Target(entity._replace(parent=named, project=named.name), why_any=reason)
    borrows = names.state.borrows(named.name, type, keys.get("type", "custom"))
    if borrows is False:
        return own
    in_default = entity._replace(parent=names.project("default").entity, project="default")
    borrowed = Target(in_default, named, why_any=reason)
    return borrowed if borrows else own._replace(otherwise=borrowed)


def part_of(parent: Target, type: str, name: str) -> Target:
    """Return a snapshot, backup or other part of the parent, whose rights decide who may do what to it."""
    return parent._replace(entity=child(parent.entity, type, UNGRANTED, name))
