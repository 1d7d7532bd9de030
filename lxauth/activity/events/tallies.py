"""Equal denials, counted together."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import NamedTuple

from lxauth.activity.events.facts import Denied
from lxauth.activity.events.roles import address_of


class Tally(NamedTuple):
    latest: Denied
    times: int
    first: float


def joined(one: Tally, other: Tally) -> Tally:
    latest = other.latest if other.latest.time >= one.latest.time else one.latest
    return Tally(latest, one.times + other.times, min(one.first, other.first))


def add_tally(tallies: dict[Hashable, Tally], tally: Tally, key: Hashable = None) -> Hashable:
    """Unless a key is given, tallies differ by caller, entitlement, URL and certainty."""
    denial = tally.latest
    key = key or (denial.caller, denial.entitlement, denial.url, denial.certain)
    tallies[key] = joined(tallies[key], tally) if key in tallies else tally
    return key


def fullest(copies: Iterable[Iterable[Tally]]) -> list[Tally]:
    """From several logs of the same time: for each thing that was denied, the tallies of the log that knows most."""
    best: dict[Hashable, list[Tally]] = {}
    for copy in copies:
        found: dict[Hashable, list[Tally]] = {}
        for tally in copy:
            denial = tally.latest
            found.setdefault((denial.caller, denial.entitlement, address_of(denial.url)[:2]), []).append(tally)
        for key, tallies in found.items():
            best[key] = max(best.get(key, []), tallies, key=_knowledge)
    return [tally for tallies in best.values() for tally in tallies]


def _knowledge(tallies: list[Tally]) -> tuple[int, int]:
    return sum(tally.times for tally in tallies), sum(bool(tally.latest.request) for tally in tallies)
