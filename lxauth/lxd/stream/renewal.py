"""Keeps a member's stream hearing every project, those that are made later too.

LXD decides once, when a fine-grained caller connects, which projects' lifecycle events it gets. Not even the event of a
project's creation comes. The lines about requests come for all projects, though. So when one of them shows that there
may be a new project, the projects are listed, and if there is one, a second connection takes over from the first.
"""

from __future__ import annotations

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf
from urllib.parse import parse_qsl, unquote

import msgspec

from lxauth.errors import LxauthError
from lxauth.lxd.connection.client import tolerating
from lxauth.lxd.shapes import DECODE_ERRORS, ENTITIES, convert, convert_list
from lxauth.lxd.stream.websocket import StreamClient, WebSocket
from lxauth.state.principals import KINDS, RightsSource

_PROJECTS = "/1.0/projects"
_WRITE = re.compile(rb'"method": ?"(?:POST|PUT|PATCH|DELETE)"')
"""Searching the bytes for this saves decoding nearly every message."""
_EXPECT_SECONDS = 10.0
"""For how long a project is looked for after a request that may make it. LXD logs only the request's start."""
_SHORTEST_PAUSE = 0.01
_RETRY_SECONDS = 1.0
_OVERLAP_SECONDS = 2.0
"""How long an old connection stays at least. LXD answers the handshake before it adds the listener."""
_LONGEST_BACKLOG = 30.0
"""How far behind a connection that is never idle can be. Beyond that, LXD would have dropped it."""
_GLANCE = 0.002
"""How long a connection is waited for, to see whether it is idle."""
_ROOT_TYPES = {kind.text for kind in KINDS if kind.power is RightsSource.ROOT}


class _CallerRecord(msgspec.Struct):
    """The field of the caller's own identity that says what kind it is."""

    type: str


class _RequestContext(msgspec.Struct):
    """The field of a request's line that says what it is about."""

    url: str


class _RequestMetadata(msgspec.Struct):
    """A `logging` event's own fields, if it is a request's line."""

    context: _RequestContext


class _RequestEvent(msgspec.Struct):
    """An event that is a request's line."""

    metadata: _RequestMetadata


def hears_later_projects(client: StreamClient) -> bool:
    """Return whether LXD sends this client the events of projects that are made after it connects."""
    if client.remote.is_socket:
        return True
    with client.lock, tolerating(400, 403, 404):
        return convert(client.get("/1.0/auth/identities/current"), _CallerRecord, ENTITIES).type in _ROOT_TYPES
    return False


class ProjectRequests:
    """What a cluster's streams tell each other, since only the member that gets a request logs it."""

    last_at = -inf
    """When any of them last saw a request that may make a project."""


class _Connection:
    """One WebSocket of a `RenewingStream`."""

    def __init__(self, socket: WebSocket, projects: frozenset[str]) -> None:
        self.socket = socket
        self.projects = projects
        """The projects that there were just before it was opened."""
        self.replaced_at = inf
        self.has_caught_up = False
        """Whether it has been read to its end since it was replaced."""
        self.already_passed: Counter[bytes] = Counter()
        """The messages that another connection was first to bring. LXD sends each listener the same bytes."""

    def is_first_to_bring(self, message: bytes) -> bool:
        """Return whether a message that this connection brings is new. If not, it is no longer awaited."""
        if not self.already_passed or message not in self.already_passed:
            return True
        self.already_passed[message] -= 1
        if not self.already_passed[message]:
            del self.already_passed[message]
        return False


