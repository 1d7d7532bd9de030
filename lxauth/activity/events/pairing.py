"""Derives facts from one member's entries, by pairing each check with its request and its failure.

LXD reports some things twice: a denial as `Access denied` and as an `authz_fail`, and a change as a security event and
as a lifecycle event. In each pair the second is the detailed record and the first the brief record. A pair gives one
fact.
"""

from __future__ import annotations

from collections.abc import Iterable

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
from lxauth.activity.events.recent import RecentEvents, RecentRequest, RecentRequests, claim_key
from lxauth.activity.events.roles import Role, address_of
from lxauth.state.types import IN_PROJECT

_EVENTS_PATH = "/1.0/events"
_CHECKED_ONCE = ("server", "storage_pool")
"""The types with no `can_view`, which LXD otherwise tries after a denial, to choose between 403 and 404."""


class Matcher:
    """Derives facts from one member's entries. Each goes to `note_arrival` at once, and to `facts_of` later."""

    def __init__(self, only_denials: bool) -> None:
        self._only_denials = only_denials
        self._requests = RecentRequests()
        self._failures = RecentEvents()
        """Failures of checks, whose beginnings have not been met yet."""
        self._failed_beginnings = RecentEvents()
        """Beginnings of checks that were paired with a failure."""
        self._writes = RecentEvents()
        self._further_requests = RecentEvents()
        """Each caller's requests other than `GET /1.0`."""
        self._detailed = RecentEvents()
        """Detailed records, whose brief records are to be dropped."""
        self._reported_early = RecentEvents()
        """Brief records that were reported because the detailed record had not come, by their `duplicate_key`.
        Also the detailed records that came after all, by the entry itself: those are to be dropped."""

    def note_arrival(self, entry: LogEntry) -> None:
        """Remember what a new entry tells about earlier entries: a failure, a request or a detailed record."""
        if isinstance(entry, Checked) and entry.outcome is not Outcome.BEGUN:
            self._failures.add((entry.caller, entry.entitlement, entry.url), entry.time, _logged_beginnings(entry))
        elif isinstance(entry, Requested):
            if not entry.line.is_read:
                self._writes.add(entry.caller, entry.time)
            if not self._only_denials and not roles.reads_server(entry.line):
                self._further_requests.add(entry.caller, entry.time)
        elif isinstance(entry, Failed) or (isinstance(entry, Changed) and not entry.is_echo):
            if self._reported_early.take(duplicate_key(entry), entry.time):
                self._reported_early.add(entry, entry.time)
            else:
                self._detailed.add(duplicate_key(entry), entry.time)

    def facts_of(self, entry: LogEntry) -> list[Fact]:
        """Return the facts that an entry gives. Entries must come in the order of their times."""
        if isinstance(entry, Requested):
            return self._request_facts(entry)
        if isinstance(entry, Filtered):
            return self._seen_without_request(entry) + self._list_uses(entry)
        if isinstance(entry, Checked):
            if entry.outcome is Outcome.BEGUN:
                return self._begun_check_facts(entry)
            self._undo_claim_if_late(entry)
            if entry.outcome is Outcome.NOT_FOUND:
                self._requests.claim(entry)
                return []
            return self._brief_record_facts(entry)
        if isinstance(entry, Changed) and entry.is_echo:
            return self._brief_record_facts(entry)
        if self._reported_early.take(entry, entry.time):
            return []
        return self._authz_fail_facts(entry) if isinstance(entry, Failed) else [entry]

    def _brief_record_facts(self, entry: Checked | Changed) -> list[Fact]:
        """Return the facts of an `Access denied` line or a security event's change, unless a detailed record came."""
        if self._detailed.take(duplicate_key(entry), entry.time):
            return []
        facts: list[Fact] = self._access_denied_facts(entry) if isinstance(entry, Checked) else [entry]
        if facts:
            self._reported_early.add(duplicate_key(entry), entry.time)
        return facts

    def _request_facts(self, entry: Requested) -> list[Fact]:
        """Remember a request for the checks to come, and return it with the fact that its caller was seen."""
        time, member, caller, line = entry
        # `lxc` opens the event stream to wait for a write. With no write after it, somebody is listening.
        if line.path == _EVENTS_PATH and not self._writes.take(caller, time, only_later=True):
            line = line._replace(chooses_events=True)
        self._requests.add(caller, time, line)
        if self._only_denials or caller == FORWARDER:
            return []
        return [Seen(time, member, caller), entry]

    def _seen_without_request(self, entry: Checked | Filtered) -> list[Fact]:
        """Return the fact that the entry's caller was seen, unless there is a recent request to account for it."""
        if any(self._requests.by_endpoint(entry)):
            return []
        return [Seen(entry.time, entry.member, entry.caller)]

    def _begun_check_facts(self, entry: Checked) -> list[Fact]:
        """Return the facts of a check's beginning: a use of the right, unless the check failed or was only a probe."""
        time, member, caller, _, entitlement, url = entry
        facts = [] if self._only_denials else self._seen_without_request(entry)
        if self._failures.take((caller, entitlement, url), time, only_later=True):
            self._failed_beginnings.add((caller, entitlement, url), time)
            return facts
        request = self._requests.claim(entry)
        if request:
            request.passed = (entitlement, url)
        if self._only_denials:
            return facts
        role = roles.role_of(request.line, entitlement, url) if request else self._highest_possible_role(entry)
        if request and self._came_for_settings(request, entry):
            role = Role.REPLY
        if role is not Role.PROBE:
            type = address_of(url).type
            facts.append(Used(time, member, caller, entitlement, type, url, shapes_reply=role is Role.REPLY))
        return facts

    def _came_for_settings(self, request: RecentRequest, entry: Checked) -> bool:
        """Return whether a request is a `GET /1.0` for its own sake, and not just the start of a command.

        It is if nothing follows it, or if it is the second in a row, as with `lxc config get`.
        """
        if not roles.reads_server(request.line):
            return False
        return request.follows_server_read or not self._further_requests.has_later(entry.caller, request.time)

    def _highest_possible_role(self, entry: Checked) -> Role:
        """Return the most important role that the check has in any recent request that may have made it."""
        highest = Role.NONE
        for role, _ in self._requests.candidates(entry):
            if role is Role.GUARD:
                return role
            highest = max(highest, role)
        return highest

    def _undo_claim_if_late(self, failure: Checked) -> None:
        """If a failure came so late that its check was taken as passed, make the check's request a candidate again."""
        check = (failure.caller, failure.entitlement, failure.url)
        for _ in range(_logged_beginnings(failure)):
            if not self._failed_beginnings.take(check, failure.time):
                self._requests.undo_claim(failure)
                return

    def _list_uses(self, entry: Filtered) -> list[Fact]:
        """Return the uses that a filtered list amounts to: one for each project that recent requests were listing."""
        time, member, caller, entitlement, type = entry
        role_by_line = _list_roles(self._claim_list(entry), entry)
        if not role_by_line:  # A request may filter one type twice, or was paired with another's list.
            latest_lines = [requests[-1].line for requests in self._requests.by_endpoint(entry)]
            role_by_line = _list_roles(latest_lines, entry)
        if not role_by_line:
            return [Used(time, member, caller, entitlement, type, shapes_reply=True)]
        uses: set[tuple[str, bool]] = set()
        for line, role in role_by_line.items():
            if role is not Role.PROBE:
                project = roles.listed_project(line, type) if type in IN_PROJECT else ""
                uses.add((project, role is Role.REPLY))
        return [Used(time, member, caller, entitlement, type, "", project, shapes) for project, shapes in uses]

    def _claim_list(self, entry: Filtered) -> set[RequestLine]:
        """Attribute a filtered list to every recent request that has not had it yet, and return their lines."""
        check = (entry.entitlement, entry.type)
        lines: set[RequestLine] = set()
        for requests in self._requests.by_endpoint(entry):
            for request in reversed(requests):
                if check in request.checks:  # So has each request before it.
                    break
                request.checks += (check,)
                lines.add(request.line)
        return lines

    def _authz_fail_facts(self, entry: Failed) -> list[Fact]:
        """Return the denial in an `authz_fail` event, if the check stopped its request."""
        check = (entry.entitlement, entry.url)
        if request := self._request_named_by(entry):  # The request's own line has the query.
            return _refuse(request, entry, roles.failure_role(request.line, *check))
        denial = denial_of(entry, roles.failure_role(entry.line, *check), entry.line)
        return [denial] if denial else []

    def _request_named_by(self, entry: Failed) -> RecentRequest | None:
        """Return the latest request, not yet refused, with the method, path and project of an `authz_fail` event."""
        named = entry.line
        for requests in self._requests.by_endpoint(entry):
            for request in reversed(requests):
                line = request.line
                is_same = line.path == named.path and line.method == named.method
                if is_same and not request.is_refused and named.project in (None, line.project):
                    return request
        return None

    def _access_denied_facts(self, entry: Checked) -> list[Fact]:
        """Return the denial in an `Access denied` line, which names no request, by finding its likeliest request."""
        check = (entry.entitlement, entry.url)
        if request := self._requests.claim(entry):
            role = roles.role_of(request.line, *check)
            if self._may_have_succeeded(request, entry):
                role = min(role, Role.FALLIBLE_GUARD)
            return _refuse(request, entry, role)

        key = claim_key(entry)
        probing: list[RecentRequest] = []
        unclaimed: list[tuple[Role, RecentRequest]] = []
        for role, request in self._requests.candidates(entry):
            if request.is_refused:
                continue
            is_probe = role < Role.FALLIBLE_GUARD
            if is_probe:
                probing.append(request)
            if check not in request.checks and (is_probe or key not in request.checks):
                unclaimed.append((role, request))
        if not unclaimed:
            if probing:
                return []
            denial = denial_of(entry, roles.role_without_request(*check), None)
            return [denial] if denial else []
        role, request = max(unclaimed, key=lambda candidate: candidate[1].time)
        request.checks += (check,)
        if any(check not in rival.checks for rival in probing):  # It may be that other request's probe.
            role = min(role, Role.FALLIBLE_GUARD)
        return _refuse(request, entry, role)

    def _may_have_succeeded(self, request: RecentRequest, entry: Checked) -> bool:
        """Return whether a request may have succeeded, though this failed check was attributed to it."""
        if roles.is_certificate_update(request.line):
            return True
        if entry.entitlement != "can_view":
            return False
        # If the view was revoked a moment ago, a later request's `used_by` may have made the check.
        candidates = self._requests.candidates(entry)
        return any(role is Role.REPLY and rival.time > request.time for role, rival in candidates)


