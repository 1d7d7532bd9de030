"""Turns entries, in the order of their arrival, into facts, in bounded memory.

    tracker = Tracker()
    for entry in entries:
        facts = tracker.add(entry)    # Of earlier entries, as a rule: each is held for `HOLD_SECONDS`.
    facts = tracker.tick()            # About once a second, if the entries come from a stream.
    facts = tracker.flush()           # At the end.

Give it each event once. In a cluster that means keeping only a member's own events from its stream.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

from lxauth.activity.events.entries import Filtered, LogEntry
from lxauth.activity.events.facts import Fact
from lxauth.activity.events.pairing import Matcher

HOLD_SECONDS = 2.0
"""How long an entry is held back. Events arrive out of order, and a check's failure comes after it."""
_MOST_HELD = 20_000
_CLOCK_STEP = 10
"""An entry that is this many seconds older than the newest means that the member's clock was set back."""


class _MemberQueue:
    """The entries of one cluster member that are held back. Each member has its own clock, so its own order."""

    def __init__(self, only_denials: bool) -> None:
        self.matcher = Matcher(only_denials)
        self.held: list[tuple[float, int, float, LogEntry]] = []
        """A heap of: the entry's time, its number in the order of arrival, its time of arrival, and the entry."""
        self.newest = 0.0

    def release_oldest(self) -> list[Fact]:
        """Remove the oldest held entry, and return its facts."""
        return self.matcher.facts_of(heappop(self.held)[-1])


class Tracker:
    """Puts each member's entries in the order of time, and derives facts from them."""

    def __init__(self, clock: Callable[[], float] = time.monotonic, only_denials: bool = False) -> None:
        """Start empty. With `only_denials` it is quicker, and gives no facts but denials and changes."""
        self._only_denials = only_denials
        self._clock = clock
        self._queues: dict[str, _MemberQueue] = {}
        self._arrivals = count()

    def add(self, entry: LogEntry) -> list[Fact]:
        """Queue an entry, and return the facts of the earlier entries that have now been held long enough."""
        if self._only_denials and isinstance(entry, Filtered):
            return []
        queue = self._queues.get(entry.member)
        if queue is None:
            queue = self._queues[entry.member] = _MemberQueue(self._only_denials)
        facts: list[Fact] = []
        held = queue.held
        if entry.time < queue.newest - _CLOCK_STEP:
            while held:
                facts += queue.release_oldest()
            queue.newest = entry.time
        queue.newest = max(queue.newest, entry.time)
        queue.matcher.note_arrival(entry)
        heappush(held, (entry.time, next(self._arrivals), self._clock(), entry))
        while held and (held[0][0] < queue.newest - HOLD_SECONDS or len(held) > _MOST_HELD):
            facts += queue.release_oldest()
        return facts

    def tick(self) -> list[Fact]:
        """Release the entries that have waited long enough, though no later entry came, and return their facts."""
        facts: list[Fact] = []
        arrived_by = self._clock() - HOLD_SECONDS
        for queue in self._queues.values():
            while queue.held and queue.held[0][2] <= arrived_by:
                facts += queue.release_oldest()
        return facts

    def flush(self) -> list[Fact]:
        """Release every entry that is still held, and return their facts."""
        facts: list[Fact] = []
        for queue in self._queues.values():
            while queue.held:
                facts += queue.release_oldest()
        return facts
