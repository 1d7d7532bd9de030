"""Builds the answer of `history`: the changes and the uses that bear on a topic, and what the recording cannot tell."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from math import inf
from typing import NamedTuple

from lxauth.activity.authors import Trace
from lxauth.activity.history.catalog import PRINCIPALS, Catalog
from lxauth.activity.history.events import Event, Events, Kind
from lxauth.activity.history.question import topic_of
from lxauth.activity.history.sentences import change_sentence
from lxauth.activity.history.topic import EntityTopic, SubjectTopic, Topic
from lxauth.activity.history.undo import UndoWriter, tie_order
from lxauth.activity.history.uses import ALL_TIME, MOST_USES, TooManyUses, Use, candidate_uses, uses_by_day
from lxauth.activity.recording.coverage import LAG, Coverage, Interval
from lxauth.activity.recording.file import RecordingReader
from lxauth.activity.recording.rows import DROPPED_UNTIL, UPGRADED_AT, EditCount, Recording, UseCount
from lxauth.state.address import parse_url
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.text.times import DAY, format_duration, minute_at, moment_at

_RUNNING_LAG = 2 * LAG
"""How far behind the present a recording may be while its recorder runs."""
_MOST_GAPS = 5
_UNCHECKED_CALLERS = (
    "a recording has no uses by trust-store certificates or over the unix socket, since LXD logs no checks for those"
)


class RecordedChange(NamedTuple):
    """One change to access, with the commands that reverse it."""

    at: datetime
    by: str | None
    """Who made it, or None if that cannot be told."""
    text: str
    undo: tuple[str, ...]
    candidates: tuple[str, ...]
    """If there is no author: those who wrote to the same entity at about that time."""
    reason: str
    """Why the author cannot be told. Empty if the author is known."""
    not_before: datetime | None
    """If no write was heard, the earliest that it can have been made. `at` is then only when it was noticed."""


class History(NamedTuple):
    """The answer of `history`. Changes and uses are each in the order of time."""

    server: str
    start: datetime | None
    """When the recording began. None if nothing is recorded yet."""
    end: datetime | None
    unrecorded: tuple[tuple[datetime, datetime], ...]
    """The parts of the question's period in which the server, or a member of its cluster, was not heard."""
    changes: tuple[RecordedChange, ...]
    uses: tuple[Use, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]


class Question(NamedTuple):
    """A question to `history`."""

    words: Sequence[str]
    project: str
    """The project of an entity whose words name none."""
    since: float | None
    until: float | None
    remote: str
    """The remote that the undo's commands must name. Empty for the default one."""


def history(reader: RecordingReader, recording: Recording, question: Question) -> History:
    """Return the changes and uses that bear on the question. `recording` has all of the file but its counts of uses."""
    catalog = Catalog(recording)
    events = Events(catalog)
    coverage = events.finder.coverage
    topic = topic_of(catalog, events, question.words, question.project)
    period = (question.since or 0.0, ALL_TIME[1] if question.until is None else question.until)
    changes = _changes(events, topic, period, question.remote)
    notes = [*_topic_notes(topic), *_unexplained_write_notes(events, topic, period)]
    gaps: list[str] = []

    by_day_since = _by_day_since(recording)
    uses: list[Use] = []
    try:
        totals = candidate_uses(reader, topic, period)
        uses = uses_by_day(reader, topic, totals, period, by_day_since)
        notes += _namesake_notes(topic, totals, has_any=bool(uses))
    except TooManyUses:
        gaps.append(f"there are more than {MOST_USES:,} uses, so none is listed; ask about less, or about fewer days")

    unrecorded = _unrecorded(coverage, question)
    limits = list(_period_limits(coverage, unrecorded, by_day_since, period))
    is_period_named = question.since is not None or question.until is not None
    (gaps if is_period_named or not recording.spans else notes).extend(limits)
    if question.until is None and 0 < coverage.end < time.time() - _RUNNING_LAG:
        notes.append(f"the recording ends at {minute_at(coverage.end)} UTC, and says nothing of the time since")
    return History(
        server=recording.origins[0].name if recording.origins else "",
        start=moment_at(coverage.start) if recording.spans else None,
        end=moment_at(coverage.end) if recording.spans else None,
        unrecorded=tuple((moment_at(start), moment_at(end)) for start, end in unrecorded),
        changes=tuple(changes),
        uses=tuple(uses),
        notes=as_notes(notes),
        gaps=as_gaps(gaps),
    )


def _changes(events: Events, topic: Topic, period: Interval, remote: str) -> list[RecordedChange]:
    """Return the changes that bear on a topic in a period, in an order whose reverse LXD takes as their undo."""
    catalog, (start, end) = topic.catalog, period
    # A change that was made while nobody listened may be from any time of its window.
    timely = (event for event in events.all if event.window[1] >= start and event.window[0] <= end)
    timed = [(events.time(event), event) for event in timely if topic.has_change(event)]
    timed = [(at, event) for at, event in timed if start <= at <= end or not events.is_heard(event)]
    undo = UndoWriter(catalog, remote)
    changes = []
    for at, event in sorted(timed, key=lambda pair: (pair[0], _order_at_one_time(catalog, pair[1]))):
        by, _, candidates, reason = events.authorship(event)
        is_heard = events.is_heard(event)
        text = change_sentence(catalog, event, is_heard)
        not_before = None if is_heard else moment_at(event.window[0])
        changes.append(RecordedChange(moment_at(at), by, text, undo.commands(event), candidates, reason, not_before))
    return changes


