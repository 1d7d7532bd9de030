"""Turns a recording's rows into the changes that somebody made.

A reading of the server shows only that relationships came and went. Those that went with a deleted group, identity or
resource are one change together, and each of the others is a change of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import Enum, auto

from msgspec import Struct

from lxauth.activity.authors import AuthorFinder, Authorship, Trace
from lxauth.activity.history.catalog import PRINCIPALS, Catalog
from lxauth.activity.recording.coverage import Interval
from lxauth.activity.recording.rows import EditCount, RecordedEntity, Relationship, Rename
from lxauth.activity.recording.tracking import LISTS, REACHES, UNRESTRICTED_ON
from lxauth.state.inventory import grouped
from lxauth.text.times import moment_at

CERTIFICATE_RELATIONS = (LISTS, UNRESTRICTED_ON)
_LONGEST_DELAY = 120.0
"""How many seconds a reading may come after the event, or the end of the gap, that called for it."""


class Kind(Enum):
    """What a change did. Of changes at the same moment, the earlier kind is listed first."""

    RENAMED = auto()
    CREATED = auto()
    ADDED = auto()
    """A grant, a membership or a mapping came."""
    REMOVED = auto()
    RESCOPED = auto()
    """A trust-store certificate got other projects, or was restricted or unrestricted."""
    DELETED = auto()
    RECONFIGURED = auto()
    """A project's settings were written."""


_ACTIONS = {
    Kind.CREATED: ("created", "renamed"),
    Kind.DELETED: ("deleted", "renamed"),
    Kind.ADDED: ("updated", "created"),
    Kind.REMOVED: ("updated", "created"),
    Kind.RESCOPED: ("updated",),
}
"""The actions of LXD's events that can have made each kind. Without LXD's IDs, a rename may look like the first two."""


class Event(Struct, frozen=True, eq=False):
    """One change to access."""

    kind: Kind
    window: Interval
    """The period in which it was made, which as a rule lies between two readings."""
    thing: int = 0
    """The ID of the recorded entity that was written to. 0 for a rename, and for a project's settings."""
    ties: tuple[Relationship, ...] = ()
    """The relationships that came or went with it."""
    row: Rename | EditCount | None = None
    """The row that has its time and author, if no reading was needed to find it."""


