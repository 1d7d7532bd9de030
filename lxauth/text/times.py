"""Reads and writes times and lengths of time."""

from __future__ import annotations

from datetime import datetime, timezone

import msgspec

from lxauth.text.spelling import counted

DAY = 86400.0
_UNITS = (("day", DAY), ("hour", 3600.0), ("minute", 60.0), ("second", 1.0))


def parse_time(text: str) -> datetime:
    """Parse an RFC 3339 time, with any number of decimals. A time with no offset is taken as UTC.

    Raises `msgspec.ValidationError` for any other text.
    """
    moment = msgspec.convert(text, datetime)
    if moment.tzinfo is None:
        return moment.replace(tzinfo=timezone.utc)
    return moment


def format_duration(seconds: float) -> str:
    """Return a length of time in words, rounded down to the largest unit that fits, such as `3 hours`."""
    for unit, unit_seconds in _UNITS:
        if seconds >= unit_seconds:
            return counted(int(seconds / unit_seconds), unit)
    return "under a second"


def moment_at(seconds: float) -> datetime:
    """Return the time, in UTC, that is this many seconds after the start of 1970."""
    return datetime.fromtimestamp(seconds, timezone.utc)


def format_timestamp(moment: datetime | None) -> str | None:
    """Return a time as RFC 3339 text in UTC and in whole seconds, or None for None."""
    return f"{moment.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%SZ}" if moment else None


def format_minute(moment: datetime) -> str:
    """Return a time in UTC as `YYYY-MM-DD HH:MM`."""
    return f"{moment.astimezone(timezone.utc):%Y-%m-%d %H:%M}"


def minute_at(seconds: float) -> str:
    """Return the day and minute in UTC, as `YYYY-MM-DD HH:MM`, of a time in seconds since 1970."""
    return format_minute(moment_at(seconds))
