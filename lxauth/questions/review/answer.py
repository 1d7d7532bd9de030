"""What a review holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from lxauth.access.batches import EntityBatch
from lxauth.access.groups import Granted
from lxauth.model.model import Model
from lxauth.questions.audit.report import Finding
from lxauth.state.entity import Entity
from lxauth.text.notes import Note

PlainWords = tuple[str, ...]


class Holding(NamedTuple):
    """The same entitlements on entities of one type. With no entities: on any that is made later, or is unseen."""

    type: str
    entities: Sequence[Entity]
    entitlements: tuple[str, ...]
    is_sure: bool = True
    is_whole: bool = False
    """They are all that the project has of the type."""
    through: str | None = None
    """The borrowing project through which they must be named. Empty in a review that may not name it."""


@dataclass(frozen=True, eq=False)
class Share:
    """What one group or certificate gives in one project, or on the server. All who have it refer to one object."""

    project: str | None
    grants: tuple[Granted, ...]
    holdings: tuple[Holding, ...]
    can: PlainWords
    maybe: PlainWords

    @property
    def is_server_wide(self) -> bool:
        return bool(self.grants) and all(entity.type == "server" for entity, _ in self.grants)


class Via(NamedTuple):
    """A way in: through a group, or with no group, by the kind of credential."""

    group: str | None = None
    idp_group: str | None = None
    """Empty where LXD says that an IdP group leads to the group, and not which."""
    credential: str = ""

    def __str__(self) -> str:
        if self.group is None:
            return self.credential
        first = "" if self.idp_group is None else f"idp-group/{self.idp_group or '?'} > "
        return f"{first}group/{self.group}"


class ReviewRow(NamedTuple):
    subject: str
    project: str | None
    """None for an administrator, for rights on the server, and for no access at all."""
    administrator: bool = False
    can: PlainWords = ()
    maybe: PlainWords = ()
    """The further words that it may have."""
    routes: tuple[tuple[Via, Share], ...] = ()

    @property
    def via(self) -> list[str]:
        return [str(via) for via, _ in self.routes]


class Membership(NamedTuple):
    group: str
    removal: str
    """The command that ends it. Empty unless the identity itself is on the group's list."""
    idp_groups: tuple[str, ...]
    """Those that lead to the group too, as in `Via`."""
    reaches_further: bool
    """The group has grants outside the reviewed project, or in a whole review, in more than one project."""


class Person(NamedTuple):
    """An identity, a certificate, or the people of an IdP group."""

    subject: str
    name: str
    kind: str
    """The identity's type as LXD spells it. Empty for an IdP group."""
    rows: tuple[ReviewRow, ...]
    memberships: tuple[Membership, ...] = ()
    may_be_administrator: bool = False
    way_to_more: str = ""
    """The right by which it can make itself an administrator."""
    refusal: str = ""
    """Why it cannot log in."""
    withheld: tuple[ReviewRow, ...] = ()
    """What it would have if it could."""
    unknown: tuple[str, ...] = ()
    """Why it may have more, or less, than its rows say."""
    last_login: datetime | None = None
    last_seen: datetime | None = None
    expires_at: datetime | None = None

    @property
    def administrator(self) -> bool:
        return self.rows[0].administrator

    @property
    def has_access(self) -> bool:
        return bool(self.rows[0].routes)


class PersonChange(NamedTuple):
    subject: str | None
    """None for the changes to groups and settings."""
    gains: tuple[EntityBatch, ...]
    losses: tuple[EntityBatch, ...]
    events: tuple[str, ...]


class Review(NamedTuple):
    server: str
    version: str
    taken_at: datetime
    project: str | None
    """The one project that it is about, if it is not about the whole server."""
    projects: tuple[str, ...]
    people: tuple[Person, ...]
    findings: tuple[Finding, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """What is unknown or out of sight."""
    model: Model
    unlisted_climbers: int = 0
    """How many have no access to that one project, and can make themselves administrators."""
    since: datetime | None = None
    changes: tuple[PersonChange, ...] | None = None
    """None if nothing was compared."""
    recorded: tuple[datetime, datetime] | None = None
    """The start and end of the recording that gave `last_seen`."""

    @property
    def rows(self) -> Iterator[ReviewRow]:
        return (row for person in self.people for row in person.rows)
