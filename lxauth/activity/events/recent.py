"""What the tracker remembers of the last seconds. Each part has a limit, and forgets the oldest."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator

from lxauth.activity.events import roles
from lxauth.activity.events.entries import FORWARDER, Checked, Failed, Filtered, RequestLine, Requestor
from lxauth.activity.events.roles import Role, address_of, match_of

_REQUEST_SECONDS = 30
"""How long after a request's start its checks may come."""
_PER_ENDPOINT = 256
_TWIN_SECONDS = 10
_MOST_TWINS = 20_000


class Twins:
    """Counts events that stand for another one, which comes shortly before or after."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()

    def add(self, key: Hashable, time: float, count: int = 1) -> None:
        earlier, then = self._waiting.pop(key, (0, time))
        self._waiting[key] = (count + earlier, max(time, then)) if abs(time - then) <= _TWIN_SECONDS else (count, time)
        if len(self._waiting) > _MOST_TWINS:
            self._waiting.popitem(last=False)

    def take(self, key: Hashable, time: float, only_later: bool = False) -> bool:
        count, then = self._waiting.get(key, (0, time))
        if not count or abs(time - then) > _TWIN_SECONDS or (only_later and then < time):
            return False
        if count > 1:
            self._waiting[key] = (count - 1, then)
        else:
            del self._waiting[key]
        return True


class Open:
    """A request that may still be running."""

    __slots__ = ("checks", "is_refused", "line", "passed", "previous", "time")

    def __init__(self, time: float, line: RequestLine, previous: RequestLine | None) -> None:
        self.time = time
        self.line = line
        self.previous = previous
        """The write that its `lxc` command has made before it."""
        self.is_refused = False
        self.checks: tuple[tuple[str, str], ...] = ()
        """Those that have been put down to it: an entitlement, and a URL or a type."""
        self.passed: tuple[str, str] | None = None
        """The last of those that had no failure in time."""


class History:
    """One caller's recent requests, by endpoint, so that a flood of one kind does not push out another."""

    def __init__(self) -> None:
        self._requests: dict[tuple[str, str] | None, deque[Open]] = {}
        self._write: Open | None = None

    def add(self, time: float, line: RequestLine) -> None:
        match = match_of(line.method, line.path)
        endpoint = (line.method, match.endpoint.path) if match else None
        requests = self._requests.pop(endpoint, None) or deque(maxlen=_PER_ENDPOINT)
        write = self._write if line.path != "/1.0" else None  # Each `lxc` command starts with that.
        requests.append(Open(time, line, write.line if write and write.passed else None))
        self._write = write if line.is_read else requests[-1]
        self._requests[endpoint] = requests

    def at(self, time: float) -> Iterator[deque[Open]]:
        """For each endpoint, the latest first, its requests that a check at this time may belong to."""
        for endpoint, requests in reversed(list(self._requests.items())):
            while requests and abs(time - requests[0].time) > _REQUEST_SECONDS:
                requests.popleft()
            if requests:
                yield requests
            else:
                del self._requests[endpoint]


# MERGED (candidates): The requests that a check may belong to. LXD has no request ID, so each recent one of the caller is a candidate.  # noqa: E501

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
