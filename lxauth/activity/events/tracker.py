"""From entries, in the order of their arrival, to facts, in bounded memory.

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
"""Events arrive out of order, and a check's failure comes after it."""
_MOST_HELD = 20_000
_CLOCK_STEP = 10


class _Member:
    """Each member has its own clock, so its entries are put in order apart from the others'."""

    def __init__(self, only_denials: bool) -> None:
        self.matcher = Matcher(only_denials)
        self.held: list[tuple[float, int, float, LogEntry]] = []
        self.newest = 0.0

    def release(self, facts: list[Fact]) -> None:
        facts += self.matcher.settle(heappop(self.held)[-1])


class Tracker:
    def __init__(self, clock: Callable[[], float] = time.monotonic, only_denials: bool = False) -> None:
        """With `only_denials` it is quicker, and gives no facts but denials and changes."""
        self._only_denials = only_denials
        self._clock = clock
        self._members: dict[str, _Member] = {}
        self._arrivals = count()

    def add(self, entry: LogEntry) -> list[Fact]:
        if self._only_denials and isinstance(entry, Filtered):
            return []
        if (member := self._members.get(entry.member)) is None:
            member = self._members[entry.member] = _Member(self._only_denials)
        facts: list[Fact] = []
        held = member.held
        if entry.time < member.newest - _CLOCK_STEP:
            while held:
                member.release(facts)
            member.newest = entry.time
        member.newest = max(member.newest, entry.time)
        member.matcher.foresee(entry)
        heappush(held, (entry.time, next(self._arrivals), self._clock(), entry))
        while held and (held[0][0] < member.newest - HOLD_SECONDS or len(held) > _MOST_HELD):
            member.release(facts)
        return facts

    def tick(self) -> list[Fact]:
        """The facts of the entries that have waited long enough, though no later one came."""
        facts: list[Fact] = []
        due = self._clock() - HOLD_SECONDS
        for member in self._members.values():
            while member.held and member.held[0][2] <= due:
                member.release(facts)
        return facts

    def flush(self) -> list[Fact]:
        facts: list[Fact] = []
        for member in self._members.values():
            while member.held:
                member.release(facts)
        return facts
