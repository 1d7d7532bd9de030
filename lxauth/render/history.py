"""Shows the answer of `history`: changes with their undo, and uses, in one list by time."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from heapq import merge
from typing import TYPE_CHECKING

from lxauth.model.descriptions import noun
from lxauth.render.formats import entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import Line
from lxauth.text.records import Record
from lxauth.text.spelling import and_joined, plural, printable
from lxauth.text.times import format_minute, format_timestamp
from lxauth.words.plain_words import plain_word

if TYPE_CHECKING:
    from lxauth.activity.history.answer import History, RecordedChange
    from lxauth.activity.history.uses import Use

_VERBS = {"see": "viewed", "enter": "entered"}
"""The verbs for the uses of some plain words. LXD checks other rights also to show something, so those get none."""
_TIME_WIDTH = len("2027-01-05 09:12")


def history_view(answer: History) -> View:
    """Return the view of `history`."""
    return View(
        data=lambda: _record(answer),
        header=("TIME", "KIND", "WHO", "WHAT", "COUNT", "LAST", "UNDO", "DOUBT"),
        rows=lambda: _rows(answer),
        lines=lambda output: _lines(output, answer),
    )


def _record(answer: History) -> Record:
    """Return the whole answer as JSON."""
    gaps = [{"from": format_timestamp(start), "to": format_timestamp(end)} for start, end in answer.unrecorded]
    recorded = {"from": format_timestamp(answer.start), "to": format_timestamp(answer.end), "gaps": gaps}
    return {
        "server": answer.server,
        "recorded": recorded if answer.start else None,
        "changes": list(map(_change_record, answer.changes)),
        "uses": list(map(_use_record, answer.uses)),
        "notes": [*answer.gaps, *answer.notes],
    }


def _change_record(change: RecordedChange) -> Record:
    """Return a change as JSON."""
    return {
        "at": format_timestamp(change.at),
        "by": change.by,
        "text": change.text,
        "undo": list(change.undo),
        "candidates": list(change.candidates),
        "reason": change.reason or None,
        "not_before": format_timestamp(change.not_before),
    }


def _use_record(use: Use) -> Record:
    """Return one day's uses of one right as JSON."""
    return {
        "day": use.day.isoformat() if use.day else None,
        "subject": use.subject,
        "entity": entity_record(use.entity),
        "entitlement": use.entitlement,
        "listed": use.listed or None,
        "count": use.times,
        "first": format_timestamp(use.first),
        "last": format_timestamp(use.last),
    }


def _by_time(answer: History) -> Iterator[tuple[datetime, RecordedChange | None, Use | None]]:
    """Yield the changes and the uses in one order of time. A use has only whole seconds, and follows a change then."""
    changes = ((change.at.replace(microsecond=0), change, None) for change in answer.changes)
    uses = ((use.first, None, use) for use in answer.uses)
    return merge(changes, uses, key=lambda entry: entry[0])


def _rows(answer: History) -> Iterator[list[str]]:
    """Yield a CSV row for each change and each use."""
    for moment, change, use in _by_time(answer):
        time = format_timestamp(moment) or ""
        if change:
            yield [time, "change", change.by or "", change.text, "", "", " && ".join(change.undo), _doubt(change)]
        elif use:
            last = format_timestamp(use.last) or ""
            yield [time, "use", use.subject, _use_words(use), str(use.times), last, "", ""]


def _lines(output: Output, answer: History) -> Iterator[Line]:
    """Yield the recording's period, and then a line for each change and each use. None is wrapped, for `grep`."""
    if answer.start and answer.end:
        period = f"from {format_minute(answer.start)} to {format_minute(answer.end)} UTC"
        yield [(printable(f"Recorded on {answer.server} {period}"), "dim")]
    if not (answer.changes or answer.uses):
        yield "The recording has no change or use of this."
    indent = " " * (_TIME_WIDTH + 2)
    for moment, change, use in _by_time(answer):
        if change:
            author = printable(change.by or "(not known)")
            yield [(f"{format_minute(moment)}  {author}  ", ""), (printable(change.text), "bold")]
            if not change.by:
                yield [(printable(f"{indent}{_doubt(change)}"), "yellow")]
            yield from ([(f"{indent}undo: ", "dim"), (command, "cyan")] for command in change.undo)
        elif use:
            yield printable(
                f"{moment.date().isoformat():<{_TIME_WIDTH}}  {use.subject}  {_use_words(use)}, {_when(use)}"
            )


def _doubt(change: RecordedChange) -> str:
    """Return why a change has no author, who it may be, and since when it may have been made. Empty if it has one."""
    parts = [change.reason] if change.reason else []
    if change.candidates:
        parts.append(f"perhaps it was {and_joined(change.candidates, 'or')}")
    if change.not_before:
        parts.append(f"it was noticed then, and made after {format_minute(change.not_before)}")
    return "; ".join(parts)


def _use_words(use: Use) -> str:
    """Return what was done, such as `entered instance db (project web) with can_exec`."""
    if use.listed:
        return f"listed the {plural(noun(use.listed))} of {use.entity if use.entity.name else 'the server'}"
    if verb := _VERBS.get(plain_word(use.entity.type, use.entitlement)):
        return f"{verb} {use.entity} with {use.entitlement}"
    return f"used {use.entitlement} on {use.entity}"


def _when(use: Use) -> str:
    """Return how often a right was used and between which times, such as `3 times, 09:14 to 09:31`."""
    first = f"{use.first:%H:%M}"
    if use.times == 1:
        return f"at {first}"
    last = f"{use.last:%H:%M}" if use.day else format_minute(use.last)
    return f"{use.times:,} times, " + (f"at {first}" if first == last else f"{first} to {last}")