def _order_at_one_time(catalog: Catalog, event: Event) -> tuple[int, ...]:
    """Return a key that sorts the changes of one write: what comes from the top down, and what goes from below."""
    if event.kind not in (Kind.ADDED, Kind.REMOVED):
        return (event.kind.value,)
    direction = 1 if event.kind is Kind.ADDED else -1
    return event.kind.value, *(direction * part for part in tie_order(catalog, event.ties[0]))


# What the recording cannot tell.


def _by_day_since(recording: Recording) -> float:
    """Return the time since which the recording has uses by day. In version 1 that is never."""
    upgraded_at = recording.mark(UPGRADED_AT)
    if upgraded_at is None:
        return inf
    return max(upgraded_at, recording.mark(DROPPED_UNTIL) or 0.0)


def _unrecorded(coverage: Coverage, question: Question) -> list[Interval]:
    """Return the parts of the question's period that were not recorded. An end that it omits is the recording's."""
    now = time.time()
    start = coverage.start if question.since is None else question.since
    end = coverage.end if question.until is None else min(question.until, now)
    if start > end:  # All of the period is before the recording, or after it.
        day = question.since if question.until is None else question.until - question.until % DAY
        return [(day, day + DAY)] if day is not None else []
    gaps = [(0.0, coverage.start), *((gap.since, gap.until) for gap in coverage.gaps)]
    if coverage.end < now - _RUNNING_LAG:
        gaps.append((coverage.end, inf))
    parts = ((max(since, start), min(until, end)) for since, until in gaps)
    return sorted({(since, until) for since, until in parts if since < until})


def _period_limits(
    coverage: Coverage, unrecorded: Sequence[Interval], by_day_since: float, period: Interval
) -> Iterator[str]:
    """Yield a sentence for each part of the period that was not recorded, or whose uses have no days."""
    if not coverage.end:
        yield "nothing is recorded yet"
        return
    for start, end in unrecorded[:_MOST_GAPS]:
        yield f"nothing was recorded for {format_duration(end - start)} from {minute_at(start)} UTC"
    if len(unrecorded) > _MOST_GAPS:
        yield f"nothing was recorded at {counted(len(unrecorded) - _MOST_GAPS, 'more time')}; `-f json` has them all"
    if by_day_since == inf:
        yield "this recording has only totals of uses; `lxauth record` now adds them by day"
    elif max(period[0], coverage.start) < by_day_since:
        yield f"the recording has only totals of the uses before {minute_at(by_day_since)} UTC"


def _topic_notes(topic: Topic) -> Iterator[str]:
    """Yield what a recording never holds of this topic."""
    if not isinstance(topic, SubjectTopic):
        yield _UNCHECKED_CALLERS
        return
    types = {topic.catalog.type_of(id) for id in topic.ids}
    if types == {"identity_provider_group"}:
        yield "a recording does not say who is in an IdP group, so it has no uses by one; ask about its groups"
    elif not types or "certificate" in types:
        yield _UNCHECKED_CALLERS
        visits = topic.catalog.recording.visits
        for visit in (one for one in visits if topic.catalog.caller_label(one.protocol, one.identifier) == topic.label):
            period = f"from {minute_at(visit.first)} to {minute_at(visit.last)} UTC"
            yield f"{topic.label} made {counted(visit.times, 'request')}, {period}"


def _namesake_notes(topic: Topic, totals: Sequence[UseCount], has_any: bool) -> Iterator[str]:
    """Yield a note if an entity was never used, or may have been through another project, with where its name was."""
    if not isinstance(topic, EntityTopic) or not topic.project:
        return
    addresses = filter(None, (parse_url(use.url) for use in totals))
    others = sorted({address.project for address in addresses if topic.is_namesake(address)} - {topic.project})
    if not has_any:
        yield f"no use of {topic.type} `{topic.name}` in project `{topic.project}` is recorded; check its name"
    if others and (not has_any or (topic.may_be_lent and topic.project == "default")):
        yield f"a use counts in the project that its request named, and this name was used in {quoted_list(others)}"


def _unexplained_write_notes(events: Events, topic: Topic, period: Interval) -> Iterator[str]:
    """Yield a note on the writes to groups and identities after which a reading found nothing changed."""
    catalog = topic.catalog
    explained: set[EditCount] = set()
    for event in events.all:
        if event.thing:
            trace = Trace(catalog.things[event.thing].url, ("updated",))
            explained.update(events.finder.writes(trace, event.window))
    own_urls = topic.urls if isinstance(topic, SubjectTopic) and not topic.is_login else None
    writes = [
        edit
        for edit in catalog.recording.edits
        if edit.action == "updated" and edit.protocol and edit not in explained
        if period[0] <= edit.last and edit.first <= period[1] and (own_urls is None or edit.url in own_urls)
        if (address := parse_url(edit.url)) and address.type in PRINCIPALS
    ]
    if writes:
        last = max(writes, key=lambda edit: edit.last)
        yield (
            f"{counted(sum(edit.times for edit in writes), 'write')} to groups or identities left access as it was, "
            f"the last by {catalog.caller_label(last.protocol, last.identifier)} at {minute_at(last.last)} UTC; "
            "a change that is taken back within about a second looks like that"
        )