def duplicate_key(entry: Checked | Failed | Changed) -> tuple[object, ...]:
    """Return a key that LXD's two records of one denial or change share. Those of a denial may differ in project."""
    if isinstance(entry, Changed):
        return entry.caller, entry.url
    address = address_of(entry.url)
    return entry.caller, entry.entitlement, address.type, address.key


def _list_roles(lines: Iterable[RequestLine], entry: Filtered) -> dict[RequestLine, Role]:
    """Return the role that a filtered list has in each request, leaving out the requests that make no such list."""
    role_by_line: dict[RequestLine, Role] = {}
    for line in lines:
        role = roles.list_role(line, entry.entitlement, entry.type)
        if role is not Role.NONE:
            role_by_line[line] = role
    return role_by_line


def _refuse(request: RecentRequest, entry: Checked | Failed, role: Role) -> list[Fact]:
    """Mark a request as refused and return its denial, if a failed check with this role stops a request."""
    request.is_refused = role >= Role.FALLIBLE_GUARD
    if request.previous_write and roles.reads_new_instance(request.line, request.previous_write):
        role = min(role, Role.FALLIBLE_GUARD)
    denial = denial_of(entry, role, request.line)
    return [denial] if denial else []


def _logged_beginnings(failure: Checked) -> int:
    """Return how many times LXD logs that a check began, when it ends in this failure: once or twice."""
    is_single = failure.entitlement == "can_view" or address_of(failure.url).type in _CHECKED_ONCE
    return 1 if is_single or failure.outcome is Outcome.NOT_FOUND else 2
