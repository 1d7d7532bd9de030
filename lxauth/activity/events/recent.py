"""What the tracker remembers of the last seconds: events that await their counterpart, and each caller's requests.

LXD logs no request ID, so each recent request of a caller is a candidate for having made a check. Each part of this
memory has a limit, and forgets the oldest.
"""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator

from lxauth.activity.events import roles
from lxauth.activity.events.entries import FORWARDER, Checked, Failed, Filtered, RequestLine, Requestor
from lxauth.activity.events.roles import Role, address_of, match_of

_COUNTERPART_SECONDS = 10
"""How far apart two events that belong together may be."""
_MOST_KEYS = 20_000
_REQUEST_SECONDS = 30
"""How long after a request's start its checks may come."""
_MOST_PER_ENDPOINT = 256
_MOST_CALLERS = 2048


class RecentEvents:
    """Counts events by key, so that each can be paired once with an event that comes shortly before or after."""

    def __init__(self) -> None:
        self._waiting: OrderedDict[Hashable, tuple[int, float]] = OrderedDict()
        """For each key, the number of unpaired events and the time of the latest."""

    def add(self, key: Hashable, time: float, count: int = 1) -> None:
        """Remember `count` events with this key. Any that it had from much earlier or later are forgotten."""
        earlier_count, earlier_time = self._waiting.pop(key, (0, time))
        if abs(time - earlier_time) <= _COUNTERPART_SECONDS:
            self._waiting[key] = (count + earlier_count, max(time, earlier_time))
        else:
            self._waiting[key] = (count, time)
        if len(self._waiting) > _MOST_KEYS:
            self._waiting.popitem(last=False)

    def take(self, key: Hashable, time: float, only_later: bool = False) -> bool:
        """Use up one remembered event that has this key and is near this time. Return whether there was any."""
        count, latest = self._waiting.get(key, (0, time))
        if not count or abs(time - latest) > _COUNTERPART_SECONDS:
            return False
        if only_later and latest < time:
            return False
        if count > 1:
            self._waiting[key] = (count - 1, latest)
        else:
            del self._waiting[key]
        return True

    def has_later(self, key: Hashable, time: float) -> bool:
        """Return whether an event with this key is remembered from after this time."""
        return key in self._waiting and self._waiting[key][1] > time


class RecentRequest:
    """A request that may still be running, with the checks that have been attributed to it."""

    __slots__ = ("checks", "follows_server_read", "is_refused", "line", "passed", "previous_write", "time")

    def __init__(self, time: float, line: RequestLine, previous_write: RequestLine | None) -> None:
        self.time = time
        self.line = line
        self.previous_write = previous_write
        """The write that the same `lxc` command made before this request."""
        self.follows_server_read = False
        """Whether the caller's request before it was `GET /1.0`."""
        self.is_refused = False
        self.checks: tuple[tuple[str, str], ...] = ()
        """The checks attributed to it: each is an entitlement, with a URL or a type."""
        self.passed: tuple[str, str] | None = None
        """The last of those checks for which no failure came in time."""


class _CallerRequests:
    """One caller's recent requests, by endpoint, so that a flood of one kind does not push out another."""

    def __init__(self) -> None:
        self._requests: dict[tuple[str, str] | None, deque[RecentRequest]] = {}
        self._last_write: RecentRequest | None = None
        self._last_read_server = False

    def add(self, time: float, line: RequestLine) -> None:
        """Remember a request, and make its endpoint the most recently used."""
        if line.path == "/1.0":  # Each `lxc` command starts with that.
            self._last_write = None
        write = self._last_write
        request = RecentRequest(time, line, write.line if write and write.passed else None)
        request.follows_server_read = self._last_read_server
        self._last_read_server = roles.reads_server(line)
        if not line.is_read:
            self._last_write = request
        match = match_of(line.method, line.path)
        endpoint = (line.method, match.endpoint.path) if match else None
        requests = self._requests.pop(endpoint, None) or deque(maxlen=_MOST_PER_ENDPOINT)
        requests.append(request)
        self._requests[endpoint] = requests

    def near(self, time: float) -> Iterator[deque[RecentRequest]]:
        """Yield each endpoint's requests that are near this time, the latest endpoint first, and forget the others."""
        for endpoint, requests in reversed(list(self._requests.items())):
            while requests and abs(time - requests[0].time) > _REQUEST_SECONDS:
                requests.popleft()
            if requests:
                yield requests
            else:
                del self._requests[endpoint]


class RecentRequests:
    """The recent requests of all callers, among which to find the request that made a check."""

    def __init__(self) -> None:
        self._by_caller: OrderedDict[Requestor, _CallerRequests] = OrderedDict()

    def add(self, caller: Requestor, time: float, line: RequestLine) -> None:
        """Remember a caller's request. With too many callers, forget the caller that has been quiet the longest."""
        requests = self._by_caller.pop(caller, None) or _CallerRequests()
        self._by_caller[caller] = requests
        if len(self._by_caller) > _MOST_CALLERS:
            self._by_caller.popitem(last=False)
        requests.add(time, line)

    def by_endpoint(self, entry: Checked | Filtered | Failed) -> Iterator[deque[RecentRequest]]:
        """Yield, an endpoint at a time, the recent requests of the entry's caller and then the forwarded requests."""
        for caller in (entry.caller, FORWARDER):
            if requests := self._by_caller.get(caller):
                yield from requests.near(entry.time)

    def claim(self, entry: Checked) -> RecentRequest | None:
        """Attribute a check to a request that always makes it and has not yet done so. Return that request, or None.

        A request that the check guards is preferred.
        """
        check, key = (entry.entitlement, entry.url), claim_key(entry)
        claimed = None
        for requests in self.by_endpoint(entry):
            if not roles.may_always_check(requests[-1].line, *check):
                continue
            request = _latest_unclaimed(requests, check, key)
            if request is None:
                continue
            if roles.role_of(request.line, *check) >= Role.FALLIBLE_GUARD:
                claimed = request
                break
            if claimed is None:
                claimed = request
        if claimed:
            claimed.checks += (key,)
        return claimed

    def candidates(self, entry: Checked) -> Iterator[tuple[Role, RecentRequest]]:
        """Yield each recent request that may have made the check, with the role that the check would have in it."""
        role_by_line: dict[RequestLine, Role] = {}
        for requests in self.by_endpoint(entry):
            for request in reversed(requests):
                if request.line not in role_by_line:
                    role_by_line[request.line] = roles.role_of(request.line, entry.entitlement, entry.url)
                role = role_by_line[request.line]
                if role is not Role.NONE:
                    yield role, request

    def undo_claim(self, entry: Checked) -> None:
        """Take a check back from the latest request that was thought to have passed it."""
        check = (entry.entitlement, entry.url)
        for requests in self.by_endpoint(entry):
            for request in reversed(requests):
                if request.passed == check:
                    key = claim_key(entry)
                    request.passed = None
                    request.checks = tuple(attributed for attributed in request.checks if attributed != key)
                    return


def claim_key(entry: Checked) -> tuple[str, str]:
    """Return what `claim` stores in a request's `checks`: the entitlement, and a tag for one entity of the type.

    It differs from the key of a list of that type, so that both can be attributed to one request.
    """
    return entry.entitlement, f"one {address_of(entry.url).type}"


def _latest_unclaimed(
    requests: deque[RecentRequest], check: tuple[str, str], key: tuple[str, str]
) -> RecentRequest | None:
    """Return the latest request that always makes this check, has not been given it, and has not been refused."""
    for request in reversed(requests):
        if key not in request.checks and not request.is_refused and roles.always_checks(request.line, *check):
            return request
    return None
