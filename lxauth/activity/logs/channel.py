"""The denials of one of LXD's outputs. A journal may have two, standard error and syslog, which repeat each other."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator

from lxauth.activity.events.entries import Checked, Failed, LogEntry, Outcome, Requested
from lxauth.activity.events.facts import Denied, Fact, denial_of
from lxauth.activity.events.pairing import twin_key
from lxauth.activity.events.roles import Role, failure_role, lone_role
from lxauth.activity.events.tallies import Tally, add_tally
from lxauth.activity.events.tracker import Tracker


def is_noise(entry: Failed | Checked) -> bool:
    """Whether a log without request lines gives the same denials without it."""
    if isinstance(entry, Failed):
        role = max(failure_role(entry.line, entry.entitlement, entry.url), lone_role(entry.entitlement, entry.url))
        return role < Role.FALLIBLE_GUARD
    return entry.outcome is not Outcome.DENIED or lone_role(entry.entitlement, entry.url) < Role.FALLIBLE_GUARD


class Channel:
    """Until a request line comes, each entry speaks for itself, so equal ones are counted together, in any order."""

    def __init__(self) -> None:
        self.tracker: Tracker | None = None
        self._tallies: dict[Hashable, Tally] = {}
        self._lone: dict[Hashable, Tally] = {}
        """Of `Access denied` lines, most of which repeat an `authz_fail`."""
        self._twin_keys: dict[Hashable, Hashable] = {}
        self._failures: dict[Hashable, tuple[int, float]] = {}
        """How many `authz_fail` entries have each twin key, and the time of the first."""

    def add(self, entry: LogEntry) -> None:
        if isinstance(entry, Requested) and not self.tracker:
            self.tracker = Tracker(only_denials=True)
        if self.tracker:
            self._keep(self.tracker.add(entry))
        else:
            self.count(entry, 1, entry.time)

    def count(self, entry: LogEntry, times: int, first: float) -> None:
        """The entry is the last of some that differ only in their times."""
        if not isinstance(entry, Failed | Checked) or is_noise(entry):
            return
        check, key = (entry.entitlement, entry.url), twin_key(entry)
        if isinstance(entry, Checked):
            for denial in denial_of(entry, lone_role(*check), None):
                self._twin_keys[add_tally(self._lone, Tally(denial, times, first))] = key
            return
        earlier, since = self._failures.get(key, (0, first))
        self._failures[key] = (earlier + times, min(since, first))
        for denial in denial_of(entry, failure_role(entry.line, *check), entry.line):
            add_tally(self._tallies, Tally(denial, times, first))

    def finish(self) -> Iterable[Tally]:
        if self.tracker:
            self._keep(self.tracker.flush())
        for tally in self._without_twins():
            add_tally(self._tallies, tally)
        return self._tallies.values()

    def _keep(self, facts: list[Fact]) -> None:
        for fact in facts:
            if isinstance(fact, Denied):
                add_tally(self._tallies, Tally(fact, 1, fact.time))

    def _without_twins(self) -> Iterator[Tally]:
        for row, (denial, times, first) in self._lone.items():
            key = self._twin_keys[row]
            twins, since = self._failures.get(key, (0, first))
            self._failures[key] = (max(twins - times, 0), since)
            if times > twins:  # If only some have twins, LXD was upgraded meanwhile, and these came before.
                last = min(denial.time, since) if twins and first < since else denial.time
                yield Tally(denial._replace(time=last), times - twins, first)
