"""Counts equal denials together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from lxauth.activity.events.facts import Denied
from lxauth.activity.events.roles import address_of


class Tally(NamedTuple):
    """A number of equal denials: the latest of them, how many there were, and the time of the first."""

    latest: Denied
    times: int
    first: float


def add_tally(tallies: dict[Hashable, Tally], tally: Tally, key: Hashable = None) -> Hashable:
    """Add a tally to the dict, summing it with any that has the same key, and return the key.

    The default key is the denial's caller, entitlement, URL and certainty.
    """
    denial = tally.latest
    key = key or (denial.caller, denial.entitlement, denial.url, denial.certain)
    if earlier := tallies.get(key):
        latest = denial if denial.time >= earlier.latest.time else earlier.latest
        tally = Tally(latest, earlier.times + tally.times, min(earlier.first, tally.first))
    tallies[key] = tally
    return key


def merge_overlapping(logs: Iterable[Iterable[Tally]]) -> list[Tally]:
    """Merge the tallies of logs that cover the same time, without counting a denial twice.

    For each caller, entitlement and entity, it keeps the tallies of the log that knows most.
    """
    best: dict[Hashable, list[Tally]] = {}
    for log in logs:
        by_check: dict[Hashable, list[Tally]] = {}
        for tally in log:
            denial = tally.latest
            address = address_of(denial.url)
            by_check.setdefault((denial.caller, denial.entitlement, address.type, address.key), []).append(tally)
        for check, tallies in by_check.items():
            best[check] = max(best.get(check, []), tallies, key=_completeness)
    return [tally for tallies in best.values() for tally in tallies]


def _completeness(tallies: list[Tally]) -> tuple[int, int]:
    """Return a sort key that ranks tallies by their total count, and then by how many name their request."""
    return sum(tally.times for tally in tallies), sum(bool(tally.latest.request) for tally in tallies)
