"""What a recording holds. Each class is a table, and times are seconds since 1970."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lxauth.activity.events.entries import Requestor


class RecordedServer(NamedTuple):
    """The server, as it last was."""

    id: int
    name: str
    uuid: str
    fingerprint: str
    read_at: float
    """When its access was last read."""


class HeardSpan(NamedTuple):
    """A time in which every event of a cluster member was counted."""

    member: str
    since: float
    until: float


class Muster(NamedTuple):
    at: float
    members: str
    """The cluster's members from then on, a line each."""


class Visit(NamedTuple):
    protocol: str
    identifier: str
    times: int
    first: float
    last: float


class UseCount(NamedTuple):
    """As `facts.Used`."""

    identifier: str
    entitlement: str
    type: str
    url: str
    project: str
    times: int
    first: float
    last: float


class DenialCount(NamedTuple):
    """As `facts.Denied`."""

    protocol: str
    identifier: str
    entitlement: str
    url: str
    request: str
    certain: int
    project: str
    times: int
    first: float
    last: float

    @property
    def caller(self) -> Requestor:
        return Requestor(self.protocol, self.identifier)


class Edit(NamedTuple):
    """As `entries.Changed`. Writes that change nothing share a row, until something does change."""

    url: str
    action: str
    protocol: str
    identifier: str
    revision: float
    times: int
    first: float
    last: float


class Thing(NamedTuple):
    """An identity, group, IdP group or project, or an entity with a grant on it. It keeps its ID when it is renamed."""

    id: int
    url: str
    label: str
    """Of an identity."""
    ref: str
    """With LXD's own ID. Empty if that was not in sight."""
    since: float
    """0 if it is older than the recording."""
    until: float
    """0 while it is there."""


class Name(NamedTuple):
    """A URL that a thing has had."""

    url: str
    thing: int


class Tie(NamedTuple):
    """A grant, a membership or a mapping. It came between `absent` and `since`, and went between `last` and `until`."""

    holder: int
    relation: str
    target: int
    since: float
    absent: float
    last: float = 0.0
    until: float = 0.0


class Table(NamedTuple):
    name: str
    row: Any
    key: int
    """How many of the first columns tell its rows apart."""

    @property
    def is_tally(self) -> bool:
        return "times" in self.row._fields


TABLES = (
    Table("origins", RecordedServer, 1),
    Table("spans", HeardSpan, 2),
    Table("musters", Muster, 1),
    Table("visits", Visit, 2),
    Table("uses", UseCount, 5),
    Table("refusals", DenialCount, 7),
    Table("edits", Edit, 5),
    Table("things", Thing, 1),
    Table("names", Name, 2),
    Table("ties", Tie, 4),
)
TABLE_OF = {table.row: table for table in TABLES}


@dataclass
class Recording:
    label: str = ""
    """The file, as messages name it."""
    origins: list[RecordedServer] = field(default_factory=list)
    spans: list[HeardSpan] = field(default_factory=list)
    musters: list[Muster] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    uses: list[UseCount] = field(default_factory=list)
    refusals: list[DenialCount] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)
    things: list[Thing] = field(default_factory=list)
    names: list[Name] = field(default_factory=list)
    ties: list[Tie] = field(default_factory=list)
