"""Turns the stream's signals into rows, and holds them until they are written."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from lxauth.activity.events.entries import Changed, LogEntry, entries_in
from lxauth.activity.events.facts import Denied, Fact, Seen, Used
from lxauth.activity.events.tracker import HOLD_SECONDS, Tracker
from lxauth.activity.recording.register import Reading, Register
from lxauth.activity.recording.rows import (
    TABLE_OF,
    DenialCount,
    Edit,
    HeardSpan,
    Muster,
    RecordedServer,
    Recording,
    Table,
    UseCount,
    Visit,
)
from lxauth.state.address import parse_url
from lxauth.state.hearing import Events, Heard, Roster, Signal
from lxauth.state.types import ALWAYS_READ

_MOST_WAITING = 200_000
"""Tallies that may wait in memory while the file cannot be written."""
_MOST_SKIPPED = 5
_LISTENING = (("can_view_events", "server", "/1.0"), ("can_view_events", "project", ""))


class Recorder:
    def __init__(self, recording: Recording) -> None:
        self.events = 0
        self.has_news = False
        """Access may have changed since it was last read."""
        self._tracker = Tracker()
        self._register = Register(recording)
        self._members = recording.musters[-1].members if recording.musters else None
        self._revision = 0.0
        self._tallies: dict[tuple[Any, ...], list[Any]] = {}
        self._rows: dict[tuple[Any, ...], Any] = {}
        self._spans: deque[tuple[float, HeardSpan]] = deque()
        """With their times of arrival. A span counts once the tracker has let go of the events before it."""
        self._lost_until = 0.0
        self._renamed: dict[str, str] = {}
        self._created: set[str] = set()
        self._is_overtaken, self._skipped = False, 0

    def take(self, signal: Signal, now: float) -> None:
        if isinstance(signal, Events):
            self.events += len(signal.messages)
            for entry in entries_in(signal.messages):
                self.add(entry)
        elif isinstance(signal, Heard):
            self.has_news |= signal.since == signal.until  # What changed while nobody listened?
            self._spans.append((now, HeardSpan(*signal)))
        elif isinstance(signal, Roster) and (members := "\n".join(signal.members)) != self._members:
            self._members = members
            self._keep(Muster(signal.at, members))

    def add(self, entry: LogEntry) -> None:
        if isinstance(entry, Changed):
            self._change(entry)
        else:
            self._count(self._tracker.add(entry))

    def begin_reading(self) -> None:
        self.has_news = self._is_overtaken = False

    def read(self, reading: Reading, began: float, ended: float) -> None:
        """Without LXD's IDs, a reading that a rename overtook may have some of each name, and the next is awaited."""
        if self._is_overtaken and reading.state.server.ids == "url" and self._skipped < _MOST_SKIPPED:
            self._skipped += 1
            return
        for row in self._register.update(reading, began, ended, self._renamed, self._created):
            self._keep(row)
            if not isinstance(row, RecordedServer):
                self._revision = ended
        self._renamed, self._created, self._skipped = {}, set(), 0
        # LXD checks the recorder's own right to listen before the stream is there to show it.
        if caller := reading.state.identities.get(reading.state.caller.ref):
            self._tally((Visit, caller.kind.method, caller.identifier), ended)
            for entitlement, type, url in _LISTENING:
                self._tally((UseCount, caller.identifier, entitlement, type, url, ""), ended)

    def settle(self, now: float, is_last: bool = False) -> None:
        """Takes in what has waited long enough for stragglers."""
        self._count(self._tracker.flush() if is_last else self._tracker.tick())
        while self._spans and (is_last or self._spans[0][0] + 2 * HOLD_SECONDS <= now):
            span = self._spans.popleft()[1]
            if span.until >= self._lost_until:
                self._keep(span._replace(since=max(span.since, self._lost_until)))

    def waiting(self) -> dict[Table, list[Sequence[Any]]]:
        rows: dict[Table, list[Sequence[Any]]] = {}
        for (kind, *key), tally in self._tallies.items():
            rows.setdefault(TABLE_OF[kind], []).append((*key, *tally))
        for row in self._rows.values():
            rows.setdefault(TABLE_OF[type(row)], []).append(row)
        return rows

    def written(self) -> None:
        self._tallies, self._rows = {}, {}

    def not_written(self, now: float) -> None:
        """Beyond a limit the counts are dropped, and with them the claim to have heard that time."""
        if len(self._tallies) > _MOST_WAITING:
            self._tallies, self._lost_until = {}, now
            self._rows = {key: row for key, row in self._rows.items() if not isinstance(row, HeardSpan)}

    def _keep(self, row: tuple[Any, ...]) -> None:
        self._rows[(type(row), *row[: TABLE_OF[type(row)].key])] = row

    def _tally(self, key: tuple[Any, ...], time: float) -> None:
        if tally := self._tallies.get(key):
            tally[:] = tally[0] + 1, min(tally[1], time), max(tally[2], time)
        else:
            self._tallies[key] = [1, time, time]

    def _count(self, facts: list[Fact]) -> None:
        for fact in facts:
            if isinstance(fact, Seen):
                self._tally((Visit, *fact.caller), fact.time)
            elif isinstance(fact, Used):
                key = (fact.caller.identifier, fact.entitlement, fact.type, fact.url, fact.project)
                self._tally((UseCount, *key), fact.time)
            elif isinstance(fact, Denied):
                what = (fact.entitlement, fact.url, fact.request, int(fact.certain), fact.project)
                self._tally((DenialCount, *fact.caller, *what), fact.time)

    def _change(self, change: Changed) -> None:
        known, urls = self._register.urls, list(_urls(change))
        if change.type not in ALWAYS_READ and not any(url in known or url in self._renamed for url in urls):
            return
        self.has_news = True
        if change.action == "created":
            self._created.add(change.url)
        elif urls[1:] and change.url not in self._renamed:
            self._renamed[change.url] = self._renamed.pop(urls[1], urls[1])
            self._is_overtaken = True
        self._tally((Edit, change.url, change.action, *(change.caller or ("", "")), self._revision), change.time)


def _urls(change: Changed) -> Iterator[str]:
    """Its URL, and after a rename the old one."""
    yield change.url
    if change.action == "renamed" and change.old_name and (address := parse_url(change.url)):
        yield address._replace(key=(*address.key[:-1], change.old_name)).url
