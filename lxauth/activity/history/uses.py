"""Reads from a recording's file the uses that bear on a topic, by day."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple

from lxauth.activity.history.catalog import Catalog
from lxauth.activity.history.topic import Topic
from lxauth.activity.recording.coverage import Interval
from lxauth.activity.recording.file import RecordingReader
from lxauth.activity.recording.rows import END_OF_TIME, OPEN_TO_ALL, TABLE_OF, DailyUse, UseCount, use_id
from lxauth.errors import FileError
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER, Entity, entity_at, raw_entity, raw_ref
from lxauth.state.inventory import grouped
from lxauth.text.times import DAY, moment_at

MOST_USES = 100_000
"""The most uses that one answer lists."""
ALL_TIME: Interval = (0.0, END_OF_TIME)
"""A period that has every time which a recording can hold."""


class TooManyUses(Exception):
    """More uses bear on the question than `MOST_USES`."""


class Use(NamedTuple):
    """How often a subject used one right on one day."""

    day: date | None
    """None for a total of several days, which is all that the recording has of that time."""
    subject: str
    entity: Entity
    """For a list, the project or the server that it covered."""
    entitlement: str
    listed: str
    """The type of entity that was listed. Empty for a use of one entity."""
    times: int
    first: datetime
    last: datetime


class _Span(NamedTuple):
    """A number of uses, with the times of the first and the last."""

    times: int
    first: float
    last: float


def candidate_uses(reader: RecordingReader, topic: Topic, period: Interval) -> list[UseCount]:
    """Return the totals of the uses that may bear on a topic in a period."""
    condition, values = topic.use_condition()
    limited = f"({condition}) AND last >= ? AND first <= ? LIMIT {MOST_USES + 1}"
    uses = reader.checked_rows(TABLE_OF[UseCount], limited, (*values, *period))
    if len(uses) > MOST_USES:
        raise TooManyUses
    return [use for use in uses if (use.type, use.entitlement) not in OPEN_TO_ALL]


def uses_by_day(
    reader: RecordingReader, topic: Topic, totals: Sequence[UseCount], period: Interval, by_day_since: float
) -> list[Use]:
    """Return those of the uses that bear on a topic in a period, the earliest first.

    What was used before `by_day_since` has no days, and is given as one total.
    """
    wanted = {use_id(*use[:5]): (use, periods) for use in totals if (periods := topic.periods_of(use))}
    days = _days(reader, wanted, period)
    with_older_part = [id for id, (use, _) in wanted.items() if use.first < by_day_since > period[0]]
    all_days = _days(reader, with_older_part, ALL_TIME)
    uses: list[Use] = []
    for id, (use, periods) in wanted.items():
        spans = days.get(id, [])
        if use.first < by_day_since > period[0]:
            spans = [*_older_part(use, all_days.get(id, []), by_day_since), *spans]
        overlapping = [
            span for span in spans if any(start <= span.last and span.first <= end for start, end in periods)
        ]
        uses += _as_uses(topic.catalog, use, overlapping)
    return sorted(uses, key=lambda use: use.first)


def _days(reader: RecordingReader, ids: Iterable[int], period: Interval) -> dict[int, list[_Span]]:
    """Return each day's count of these uses in a period, by the use's ID."""
    condition = f"use IN (SELECT value FROM json_each(?)) AND day BETWEEN ? AND ? LIMIT {MOST_USES + 1}"
    rows = reader.checked_rows(
        TABLE_OF[DailyUse], condition, (json.dumps(list(ids)), period[0] // DAY, period[1] // DAY)
    )
    if len(rows) > MOST_USES:
        raise TooManyUses
    if not all(0 <= row.first <= row.last < DAY for row in rows):
        raise FileError("the recording is damaged: a use has a time that no day has")
    return grouped((id, _Span(times, day * DAY + first, day * DAY + last)) for id, day, times, first, last in rows)


def _older_part(use: UseCount, days: Sequence[_Span], by_day_since: float) -> Iterator[_Span]:
    """Yield what a total has beyond its days, if anything."""
    times = use.times - sum(day.times for day in days)
    if times > 0:
        yield _Span(times, use.first, use.first if times == 1 else min(use.last, by_day_since))


def _as_uses(catalog: Catalog, use: UseCount, spans: Sequence[_Span]) -> Iterator[Use]:
    """Yield a use of the answer for each span of one total."""
    if not spans:
        return
    subject, entity = catalog.caller_label("", use.identifier), _entity_of(catalog, use)
    listed = "" if use.url else use.type
    for times, first, last in spans:
        start, end = moment_at(first), moment_at(last)
        day = start.date() if first // DAY == last // DAY else None
        yield Use(day, subject, entity, use.entitlement, listed, times, start, end)


def _entity_of(catalog: Catalog, use: UseCount) -> Entity:
    """Return the entity that was used, or for a list its project or the server."""
    if not use.url:
        return entity_at(Address("project", (use.project,))) if use.project else SERVER
    address = parse_url(use.url)
    if address and address.type == "identity":
        return entity_at(address, catalog.caller_label(*address.key))
    return entity_at(address) if address else raw_entity(raw_ref(use.type or "unknown", use.url))