class RenewingStream:
    """A member's events, each once, from one connection or from several that overlap."""

    def __init__(self, client: StreamClient, subscribe: Callable[[], WebSocket], requests: ProjectRequests) -> None:
        """Open the first connection. `subscribe` opens each, and `client` lists the projects."""
        self._client = client
        self._subscribe = subscribe
        self._requests = requests
        self.projects = self._list_projects()
        """The names of the projects whose events this stream is sure to get."""
        self._connections = [_Connection(subscribe(), self.projects)]
        self.opened_at = self._connections[0].socket.opened_at
        """Since when no write's event has been missed. It moves on if a project was written to before it was heard."""
        self.checked_until = self.opened_at
        """Until when every request has been read, and found to write to no project that was not heard."""
        self._unheard_writes: set[str] = set()
        """The names, of projects that are not heard and may not exist, to which somebody has sent a write."""
        self._expected_since = -inf
        """The time of the last request for which a look has been planned."""
        self._listed = self.projects
        """The projects of the last look."""
        self._look_at = inf
        self._may_look_at = 0.0
        self._turn = 0
        """The index of the connection that was last read."""

    def receive(self, timeout: float) -> list[bytes] | None:
        """Return the messages that come next, or None if nothing came in time. Raises `EOFError` at a break."""
        deadline = time.monotonic() + timeout
        while True:
            wait = min(deadline, self._look_at) - time.monotonic()
            messages = self._read_next(max(wait, _GLANCE))
            if self._requests.last_at > self._expected_since:
                self._expected_since, self._look_at = self._requests.last_at, self._may_look_at
            if time.monotonic() >= self._look_at:
                self._look_for_projects()
            if messages is not None or time.monotonic() >= deadline:
                return messages

    def close(self) -> None:
        """Close every connection."""
        for connection in self._connections:
            connection.socket.close()

    def _read_next(self, timeout: float) -> list[bytes] | None:
        """Return the new messages of the next connection that has data, or None if none has any."""
        *older, newest = self._connections
        if not older:
            self.projects = newest.projects
            messages = self._read(newest, _GLANCE)  # Even on a busy server, this finds the moments with no backlog.
            return self._read(newest, timeout) if messages is None else messages
        for _ in range(len(self._connections)):
            self._turn = (self._turn + 1) % len(self._connections)
            connection = self._connections[self._turn]
            messages = self._read(connection, _GLANCE)
            self._retire_if_done(connection, is_idle=messages is None)
            if messages is not None:
                return messages
        return None

    def _retire_if_done(self, connection: _Connection, is_idle: bool) -> None:
        """Note whether a replaced connection has brought all that it alone has, and close it after the overlap."""
        *older, newest = self._connections
        connection.has_caught_up |= is_idle
        if all(one.has_caught_up for one in older):
            self.projects = newest.projects
        overlap = time.monotonic() - connection.replaced_at
        if overlap > (_OVERLAP_SECONDS if is_idle else _LONGEST_BACKLOG):
            self._connections.remove(connection)
            connection.socket.close()

    def _read(self, connection: _Connection, timeout: float) -> list[bytes] | None:
        """Read from a connection, and return the messages that no other has brought, or None if it had no data."""
        began = time.time()
        messages = connection.socket.receive(timeout)
        if connection is self._connections[0] and not self._unheard_writes:
            read_until = began + timeout if messages is None else began - _LONGEST_BACKLOG
            self.checked_until = max(self.checked_until, read_until)
        if messages is None:
            return None
        new = [message for message in messages if connection.is_first_to_bring(message)]
        for other in self._connections:
            if other is not connection:
                other.already_passed.update(new)
        for url in _written_urls(new):
            self._note_write(url)
        return new

    def _note_write(self, url: str) -> None:
        """Plan a look at the projects if a write may make one, or goes to one that is not heard."""
        path, _, query = url.partition("?")
        named = {name for key, name in parse_qsl(query) if key == "project" and name}
        if path.rstrip("/") == _PROJECTS:
            named.clear()  # `lxc` may name its current project, which has no part in making another.
        elif path.startswith(f"{_PROJECTS}/"):
            named = {unquote(path.removeprefix(f"{_PROJECTS}/").partition("/")[0])}
        self._unheard_writes |= named - self.projects
        if path.startswith(_PROJECTS):
            self._requests.last_at = time.monotonic()
        if self._unheard_writes:
            self._look_at = self._may_look_at

    def _look_for_projects(self) -> None:
        """List the projects, and if one is new, open another connection. On failure the old one goes on."""
        began = time.monotonic()
        newest = self._connections[-1]
        try:
            projects = self._list_projects()
            # However many requests call for a look, most of the time goes to reading the events.
            self._may_look_at = time.monotonic() + 2 * (time.monotonic() - began)
            if projects - newest.projects:
                self._connections.append(_Connection(self._subscribe(), projects))
                newest.replaced_at = time.monotonic()
                newest.has_caught_up = False
        except LxauthError:
            self._look_at = self._may_look_at = time.monotonic() + _RETRY_SECONDS
            return
        may_be_renamed = bool(projects - newest.projects and self._listed - projects)
        if may_be_renamed or self._unheard_writes & projects:
            self.opened_at = time.time()
        self._listed = projects
        self._unheard_writes.clear()
        self._plan_next_look()

    def _plan_next_look(self) -> None:
        """Plan to look again while a project is expected, ever less often."""
        now = time.monotonic()
        waited = now - self._expected_since
        self._look_at = inf
        if waited < _EXPECT_SECONDS:
            self._look_at = max(now + max(waited / 2, _SHORTEST_PAUSE), self._may_look_at)

    def _list_projects(self) -> frozenset[str]:
        """Return the names of the projects that the client can see."""
        with self._client.lock:
            urls = convert_list(self._client.get(_PROJECTS), str, ENTITIES)
        return frozenset(unquote(url.rpartition("/")[2]) for url in urls)


def _written_urls(messages: list[bytes]) -> Iterator[str]:
    """Yield the URL of each request, among the messages, that may change something."""
    for message in filter(_WRITE.search, messages):
        with suppress(*DECODE_ERRORS):
            yield msgspec.json.decode(message, type=_RequestEvent).metadata.context.url
