"""Counts the denials in one of LXD's outputs. A journal may have two, standard error and syslog, which overlap."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator

from lxauth.activity.events.entries import Checked, Failed, LogEntry, Outcome, Requested
from lxauth.activity.events.facts import Denied, Fact, denial_of
from lxauth.activity.events.logins import LoginCounter
from lxauth.activity.events.pairing import duplicate_key
from lxauth.activity.events.roles import Role, failure_role, role_without_request
from lxauth.activity.events.tallies import Tally, add_tally
from lxauth.activity.events.tracker import Tracker


def is_noise(entry: Failed | Checked) -> bool:
    """Return whether an entry can be ignored in a log without request lines, since it changes no count of denials."""
    if isinstance(entry, Checked) and entry.outcome is not Outcome.DENIED:
        return True
    role = role_without_request(entry.entitlement, entry.url)
    if isinstance(entry, Failed):
        role = max(role, failure_role(entry.line, entry.entitlement, entry.url))
    return role < Role.FALLIBLE_GUARD


class Channel:
    """Counts the denials in one output of LXD.

    Until a request line comes, each entry speaks for itself, so equal entries are counted together, in any order.
    From then on, entries go through a tracker, which pairs them with their requests.
    """

    def __init__(self) -> None:
        self.tracker: Tracker | None = None
        self.logins = LoginCounter()
        self.uncounted: dict[bytes, list[bytes]] = {}
        """The scanner's store of the lines that it has not counted yet: their timestamps, by the key of the line."""
        self._tallies: dict[Hashable, Tally] = {}
        self._access_denied: dict[Hashable, Tally] = {}
        """The tallies of `Access denied` lines, most of which repeat an `authz_fail`."""
        self._duplicate_keys: dict[Hashable, Hashable] = {}
        """The `duplicate_key` of each of those tallies."""
        self._authz_fails: dict[Hashable, tuple[int, float]] = {}
        """How many `authz_fail` entries have each `duplicate_key`, and the time of the first."""

    def add(self, entry: LogEntry) -> None:
        """Take in the log's next entry. The first request line starts the tracker."""
        if isinstance(entry, Requested) and not self.tracker:
            self.tracker = Tracker(only_denials=True)
        if self.tracker:
            self._tally_denials(self.tracker.add(entry))
        else:
            self.add_repeated(entry, 1, entry.time)

    def add_repeated(self, entry: LogEntry, times: int, first: float) -> None:
        """Count a failed check that was logged `times` times, from the time `first` to the entry's own time."""
        if not isinstance(entry, Failed | Checked) or is_noise(entry):
            return
        check, key = (entry.entitlement, entry.url), duplicate_key(entry)
        if isinstance(entry, Checked):
            if denial := denial_of(entry, role_without_request(*check), None):
                tally_key = add_tally(self._access_denied, Tally(denial, times, first))
                self._duplicate_keys[tally_key] = key
            return
        earlier_times, earlier_first = self._authz_fails.get(key, (0, first))
        self._authz_fails[key] = (earlier_times + times, min(earlier_first, first))
        if denial := denial_of(entry, failure_role(entry.line, *check), entry.line):
            add_tally(self._tallies, Tally(denial, times, first))

    def finish(self) -> Iterable[Tally]:
        """Count what is still held back at the end of the log, and return the tallies of all denials."""
        if self.tracker:
            self._tally_denials(self.tracker.flush())
        for tally in self._unrepeated_access_denied():
            add_tally(self._tallies, tally)
        return self._tallies.values()

    def _tally_denials(self, facts: list[Fact]) -> None:
        """Add the denials among the facts to the tallies."""
        for fact in facts:
            if isinstance(fact, Denied):
                add_tally(self._tallies, Tally(fact, 1, fact.time))

    def _unrepeated_access_denied(self) -> Iterator[Tally]:
        """Yield the tallies of `Access denied` lines, less the lines that an `authz_fail` entry repeats."""
        for tally_key, (denial, times, first) in self._access_denied.items():
            key = self._duplicate_keys[tally_key]
            repeats, first_repeat = self._authz_fails.get(key, (0, first))
            self._authz_fails[key] = (max(repeats - times, 0), first_repeat)
            if times <= repeats:
                continue
            last = denial.time
            if repeats and first < first_repeat:  # LXD was upgraded meanwhile, and the unrepeated lines came before.
                last = min(last, first_repeat)
            yield Tally(denial._replace(time=last), times - repeats, first)
