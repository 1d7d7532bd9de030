"""The records that make up a review."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import msgspec

from lxauth.access.batches import EntityBatch
from lxauth.access.groups import Granted
from lxauth.model.model import Model
from lxauth.questions.audit.report import AcceptedFinding, Finding
from lxauth.state.entity import Entity
from lxauth.text.notes import Note
from lxauth.words.plain_words import word_union

PlainWords = tuple[str, ...]
"""What somebody can do, in the everyday words of `words/plain_words.py`."""
IDP_DOUBT = "their IdP groups are not known, so they may also have what an IdP group has"


class Holding(NamedTuple):
    """The same entitlements on entities of one type. With no entities: on any that is made later, or is unseen."""

    type: str
    entities: Sequence[Entity]
    entitlements: tuple[str, ...]
    is_sure: bool = True
    """Whether the verdicts are `allowed`, and not `unknown`."""
    is_whole: bool = False
    """Whether they are all that the project has of the type."""
    through: str | None = None
    """The borrowing project through which they must be named. Empty in a review that may not name it."""


class Share(msgspec.Struct, frozen=True, eq=False):
    """The access that one group or certificate gives in one project, or on the server.

    All who have it refer to one object, so it is compared by identity.
    """

    project: str | None
    """None for the server."""
    grants: tuple[Granted, ...]
    holdings: tuple[Holding, ...]
    can: PlainWords
    """What it surely allows."""
    maybe: PlainWords
    """What else it may allow."""

    @property
    def is_server_wide(self) -> bool:
        """Whether it comes only from grants on the server."""
        return bool(self.grants) and all(entity.type == "server" for entity, _ in self.grants)


class Via(NamedTuple):
    """How a subject comes to have access: through a group, or with no group, by the kind of its credential."""

    group: str | None = None
    idp_group: str | None = None
    """The IdP group that leads to the group, if any. Empty where LXD says that one does, and not which."""
    credential: str = ""

    def __str__(self) -> str:
        if self.group is None:
            return self.credential
        if self.idp_group is None:
            return f"group/{self.group}"
        return f"idp-group/{self.idp_group or '?'} > group/{self.group}"


class ReviewRow(NamedTuple):
    """What one subject can do in one project, and through what."""

    subject: str
    project: str | None
    """None for an administrator, for rights on the server, and for no access at all."""
    administrator: bool = False
    can: PlainWords = ()
    """What it surely holds."""
    maybe: PlainWords = ()
    """What else it may hold."""
    routes: tuple[tuple[Via, Share], ...] = ()
    can_get: PlainWords = ()
    """What its certain paths add."""
    maybe_get: PlainWords = ()
    """What its other paths add to all of those."""
    paths: tuple[str, ...] = ()
    """A sentence for each kind of path, such as `can read volume data, from a copy`."""

    @property
    def sure_words(self) -> PlainWords:
        """What it surely holds, or has a certain path to."""
        return word_union(self.can, self.can_get)

    @property
    def unsure_words(self) -> PlainWords:
        """What else it may hold, or may have a path to."""
        return word_union(self.maybe, self.maybe_get, without=self.can_get)

    @property
    def via(self) -> list[str]:
        """The group or credential of each route, in words."""
        return [str(via) for via, _ in self.routes]


class Membership(NamedTuple):
    """A group that a person is in, and how to take them out of it."""

    group: str
    removal: str
    """The command that ends it. Empty unless the identity itself is on the group's list."""
    idp_groups: tuple[str, ...]
    """The IdP groups that lead to the group too, as in `Via`."""
    reaches_further: bool
    """Whether the group has grants outside the reviewed project, or in a whole review, beyond one project."""


class Takeover(NamedTuple):
    """How somebody who is no administrator can become one, or can take over the host."""

    text: str
    """The path in a few words, such as `can take over the host, from inside an instance`."""
    is_certain: bool
    granting_right: str
    """A right of theirs that lets them hand out any other, in words. Empty if they hold none."""


class Person(NamedTuple):
    """An identity, a certificate, or the people of an IdP group, with all that the review says of it."""

    subject: str
    name: str
    kind: str
    """The identity's type as LXD spells it. Empty for an IdP group."""
    rows: tuple[ReviewRow, ...]
    memberships: tuple[Membership, ...] = ()
    may_be_administrator: bool = False
    takeover: Takeover | None = None
    refusal: str = ""
    """Why it cannot log in."""
    withheld: tuple[ReviewRow, ...] = ()
    """The rows that it would have if it could log in."""
    unknown: tuple[str, ...] = ()
    """Why it may have more, or less, than its rows say."""
    last_login: datetime | None = None
    last_seen: datetime | None = None
    expires_at: datetime | None = None

    @property
    def administrator(self) -> bool:
        """Whether it is sure to be an administrator."""
        return self.rows[0].administrator

    @property
    def holds_rights(self) -> bool:
        """Whether any group or credential gives it access within the review's scope."""
        return any(row.routes for row in self.rows)

    @property
    def has_access(self) -> bool:
        """Whether it holds rights within the review's scope, or has a path into that."""
        return bool(self.takeover) or any(row.routes or row.paths for row in self.rows)


class PersonChange(NamedTuple):
    """What changed for one subject since the earlier snapshot."""

    subject: str | None
    """None for the changes to groups and settings."""
    gains: tuple[EntityBatch, ...]
    losses: tuple[EntityBatch, ...]
    events: tuple[str, ...]


class Review(NamedTuple):
    """An access review: who can do what in each project, with the findings, changes and gaps."""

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
    since: datetime | None = None
    changes: tuple[PersonChange, ...] | None = None
    """What changed since that time. None if nothing was compared."""
    recorded: tuple[datetime, datetime] | None = None
    """The start and end of the recording that gave `last_seen`."""
    accepted: tuple[AcceptedFinding, ...] | None = None
    """The findings that a policy accepts, which are not among the others. None if no policy was given."""
    warnings: tuple[Note, ...] = ()
    """What is amiss in the policy, such as an entry that matches nothing or whose `until` has passed."""
    unchecked_rules: frozenset[str] = frozenset()
    """The audit's rules whose findings it may lack."""

    @property
    def rows(self) -> Iterator[ReviewRow]:
        """The rows of all the people."""
        return (row for person in self.people for row in person.rows)