class Events:
    """All the changes that a recording shows, and who made each."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._recording = catalog.recording
        self.finder = AuthorFinder(catalog.recording, catalog.caller_label)
        self._ties = [tie for tie in self._recording.ties if (tie.since or tie.until) and tie.relation != REACHES]
        self._previous_reading = {tie.since: tie.absent for tie in self._ties if tie.since}
        """When the reading before began, by the end of each reading that changed a relationship."""
        self._previous_reading |= {tie.until: tie.last for tie in self._ties if tie.until}
        self.all = [*self._from_readings(), *self._from_rows()]

    def authorship(self, event: Event) -> Authorship:
        """Return who made a change and when, as far as that can be told."""
        if event.row is None:
            trace = self._trace(event)
            return self.finder.author(trace, event.window)
        if not event.row.protocol:
            return Authorship(reason="LXD's event names no caller")
        return Authorship(
            self._catalog.caller_label(event.row.protocol, event.row.identifier), moment_at(event.window[1])
        )

    def is_heard(self, event: Event) -> bool:
        """Return whether the recording has a write that can have made the change."""
        return bool(event.row or self.finder.writes(self._trace(event), event.window))

    def time(self, event: Event) -> float:
        """Return when a change was made: at the last write that can have made it, or else by the end of its window."""
        _, end = event.window
        if event.row:
            return end
        writes = self.finder.writes(self._trace(event), event.window)
        return max((min(write.last, end) for write in writes), default=end)

    def _trace(self, event: Event) -> Trace:
        """Return what to look for among LXD's events to find a change's author."""
        relation = event.ties[0].relation if event.kind in (Kind.ADDED, Kind.REMOVED, Kind.RESCOPED) else ""
        return Trace(self._catalog.things[event.thing].url, _ACTIONS[event.kind], relation)

    def _from_readings(self) -> Iterator[Event]:
        """Yield the changes that show between one reading and the next."""
        things = self._recording.things
        deletions = {thing.id: event for thing in things if thing.until and (event := self._deletion(thing))}
        created = {thing.id: thing.since for thing in things if thing.since and self._is_principal(thing)}
        gone_with: dict[int, list[Relationship]] = {}
        of_certificates: list[tuple[tuple[int, Interval], Relationship]] = []
        for tie in self._ties:
            is_of_certificate = tie.relation in CERTIFICATE_RELATIONS
            if tie.since and is_of_certificate:
                of_certificates.append(((tie.holder, (tie.absent, tie.since)), tie))
            elif tie.since:
                yield Event(Kind.ADDED, (tie.absent, tie.since), tie.holder, (tie,))
            if not tie.until:
                continue
            causes = [deletions[id] for id in (tie.holder, tie.target) if id in deletions]
            # If both ends went at once, it belongs to the first, whose undo comes last and finds the other back.
            if causes := [cause for cause in causes if cause.window[1] == tie.until]:
                gone_with.setdefault(min(causes, key=self.time).thing, []).append(tie)
            elif is_of_certificate:
                of_certificates.append(((tie.holder, (tie.last, tie.until)), tie))
            else:
                yield Event(Kind.REMOVED, (tie.last, tie.until), tie.holder, (tie,))

        first_rights: dict[int, list[Relationship]] = {}
        for (id, window), ties in grouped(of_certificates).items():
            if created.get(id) == window[1]:
                first_rights[id] = ties
            else:
                yield Event(Kind.RESCOPED, window, id, tuple(ties))
        for id, since in created.items():
            window = self._window(self._catalog.things[id], Kind.CREATED, since)
            yield Event(Kind.CREATED, window, id, tuple(first_rights.get(id, ())))
        for id, deletion in deletions.items():
            if id in gone_with or self._is_principal(self._catalog.things[id]):
                yield Event(Kind.DELETED, deletion.window, id, tuple(gone_with.get(id, ())))

    def _is_principal(self, thing: RecordedEntity) -> bool:
        """Return whether it is an identity, a certificate, a group or an IdP group."""
        return self._catalog.type_of(thing.id) in PRINCIPALS

    def _deletion(self, thing: RecordedEntity) -> Event | None:
        """Return the deletion of an entity that is no longer tracked, or None if it only lost its last grant."""
        deletion = Event(Kind.DELETED, self._window(thing, Kind.DELETED, thing.until), thing.id)
        if self._catalog.type_of(thing.id) in (*PRINCIPALS, "project"):  # These are tracked while they exist.
            return deletion
        return deletion if self.finder.writes(Trace(thing.url, ("deleted",)), deletion.window) else None

    def _window(self, thing: RecordedEntity, kind: Kind, end: float) -> Interval:
        """Return the period in which an entity came or went, given the end of the reading that showed it."""
        if end in self._previous_reading:
            return self._previous_reading[end], end
        # No relationship says when the reading before was. A write that was heard is read soon afterwards.
        writes = self.finder.writes(Trace(thing.url, _ACTIONS[kind]), (end - _LONGEST_DELAY, end))
        if writes:
            return min(max(write.last for write in writes), end), end
        gaps = (gap for gap in self.finder.coverage.gaps if gap.since < end < gap.until + _LONGEST_DELAY)
        return min((gap.since for gap in gaps), default=end), end

    def _from_rows(self) -> Iterator[Event]:
        """Yield the renames, and the writes to projects' settings."""
        for rename in self._recording.renames:
            yield Event(Kind.RENAMED, (rename.at, rename.at), row=rename)
        for edit in self._recording.edits:
            if edit.action == "updated" and edit.url.startswith("/1.0/projects/"):
                yield Event(Kind.RECONFIGURED, (edit.first, edit.last), row=edit)
