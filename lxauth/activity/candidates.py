"""The requests that a check may belong to. LXD has no request ID, so each recent one of the caller is a candidate."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Iterator

from lxauth.activity import roles
from lxauth.activity.entries import FORWARDER, Checked, Failed, Filtered, RequestLine, Requestor
from lxauth.activity.history import History, Open
from lxauth.activity.roles import Role, address_of

_MOST_CALLERS = 2048


class RecentRequests:
    def __init__(self) -> None:
        self._histories: OrderedDict[Requestor, History] = OrderedDict()

    def add(self, caller: Requestor, time: float, line: RequestLine) -> None:
        history = self._histories.pop(caller, None) or History()
        self._histories[caller] = history
        if len(self._histories) > _MOST_CALLERS:
            self._histories.popitem(last=False)
        history.add(time, line)

    def by_endpoint(self, entry: Checked | Filtered | Failed) -> Iterator[deque[Open]]:
        for caller in (entry.caller, FORWARDER):
            if history := self._histories.get(caller):
                yield from history.at(entry.time)

    def claim(self, entry: Checked) -> Open | None:
        """A request that is sure to make this check and has not been paired with it. A guarded one goes first."""
        check, right, found = (entry.entitlement, entry.url), right_of(entry), None
        for requests in self.by_endpoint(entry):
            if roles.may_always_check(requests[-1].line, *check):
                waiting = (one for one in reversed(requests) if right not in one.checks and not one.is_refused)
                if request := next((one for one in waiting if roles.always_checks(one.line, *check)), None):
                    is_guard = roles.role_of(request.line, *check) >= Role.FALLIBLE_GUARD
                    found = request if is_guard or found is None else found
                    if is_guard:
                        break
        if found:
            found.checks += (right,)
        return found

    def possible(self, entry: Checked) -> Iterator[tuple[Role, Open]]:
        """The requests that may have made a check which none was sure to make."""
        known: dict[RequestLine, Role] = {}
        for requests in self.by_endpoint(entry):
            for request in reversed(requests):
                if request.line not in known:
                    known[request.line] = roles.role_of(request.line, entry.entitlement, entry.url)
                if role := known[request.line]:
                    yield role, request

    def reopen(self, entry: Checked) -> None:
        """Takes back a claim for a check that was thought to have passed."""
        check = (entry.entitlement, entry.url)
        passed = (one for requests in self.by_endpoint(entry) for one in reversed(requests) if one.passed == check)
        if request := next(passed, None):
            request.passed, request.checks = None, tuple(one for one in request.checks if one != right_of(entry))


def right_of(entry: Checked) -> tuple[str, str]:
    """It differs from any list's, so that both can be put down to one request."""
    return entry.entitlement, f"one {address_of(entry.url).type}"
