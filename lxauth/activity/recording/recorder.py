"""Turns the event stream's signals into a recording's rows, and holds them until they are written."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import Any

from lxauth.activity.events.entries import Changed, entries_in
from lxauth.activity.events.facts import Denied, Fact, Seen, Used
from lxauth.activity.events.tracker import HOLD_SECONDS, Tracker
from lxauth.activity.recording.rows import (
    DAYS_KEPT,
    DROPPED_UNTIL,
    TABLE_OF,
    UPGRADED_AT,
    CallerCount,
    ClusterMembers,
    DailyUse,
    DenialCount,
    EditCount,
    HeardSpan,
    Mark,
    RecordedServer,
    Recording,
    Rename,
    Table,
    UseCount,
    use_id,
)
from lxauth.activity.recording.tracking import AccessHistory, Reading
from lxauth.state.address import parse_url
from lxauth.state.stream_signals import Events, MemberList, Signal, StreamCoverage
from lxauth.state.types import ALWAYS_READ
from lxauth.text.times import DAY

DEFAULT_DAYS_KEPT = 400
_MOST_WAITING = 200_000
"""How many counts may wait in memory while the file cannot be written."""
_MOST_SKIPPED_READINGS = 5
_RIGHTS_TO_LISTEN = (("can_view_events", "server", "/1.0"), ("can_view_events", "project", ""))
"""The rights that the recorder itself uses: each is an entitlement, a type and a URL."""


class Recorder:
    """Builds the rows to add to a recording, from events and from readings of the server's access. It does no I/O."""

    def __init__(self, recording: Recording, days_kept: int | None = None) -> None:
        """`days_kept` is for how long to keep uses by day. Without it, the recording's own choice holds."""
        self.event_count = 0
        self.needs_reading = False
        """Whether access may have changed since it was last read."""
        self._tracker = Tracker()
        self._history = AccessHistory(recording)
        self._members = recording.musters[-1].members if recording.musters else None
        self._revision = 0.0
        """When a reading last found the server's access changed."""
        self._counts: dict[tuple[Any, ...], list[Any]] = {}
        """The unwritten `[times, first, last]` of each count, by the class of its row and its key columns."""
        self._rows: dict[tuple[Any, ...], Any] = {}
        """The other unwritten rows, by their class and their key columns."""
        self._held_spans: deque[tuple[float, HeardSpan]] = deque()
        """Spans with their times of arrival. A span counts once the tracker has let go of the events before it."""
        self._lost_until = 0.0
        """When counts were last dropped. No span may claim a time before that."""
        self._renamed: dict[str, str] = {}
        """For each entity that was renamed since the last reading, the URL that it had then, by its new URL."""
        self._created: set[str] = set()
        self._has_rename_during_reading = False
        self._skipped_readings = 0
        self._was_read_before = bool(recording.origins)
        self._is_upgraded = recording.mark(UPGRADED_AT) is not None
        self._days_kept = days_kept or recording.mark(DAYS_KEPT) or DEFAULT_DAYS_KEPT
        self._dropped_until = recording.mark(DROPPED_UNTIL) or 0.0
        if days_kept:
            self._add_row(Mark(DAYS_KEPT, float(days_kept)))

    def add_signal(self, signal: Signal, now: float) -> None:
        """Take in a signal of the event stream: events, a period in which a member was heard, or the member list."""
        if isinstance(signal, Events):
            self.event_count += len(signal.messages)
            for entry in entries_in(signal.messages):
                if isinstance(entry, Changed):
                    self._add_change(entry)
                else:
                    self._count_facts(self._tracker.add(entry))
        elif isinstance(signal, StreamCoverage):
            if signal.since == signal.until:  # The stream has just opened, and may have missed a change.
                self.needs_reading = True
            self._held_spans.append((now, HeardSpan(*signal)))
        elif isinstance(signal, MemberList):
            members = "\n".join(signal.members)
            if members != self._members:
                self._members = members
                self._add_row(ClusterMembers(signal.at, members))

    def begin_reading(self) -> None:
        """Note that a reading of the server's access begins, so that only later changes call for another."""
        self.needs_reading = False
        self._has_rename_during_reading = False

    def add_reading(self, reading: Reading, began: float, ended: float) -> None:
        """Take in a finished reading of the server's access, and add rows for what it shows has changed.

        Without LXD's IDs, a reading that a rename overtook may have some of each name, so the next is awaited.
        """
        may_mix_names = self._has_rename_during_reading and reading.state.server.ids == "url"
        if may_mix_names and self._skipped_readings < _MOST_SKIPPED_READINGS:
            self._skipped_readings += 1
            return
        self._revision = self._revision or ended
        for row in self._history.update(reading, began, ended, self._renamed, self._created):
            self._add_row(row)
            if not isinstance(row, RecordedServer):
                self._revision = ended
        self._renamed, self._created, self._skipped_readings = {}, set(), 0
        self._update_marks(began)
        # LXD checks the recorder's own right to listen before the stream is there to show it.
        if caller := reading.state.identities.get(reading.state.caller.ref):
            self._count((CallerCount, caller.kind.method, caller.identifier), ended)
            for entitlement, type, url in _RIGHTS_TO_LISTEN:
                self._count((UseCount, caller.identifier, entitlement, type, url, ""), ended)

    def _update_marks(self, now: float) -> None:
        """Note when version 2 began, and once a day, up to when the uses by day are too old to keep."""
        if not self._is_upgraded:
            self._is_upgraded = True
            self._add_row(Mark(UPGRADED_AT, now if self._was_read_before else 0.0))
        too_old_until = (now // DAY - self._days_kept) * DAY
        if too_old_until > self._dropped_until:
            self._dropped_until = too_old_until
            self._add_row(Mark(DROPPED_UNTIL, too_old_until))

    def release_held(self, now: float, is_last: bool = False) -> None:
        """Turn into rows the events and spans that have waited long enough for late events, or with `is_last` all."""
        self._count_facts(self._tracker.flush() if is_last else self._tracker.tick())
        while self._held_spans:
            arrived, span = self._held_spans[0]
            if not is_last and arrived + 2 * HOLD_SECONDS > now:
                break
            self._held_spans.popleft()
            if span.until >= self._lost_until:
                self._add_row(span._replace(since=max(span.since, self._lost_until)))

    def unwritten_rows(self) -> dict[Table, list[Sequence[Any]]]:
        """Return the rows that have not been written yet, by table."""
        rows: dict[Table, list[Sequence[Any]]] = {}
        for (row_class, *key), count in self._counts.items():
            rows.setdefault(TABLE_OF[row_class], []).append((*key, *count))
        for row in self._rows.values():
            rows.setdefault(TABLE_OF[type(row)], []).append(row)
        return rows

    def mark_written(self) -> None:
        """Forget the unwritten rows, since they are in the file now."""
        self._counts, self._rows = {}, {}

    def drop_if_too_many(self, now: float) -> None:
        """Drop the unwritten counts if they are over the limit, and with them the claim to have heard that time."""
        if len(self._counts) > _MOST_WAITING:
            self._counts, self._lost_until = {}, now
            self._rows = {key: row for key, row in self._rows.items() if not isinstance(row, HeardSpan)}

    def take_over(self, earlier: Recorder, since: float) -> None:
        """Go on from the recorder of another file, with all that it has not written. That is all it heard `since`.

        What it found of the server's access is left behind, since it holds the other file's IDs.
        """
        self.event_count = earlier.event_count
        self.needs_reading = True
        self._tracker, self._held_spans = earlier._tracker, earlier._held_spans
        self._counts |= earlier._counts
        self._renamed, self._created = earlier._renamed, earlier._created
        self._has_rename_during_reading = earlier._has_rename_during_reading
        self._lost_until = max(since, earlier._lost_until)
        if earlier._members is not None:
            self.add_signal(MemberList(tuple(earlier._members.split("\n")), self._lost_until), 0)
        for row in earlier._rows.values():
            if isinstance(row, HeardSpan):
                self._held_spans.appendleft((0.0, row))
            elif isinstance(row, Rename):
                self._add_row(row)

    def _add_row(self, row: tuple[Any, ...]) -> None:
        """Queue a row for writing, in place of any unwritten row with the same key."""
        key_columns = row[: TABLE_OF[type(row)].key_length]
        self._rows[(type(row), *key_columns)] = row

    def _count(self, key: tuple[Any, ...], time: float) -> None:
        """Add an occurrence at this time to a count. `key` is the class of its row, and then its key columns."""
        if count := self._counts.get(key):
            times, first, last = count
            count[:] = times + 1, min(first, time), max(last, time)
        else:
            self._counts[key] = [1, time, time]

    def _count_facts(self, facts: list[Fact]) -> None:
        """Count the callers, uses and denials among the facts."""
        for fact in facts:
            if isinstance(fact, Seen):
                self._count((CallerCount, *fact.caller), fact.time)
            elif isinstance(fact, Used):
                use = (fact.caller.identifier, fact.entitlement, fact.type, fact.url, fact.project)
                self._count((UseCount, *use), fact.time)
                day, second = divmod(int(fact.time), int(DAY))
                self._count((DailyUse, use_id(*use), day), second)
            elif isinstance(fact, Denied):
                denial = (fact.entitlement, fact.url, fact.request, int(fact.certain), fact.project)
                self._count((DenialCount, *fact.caller, *denial), fact.time)

    def _add_change(self, change: Changed) -> None:
        """Count a change and call for a new reading. Of an entity that is not tracked, only a rename is kept."""
        old_url = _url_before_rename(change)
        protocol, identifier = change.caller or ("", "")
        if old_url and not change.is_echo:
            self._add_row(Rename(change.url, old_url, change.time, protocol, identifier))
        urls = [change.url, old_url] if old_url else [change.url]
        is_tracked = any(url in self._history.urls or url in self._renamed for url in urls)
        if change.type not in ALWAYS_READ and not is_tracked:
            return
        self.needs_reading = True
        if change.action == "created":
            self._created.add(change.url)
        elif old_url and change.url not in self._renamed:
            self._renamed[change.url] = self._renamed.pop(old_url, old_url)
            self._has_rename_during_reading = True
        self._count((EditCount, change.url, change.action, protocol, identifier, self._revision), change.time)


def _url_before_rename(change: Changed) -> str | None:
    """Return the URL that a renamed entity had before, or None if the change is no rename or lacks the old name."""
    if change.action != "renamed" or not change.old_name:
        return None
    address = parse_url(change.url)
    if address is None:
        return None
    return address._replace(key=(*address.key[:-1], change.old_name)).url
