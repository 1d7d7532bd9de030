"""When a recording heard every member of the cluster. Silence at any other time says nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from lxauth.activity.recording.rows import HeardSpan, Recording
from lxauth.state.inventory import grouped

_OPENING = 2.0
"""Streams do not open at the same instant."""
LAG = 15.0
"""A quiet stream shows only by LXD's pings that it is still there."""
Interval = tuple[float, float]


class Coverage:
    def __init__(self, recording: Recording) -> None:
        spans = recording.spans
        self.start = min((span.since for span in spans), default=0.0)
        self.end = max((span.until for span in spans), default=0.0)
        self._spans = grouped((span.member, (span.since, span.until)) for span in spans)
        self.gaps = sorted(self._gaps(recording), key=lambda gap: (gap.since, gap.member))
        """The times in which a member was not heard."""
        self.whole = list(_outside(((gap.since, gap.until) for gap in self.gaps), self.start, self.end))

    @property
    def seconds(self) -> float:
        return sum(until - since for since, until in self.whole)

    def start_of_last(self, seconds: float) -> float | None:
        """The time since which that much was heard. None if not so much was."""
        for since, until in reversed(self.whole):
            if until - since >= seconds:
                return until - seconds
            seconds -= until - since
        return None

    def was_deaf(self, since: float, until: float) -> bool:
        """Whether at some moment no member was heard. Each passes on the others' changes."""
        return any(_outside((one for spans in self._spans.values() for one in spans), since, until))

    def _gaps(self, recording: Recording) -> Iterator[HeardSpan]:
        for member, joined, left in _terms(recording):
            first, last = max(joined, self.start), min(left, self.end)
            for since, until in _outside(self._spans.get(member, ()), first, last):
                slack = _OPENING if since == self.start else LAG if until == self.end else 0
                if until - since > slack or member not in self._spans:
                    yield HeardSpan(member, since, until)


class _Term(NamedTuple):
    member: str
    joined: float
    left: float


def _terms(recording: Recording) -> Iterator[_Term]:
    joined: dict[str, float] = {}
    for at, members in sorted(recording.musters):
        present = members.split("\n")
        yield from (_Term(member, joined.pop(member), at) for member in list(joined) if member not in present)
        joined = dict.fromkeys(present, at) | joined
    yield from (_Term(member, at, inf) for member, at in joined.items())


def _outside(intervals: Iterable[Interval], start: float, end: float) -> Iterator[Interval]:
    """The parts from `start` to `end` that are in none of the intervals."""
    for since, until in (*sorted(intervals), (end, end)):
        if start < min(since, end):
            yield start, min(since, end)
        start = max(start, until)
