"""Reads what one line or event of a log says about access, and when it was written."""

from __future__ import annotations

from functools import lru_cache

import msgspec

from lxauth.activity.events.entries import Checked, Failed, LogEntry, entry_of, event_time
from lxauth.activity.events.logins import LoginFailure, login_failure_of
from lxauth.activity.logs import losses
from lxauth.activity.logs.forms import events_in
from lxauth.activity.logs.programs import JournalRecord
from lxauth.text.records import Record

DAMAGED_TIME = -1.0
_WHOLE_SECONDS = len(b"2000-01-01T00:00:00")
_decode_journal_record = msgspec.json.Decoder(JournalRecord).decode


class Damaged:
    """Stands for a refusal that cannot be read."""


DAMAGED = Damaged()
_Reading = LogEntry | LoginFailure | Damaged | None
"""What a line says. None is for a sound line that says nothing about access."""


def journal_record_in(line: bytes) -> JournalRecord | None:
    """Return the record in a line or a document of `journalctl`'s JSON, or None if it is no such thing."""
    if line.find(b'"MESSAGE"') < 0:
        return None
    try:
        return _decode_journal_record(line.lstrip(b"\x1e\xef\xbb\xbf"))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def read_logfmt(text: str) -> _Reading:
    """Return what a logfmt line of the daemon says."""
    events = events_in(text) if losses.is_whole_logfmt(text) else []
    return read_event(events[0]) if events else DAMAGED


def read_event(event: Record) -> _Reading:
    """Return what an event says. It is damaged if it is about a refusal, and lacks a part of that."""
    found = entry_of(event) or login_failure_of(event)
    if found is None:
        return DAMAGED if losses.is_about_refusal(event) else None
    if isinstance(found, Failed | Checked) and losses.is_cut_identifier(*found.caller):
        return DAMAGED
    return found


def count_since(stamps: list[bytes], since: float) -> tuple[int, float, float, int]:
    """Return how many timestamps are at or after `since`, the first and last of those, and how many are damaged."""
    lowest, highest = min(stamps), max(stamps)
    first, last = sorted((time_of(lowest), time_of(highest)))
    sorts_as_text = lowest[_WHOLE_SECONDS:] == highest[_WHOLE_SECONDS:]  # Only the times of one zone do.
    if sorts_as_text and first >= since:
        return len(stamps), first, last, 0
    all_times = list(map(time_of, stamps))
    times = [time for time in all_times if time >= since]
    return len(times), min(times, default=0.0), max(times, default=0.0), all_times.count(DAMAGED_TIME)


@lru_cache(maxsize=1024)
def time_of(stamp: bytes) -> float:
    """Return a line's timestamp as seconds since 1970, or `DAMAGED_TIME`, which is before any other."""
    time = event_time(stamp.decode(errors="replace"))
    return DAMAGED_TIME if time is None else time
