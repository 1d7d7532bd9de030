"""What must hold for LXD to carry out a request."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.state.entity import Entity
from lxauth.state.principals import Power
from lxauth.state.server import Server
from lxauth.state.target import Target
from lxauth.text.notes import NO_NOTE, Note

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
