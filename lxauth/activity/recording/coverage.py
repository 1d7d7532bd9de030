"""Works out when a recording heard every member of the cluster. Silence at any other time says nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain
from math import inf

from lxauth.activity.recording.rows import HeardSpan, Recording
from lxauth.errors import UsageError
from lxauth.state.inventory import grouped

_OPENING_SECONDS = 2.0
"""How late a member may be first heard without a gap: streams do not open at the same instant."""
LAG = 15.0
"""How early a member may be last heard without a gap: a quiet stream shows only by LXD's pings that it is there."""
Interval = tuple[float, float]


def require_days(days: float) -> None:
    """Raise `UsageError` unless the number of days to look back is from 0 to 36,500."""
    if not 0 <= days <= 36_500:
        raise UsageError("the number of days must be from 0 to 36,500", "0 means the whole recording")


class Coverage:
    """The period of a recording, split into the times when every cluster member was heard and the gaps."""

    def __init__(self, recording: Recording) -> None:
        spans = recording.spans
        self.start = min((span.since for span in spans), default=0.0)
        self.end = max((span.until for span in spans), default=0.0)
        self._heard_by_member = grouped((span.member, (span.since, span.until)) for span in spans)
        self.gaps = sorted(self._find_gaps(recording), key=lambda gap: (gap.since, gap.member))
        """The periods in which a member was not heard."""
        self.complete = list(_uncovered(((gap.since, gap.until) for gap in self.gaps), self.start, self.end))
        """The periods in which every member was heard."""

    @property
    def seconds(self) -> float:
        """Return for how many seconds in all every member was heard."""
        return sum(until - since for since, until in self.complete)

    def start_of_last(self, seconds: float) -> float | None:
        """Return the time since which that many seconds were heard, not counting gaps, or None if fewer were."""
        for since, until in reversed(self.complete):
            if until - since >= seconds:
                return until - seconds
            seconds -= until - since
        return None

    def had_blackout(self, since: float, until: float) -> bool:
        """Return whether no member at all was heard at some moment in the period.

        Any member is enough to hear a change, since each passes on the others' changes.
        """
        heard = chain.from_iterable(self._heard_by_member.values())
        return any(_uncovered(heard, since, until))

    def _find_gaps(self, recording: Recording) -> Iterator[HeardSpan]:
        """Yield each period in which a member was in the cluster and not heard, but for short ones at either end."""
        for member, joined, left in _membership_periods(recording):
            heard = self._heard_by_member.get(member, [])
            for since, until in _uncovered(heard, max(joined, self.start), min(left, self.end)):
                # Time between two spans of the member is a gap, even if the later has only just begun.
                tolerated = 0.0
                if since == self.start and all(began >= until for began, _ in heard):
                    tolerated = _OPENING_SECONDS
                elif until == self.end and all(ended <= since for _, ended in heard):
                    tolerated = LAG
                if until - since > tolerated or not heard:
                    yield HeardSpan(member, since, until)


def _membership_periods(recording: Recording) -> Iterator[tuple[str, float, float]]:
    """Yield each cluster member with the times when it joined and left. A current member leaves at `inf`."""
    joined: dict[str, float] = {}
    for time, members in sorted(recording.musters):
        present = members.split("\n")
        for member in list(joined):
            if member not in present:
                yield member, joined.pop(member), time
        for member in present:
            joined.setdefault(member, time)
    for member, time in joined.items():
        yield member, time, inf


def _uncovered(intervals: Iterable[Interval], start: float, end: float) -> Iterator[Interval]:
    """Yield the parts of the period from `start` to `end` that are in none of the intervals."""
    for since, until in (*sorted(intervals), (end, end)):
        if start < min(since, end):
            yield start, min(since, end)
        start = max(start, until)
