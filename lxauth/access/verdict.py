"""The outcome of an access check: allowed, denied or unknown."""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.text.notes import StrEnum


class Verdict(StrEnum):
    """Whether LXD would allow something. It is `unknown` when that depends on what lxauth cannot see or only infers."""

    ALLOWED = "allowed"
    DENIED = "denied"
    UNKNOWN = "unknown"

    def __bool__(self) -> bool:
        """Return true only for `allowed`, so that a careless `if` lets nobody in.

        This is for the library's users. lxauth itself compares verdicts by name.
        """
        return self is ALLOWED


ALLOWED = Verdict.ALLOWED
DENIED = Verdict.DENIED
UNKNOWN = Verdict.UNKNOWN


def all_of(verdicts: Iterable[Verdict]) -> Verdict:
    """Combine verdicts that must all allow: denied if any is denied, else unknown if any is unknown, else allowed."""
    combined = ALLOWED
    for verdict in verdicts:
        if verdict is DENIED:
            return DENIED
        if verdict is UNKNOWN:
            combined = UNKNOWN
    return combined
