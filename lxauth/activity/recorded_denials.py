"""The denials in a recording, and what it missed."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.activity.entries import Requestor
from lxauth.activity.facts import Denied
from lxauth.activity.recording.coverage import Coverage
from lxauth.activity.recording.rows import Recording
from lxauth.activity.roles import address_of
from lxauth.activity.tallies import Tally
from lxauth.text.durations import duration, minute, moment_at
from lxauth.text.spelling import counted


def recorded_tallies(recording: Recording, since: float) -> Iterator[Tally]:
    """An identity whose certificate was renewed has its new identifier."""
    current = {thing.id: address_of(thing.url) for thing in recording.things if not thing.until}
    renewed = {
        address_of(url).key[-1]: current[thing].key[-1]
        for url, thing in recording.names
        if thing in current and current[thing].type == "identity"
    }
    for row in recording.refusals:
        if row.last >= since:
            caller = Requestor(row.protocol, renewed.get(row.identifier, row.identifier))
            denied = Denied(row.last, "", caller, row.entitlement, row.url, row.request, bool(row.certain), row.project)
            yield Tally(denied, row.times, row.first)


def coverage_notes(recording: Recording, since: float) -> Iterator[str]:
    if not recording.spans:
        yield f"{recording.label} has heard nothing yet"
        return
    coverage = Coverage(recording)
    start, end = (minute(moment_at(time)) for time in (coverage.start, coverage.end))
    yield f"recorded from {start} to {end} UTC"
    if gaps := [gap for gap in coverage.gaps if gap.until >= since]:
        missed = duration(sum(gap.until - gap.since for gap in gaps))
        yield f"the recording has {counted(len(gaps), 'gap')} of {missed} in all, whose denials are lost"
    if since > coverage.start:
        yield "a recording keeps only totals, so each count may include earlier denials"
