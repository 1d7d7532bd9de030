"""What a recording holds. Each class is the row of a table, and times are seconds since 1970.

The names of the fields are the names of the file's columns, and `TABLES` has the names of its tables. Neither may
change. The names of the classes are not in the file.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Annotated, Any, NamedTuple

import msgspec

from lxauth.activity.events.entries import Requestor

END_OF_TIME = 2.0**37
"""A time after any that a recording can hold. It is still one that `datetime` has."""
Time = Annotated[float, msgspec.Meta(ge=0, lt=END_OF_TIME)]


class RecordedServer(NamedTuple):
    """The server that was recorded, as it last was."""

    id: int
    name: str
    uuid: str
    fingerprint: str
    read_at: Time
    """When its access was last read."""


class HeardSpan(NamedTuple):
    """A period in which every event of a cluster member was counted."""

    member: str
    since: Time
    until: Time


class ClusterMembers(NamedTuple):
    """The members that the cluster had from a time on."""

    at: Time
    members: str
    """Their names, a line each."""


class CallerCount(NamedTuple):
    """How often a caller was seen, and when first and last."""

    protocol: str
    identifier: str
    times: int
    first: Time
    last: Time


class UseCount(NamedTuple):
    """How often an identity used a right, and when first and last. The fields are those of `facts.Used`."""

    identifier: str
    entitlement: str
    type: str
    url: str
    project: str
    times: int
    first: Time
    last: Time


OPEN_TO_ALL = (("server", "can_view"), ("storage_pool", "can_view"))
"""The types and entitlements whose uses are recorded, although everybody has them without a grant."""


class DailyUse(NamedTuple):
    """How often the right of one `UseCount` was used on one day. A year has millions, so all are small numbers."""

    use: int
    """Who used which right on what, as the number that `use_id` makes of those."""
    day: int
    """The number of days since 1970, in UTC."""
    times: int
    first: int
    """When the first use was, in seconds since midnight. `last` is counted alike."""
    last: int


def use_id(identifier: str, entitlement: str, type: str, url: str, project: str) -> int:
    """Return the number by which a `DailyUse` names the `UseCount` with this key. It is a digest, of 64 bits."""
    key = "\0".join((identifier, entitlement, type, url, project))
    return int.from_bytes(blake2b(key.encode(errors="replace"), digest_size=8).digest(), "big", signed=True)


class DenialCount(NamedTuple):
    """How often a request was refused, and when first and last. The fields are those of `facts.Denied`."""

    protocol: str
    identifier: str
    entitlement: str
    url: str
    request: str
    certain: int
    project: str
    times: int
    first: Time
    last: Time

    @property
    def caller(self) -> Requestor:
        """The protocol and identifier of the caller, as one value."""
        return Requestor(self.protocol, self.identifier)


class EditCount(NamedTuple):
    """How often a caller wrote to an entity, and when first and last. The fields are those of `entries.Changed`."""

    url: str
    action: str
    protocol: str
    identifier: str
    revision: Time
    """When a reading last found the server's access changed. So writes that change nothing share a row."""
    times: int
    first: Time
    last: Time


class Rename(NamedTuple):
    """That an entity got another name, whether or not it is a `RecordedEntity`."""

    url: str
    old_url: str
    at: Time
    protocol: str
    identifier: str


class Mark(NamedTuple):
    """One number that describes the recording itself."""

    name: str
    value: Time


UPGRADED_AT = "upgraded_at"
"""The mark of when a file of version 1 was migrated, or 0 in a newer file. Only since then are there uses by day,
renames, and the rights of certificates."""
DAYS_KEPT = "days_kept"
"""The mark of how many days of `DailyUse` are kept."""
DROPPED_UNTIL = "dropped_until"
"""The mark of the time before which uses by day have been deleted."""


class RecordedEntity(NamedTuple):
    """An identity, group, IdP group or project, or an entity with a grant on it."""

    id: int
    """The recording's own ID for it, which it keeps when it is renamed."""
    url: str
    label: str
    """An identity's name, as messages show it. Empty for any other entity."""
    ref: str
    """Its ref, with LXD's own ID. Empty if that ID was not in sight."""
    since: Time
    """When it was first seen, or 0 if it is older than the recording."""
    until: Time
    """When it was found to be gone, or 0 while it is there."""


class EntityUrl(NamedTuple):
    """A URL that a recorded entity has or once had."""

    url: str
    thing: int
    """The `id` of the `RecordedEntity`."""


class Relationship(NamedTuple):
    """A grant, a membership or a mapping between two recorded entities, which are given by their `id`.

    It came between the times `absent` and `since`, and went between `last` and `until`, which are 0 while it holds.
    """

    holder: int
    relation: str
    target: int
    since: Time
    absent: Time
    last: Time = 0.0
    until: Time = 0.0


class Table(NamedTuple):
    """A table of the file: its name in SQL, and the class of its rows."""

    name: str
    row: Any
    key_length: int
    """How many of the first columns make up its primary key."""
    since_version: int = 1
    """The first version of the file that has it."""

    @property
    def is_tally(self) -> bool:
        """Return whether the table's rows are counts, so that writing a row adds to the row that is there."""
        return "times" in self.row._fields


TABLES = (
    Table("origins", RecordedServer, 1),
    Table("spans", HeardSpan, 2),
    Table("musters", ClusterMembers, 1),
    Table("visits", CallerCount, 2),
    Table("uses", UseCount, 5),
    Table("refusals", DenialCount, 7),
    Table("edits", EditCount, 5),
    Table("things", RecordedEntity, 1),
    Table("names", EntityUrl, 2),
    Table("ties", Relationship, 4),
    Table("renames", Rename, 3, since_version=2),
    Table("marks", Mark, 1, since_version=2),
    Table("daily_uses", DailyUse, 2, since_version=2),
)
TABLE_OF = {table.row: table for table in TABLES}
SUMMARY_TABLES = tuple(table for table in TABLES if table.row is not DailyUse)
"""The tables that are small enough to read whole."""
TABLES_OF_CHANGES = tuple(table for table in TABLES if not table.is_tally or table.row in (EditCount, CallerCount))
"""The tables that say how access changed, and who was there to change it."""


@dataclass
class Recording:
    """A recording in memory: the rows of each table, under the table's name."""

    label: str = ""
    """The file, as messages name it."""
    origins: list[RecordedServer] = field(default_factory=list)
    spans: list[HeardSpan] = field(default_factory=list)
    musters: list[ClusterMembers] = field(default_factory=list)
    visits: list[CallerCount] = field(default_factory=list)
    uses: list[UseCount] = field(default_factory=list)
    refusals: list[DenialCount] = field(default_factory=list)
    edits: list[EditCount] = field(default_factory=list)
    things: list[RecordedEntity] = field(default_factory=list)
    names: list[EntityUrl] = field(default_factory=list)
    ties: list[Relationship] = field(default_factory=list)
    renames: list[Rename] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    daily_uses: list[DailyUse] = field(default_factory=list)

    def mark(self, name: str) -> float | None:
        """Return the value of a mark, or None if the recording lacks it."""
        return next((mark.value for mark in self.marks if mark.name == name), None)
