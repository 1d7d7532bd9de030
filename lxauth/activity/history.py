"""What the tracker remembers of the last seconds. Each part has a limit, and forgets the oldest."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Hashable, Iterator

from lxauth.activity.entries import RequestLine
from lxauth.activity.roles import match_of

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
