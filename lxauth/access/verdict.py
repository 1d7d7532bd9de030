"""The three answers."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.text.notes import StrEnum


class Verdict(StrEnum):
    ALLOWED = "allowed"
    DENIED = "denied"
    UNKNOWN = "unknown"

    def __bool__(self) -> bool:
        """Only `allowed` is true, so that a careless `if` lets nobody in."""
        return self is ALLOWED


ALLOWED = Verdict.ALLOWED
DENIED = Verdict.DENIED
UNKNOWN = Verdict.UNKNOWN


def all_of(verdicts: Iterable[Verdict]) -> Verdict:
    result = ALLOWED
    for verdict in verdicts:
        if verdict is DENIED:
            return DENIED
        if verdict is UNKNOWN:
            result = UNKNOWN
    return result
