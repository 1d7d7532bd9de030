"""The facts in one member's entries: pairs checks with their requests and failures, and events with their twins."""

from __future__ import annotations

from lxauth.activity.events import roles
from lxauth.activity.events.entries import (
    FORWARDER,
    Changed,
    Checked,
    Failed,
    Filtered,
    LogEntry,
    Outcome,
    Requested,
    RequestLine,
)
from lxauth.activity.events.facts import Fact, Seen, Used, denial_of
from lxauth.activity.events.recent import Open, RecentRequests, Twins, right_of
from lxauth.activity.events.roles import Role, address_of
from lxauth.state.types import IN_PROJECT

_EVENTS = "/1.0/events"
_CHECKED_ONCE = ("server", "storage_pool")
"""They have no `can_view`, which LXD tries after another denial, to choose between 403 and 404."""


class Matcher:
    def __init__(self, only_denials: bool) -> None:
        self._only_denials = only_denials
        self._requests = RecentRequests()
        self._failures = Twins()
        self._doomed = Twins()
        """Checks that began, and that were matched with a failure."""
        self._writes = Twins()
        self._fuller = Twins()
        """Events that say more than their twins: an `authz_fail`, and a lifecycle event."""
        self._early = Twins()
        """The lesser twins that were reported because the fuller one had not come, and those that came after all."""

    def foresee(self, entry: LogEntry) -> None:
        """On arrival: notes what the entry says about those before it."""
        if isinstance(entry, Checked) and entry.outcome is not Outcome.BEGUN:
            self._failures.add((entry.caller, entry.entitlement, entry.url), entry.time, _beginnings(entry))
        elif isinstance(entry, Requested) and not entry.line.is_read:
            self._writes.add(entry.caller, entry.time)
        elif isinstance(entry, Failed) or (isinstance(entry, Changed) and not entry.is_echo):
            if self._early.take(twin_key(entry), entry.time):
                self._early.add(entry, entry.time)
            else:
                self._fuller.add(twin_key(entry), entry.time)

    def settle(self, entry: LogEntry) -> list[Fact]:
        """In the order of time: the entry's facts."""
        if isinstance(entry, Requested):
            return self._request(entry)
        if isinstance(entry, Filtered):
            return self._seen(entry) + self._list_uses(entry)
        if isinstance(entry, Checked) and entry.outcome is Outcome.BEGUN:
            return self._check(entry)
        if isinstance(entry, Checked):
            self._reopen_if_late(entry)
            if entry.outcome is Outcome.NOT_FOUND:
                self._requests.claim(entry)
                return []
        if isinstance(entry, Failed):
            return [] if self._early.take(entry, entry.time) else self._denial(entry)
        if isinstance(entry, Changed) and not entry.is_echo:
            return [] if self._early.take(entry, entry.time) else [entry]
        if self._fuller.take(twin_key(entry), entry.time):
            return []
        facts: list[Fact] = self._lone_denial(entry) if isinstance(entry, Checked) else [entry]
        if facts:
            self._early.add(twin_key(entry), entry.time)
        return facts

    def _request(self, entry: Requested) -> list[Fact]:
        time, member, caller, line = entry
        # `lxc` opens the event stream to wait for a write. With no write after it, somebody is listening.
        is_listener = line.path == _EVENTS and not self._writes.take(caller, time, only_later=True)
        self._requests.add(caller, time, line._replace(chooses_events=True) if is_listener else line)
        return [] if self._only_denials or caller == FORWARDER else [Seen(time, member, caller), entry]

    def _seen(self, entry: Checked | Filtered) -> list[Fact]:
        return [] if any(self._requests.by_endpoint(entry)) else [Seen(entry.time, entry.member, entry.caller)]

    def _check(self, entry: Checked) -> list[Fact]:
        time, member, caller, _, entitlement, url = entry
        facts = [] if self._only_denials else self._seen(entry)
        if self._failures.take((caller, entitlement, url), time, only_later=True):
            self._doomed.add((caller, entitlement, url), time)
            return facts
        if request := self._requests.claim(entry):
            request.passed = (entitlement, url)
        if self._only_denials:
            return facts
        role = roles.role_of(request.line, entitlement, url) if request else Role.NONE
        for possible, _request in () if request else self._requests.possible(entry):
            if (role := max(role, possible)) is Role.GUARD:
                break
        use = Used(time, member, caller, entitlement, address_of(url).type, url, shapes_reply=role is Role.REPLY)
        return facts if role is Role.PROBE else [*facts, use]

    def _reopen_if_late(self, entry: Checked) -> None:
        """A slow check was taken for one that passed. Its request is a candidate again."""
        check = (entry.entitlement, entry.url)
        if not all(self._doomed.take((entry.caller, *check), entry.time) for _ in range(_beginnings(entry))):
            self._requests.reopen(entry)

    def _list_uses(self, entry: Filtered) -> list[Fact]:
        time, member, caller, entitlement, type = entry
        lines: set[RequestLine] = set()
        for requests in self._requests.by_endpoint(entry):
            for request in reversed(requests):
                if (entitlement, type) in request.checks:  # So has each before it.
                    break
                request.checks += ((entitlement, type),)
                lines.add(request.line)
        found = {line: role for line in lines if (role := roles.list_role(line, entitlement, type))}
        if not found:  # A request may filter one type twice, or was paired with another's list.
            latest = (requests[-1].line for requests in self._requests.by_endpoint(entry))
            found = {line: role for line in latest if (role := roles.list_role(line, entitlement, type))}
        uses = {
            (roles.list_scope(line, type) if type in IN_PROJECT else "", role is Role.REPLY)
            for line, role in found.items()
            if role is not Role.PROBE
        }
        return [Used(time, member, caller, entitlement, type, "", *use) for use in (uses if found else [("", True)])]

    def _denial(self, entry: Failed) -> list[Fact]:
        line, check = entry.line, (entry.entitlement, entry.url)
        for requests in self._requests.by_endpoint(entry):  # The request's own line has the query.
            same = (one for one in reversed(requests) if one.line[:2] == line[:2] and not one.is_refused)
            if request := next((one for one in same if line.project in (None, one.line.project)), None):
                return _refusal(entry, roles.failure_role(request.line, *check), request)
        return [*denial_of(entry, roles.failure_role(line, *check), line)]

    def _lone_denial(self, entry: Checked) -> list[Fact]:
        check = (entry.entitlement, entry.url)
        if request := self._requests.claim(entry):
            role = roles.role_of(request.line, *check)
            return _refusal(entry, min(role, Role.FALLIBLE_GUARD) if self._is_unsure(entry, request) else role, request)
        possible = [(role, request) for role, request in self._requests.possible(entry) if not request.is_refused]
        probes = [request for role, request in possible if role < Role.FALLIBLE_GUARD]
        waiting = [
            (role, request)
            for role, request in possible
            if check not in request.checks and (role < Role.FALLIBLE_GUARD or right_of(entry) not in request.checks)
        ]
        if not waiting:
            return [] if probes else [*denial_of(entry, roles.lone_role(*check), None)]
        role, request = max(waiting, key=lambda one: one[1].time)
        request.checks += (check,)
        if any(check not in other.checks for other in probes):  # It may be that other request's probe.
            role = min(role, Role.FALLIBLE_GUARD)
        return _refusal(entry, role, request)

    def _is_unsure(self, entry: Checked, request: Open) -> bool:
        """If the view was revoked a moment ago, a later request's `used_by` may have made the check."""
        later = (role for role, other in self._requests.possible(entry) if other.time > request.time)
        return roles.may_be_idle(request.line) or (entry.entitlement == "can_view" and Role.REPLY in later)


def _refusal(entry: Checked | Failed, role: Role, request: Open) -> list[Fact]:
    request.is_refused = role >= Role.FALLIBLE_GUARD
    if request.previous and roles.is_second_look(request.line, request.previous):
        role = min(role, Role.FALLIBLE_GUARD)
    return [*denial_of(entry, role, request.line)]


def _beginnings(failure: Checked) -> int:
    """How many times LXD logs that a check with this ending began."""
    is_single = failure.entitlement == "can_view" or address_of(failure.url).type in _CHECKED_ONCE
    return 1 if is_single or failure.outcome is Outcome.NOT_FOUND else 2


def twin_key(entry: Checked | Failed | Changed) -> tuple[object, ...]:
    """What the two records of one denial or change share. Those of a denial may name different projects."""
    if isinstance(entry, Changed):
        return entry.caller, entry.url
    return entry.caller, entry.entitlement, *address_of(entry.url)[:2]
