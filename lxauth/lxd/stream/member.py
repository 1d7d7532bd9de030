"""Opens one cluster member's event stream, and reads it while keeping track of until when no event was lost."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from msgspec import Struct

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.server_info import SERVER_DETAILS, Environment
from lxauth.lxd.shapes import convert, unexpected_reply
from lxauth.lxd.stream.websocket import StreamClient, WebSocket
from lxauth.state.stream_signals import STANDALONE, Events, ProjectsChanged, Signal, StreamCoverage

_EVENTS_PATH = "/1.0/events?all-projects=true&type=logging,lifecycle"
"""Never `operation`: those events hold the secrets of tokens and of commands."""
TICK = 0.2
"""The seconds that one wait lasts, after which a loop looks whether it should stop."""
_STALL_SECONDS = 4.0
"""LXD drops a reader that takes nothing for 5 s."""
_PING_SECONDS = 12.0
"""LXD pings every 10 s."""
_SILENCE_SECONDS = 3 * _PING_SECONDS
"""A stream that has sent nothing for this long is broken."""
_DRAIN_SECONDS = 2.0
"""How long a stream that was told to stop may go on reading what has been sent."""


class _ServerRecord(Struct):
    """The fields of `GET /1.0` that tell which member answered."""

    auth: str
    environment: Environment | None = None


class MemberInfo(NamedTuple):
    """Which cluster member a client reaches."""

    member: str
    """Its name, or `STANDALONE`."""
    fingerprint: str
    """The fingerprint of its certificate, which all members of a cluster share."""


class Stream(Protocol):
    """A member's open stream: a `WebSocket`, or a `RenewingStream`, which says what each of these is."""

    opened_at: float
    checked_until: float
    projects: frozenset[str]

    def receive(self, timeout: float) -> list[bytes] | None:
        """Return the messages that come next, or None if nothing came in time. Raises `EOFError` at a break."""

    def close(self) -> None:
        """Close the stream."""


def identify_member(client: Client) -> MemberInfo:
    """Ask the server which cluster member it is. Raises `ServerError` if it does not trust the client."""
    record = None
    with tolerating(401, 403):
        record = convert(client.get("/1.0"), _ServerRecord, SERVER_DETAILS)
    if record is None or record.auth != "trusted":
        raise client.not_trusted()
    environment = record.environment
    if environment is None:
        raise unexpected_reply(SERVER_DETAILS)
    name = environment.server_name if environment.server_clustered else STANDALONE
    if name is None:
        raise unexpected_reply(SERVER_DETAILS)
    return MemberInfo(name, environment.certificate_fingerprint or "")


def subscribe(client: StreamClient) -> WebSocket:
    """Open the server's stream of logging and lifecycle events, and of security events if it has them."""
    try:
        with tolerating(400):  # It has no security events.
            return client.open(f"{_EVENTS_PATH},security")
        return client.open(_EVENTS_PATH)
    except Refused as refusal:
        if refusal.status != 403:
            raise
        hint = "listening needs `can_view_events` on the server, which its `viewer` and `admin` have"
        raise Refused(403, refusal.message, hint) from refusal


def signals(socket: Stream, member: str, is_stopped: Callable[[], bool]) -> Iterator[Signal]:
    """Yield a member's events as they come, and now and then the time up to which none was lost.

    It ends once `is_stopped` is true and it has caught up. Raises `ServerError` if the stream ends first.
    """
    opened_at, projects = socket.opened_at, socket.projects
    complete_until = reported_until = last_data_at = last_read_at = opened_at
    in_doubt_until = 0.0
    drain_deadline = None
    yield StreamCoverage(member, opened_at, complete_until)
    while True:
        if drain_deadline is None and is_stopped():
            drain_deadline = time.monotonic() + _DRAIN_SECONDS
        try:
            messages = socket.receive(TICK)
            is_broken = False
        except EOFError:
            messages = None
            is_broken = True
        has_data = messages is not None
        now = time.time()
        since_last_read = now - last_read_at
        last_read_at = now
        if has_data:
            last_data_at = now
        if socket.opened_at != opened_at:  # It missed an event, so one span ends and another begins.
            yield StreamCoverage(member, opened_at, complete_until)
            opened_at = complete_until = reported_until = socket.opened_at
            yield StreamCoverage(member, opened_at, complete_until)
        if socket.projects != projects:
            projects = socket.projects
            yield ProjectsChanged(member)

        if since_last_read > _STALL_SECONDS:  # LXD may have hung up long ago, and only what it had sent is being read.
            in_doubt_until = now + _SILENCE_SECONDS
        elif not has_data and not is_broken:  # All that was sent has been read, and the stream is still open.
            in_doubt_until = 0.0
        if since_last_read > _SILENCE_SECONDS:  # Also if the clock was set: that time was not heard.
            is_broken = True
        is_done = drain_deadline is not None and (not has_data or time.monotonic() > drain_deadline)
        is_surely_open = now > in_doubt_until and now - last_data_at < _PING_SECONDS
        if is_surely_open and (has_data or is_broken or is_done):
            complete_until = max(complete_until, min(now, socket.checked_until))

        if messages:
            yield Events(member, messages)
        if now - last_data_at > _SILENCE_SECONDS:
            is_broken = True
        if complete_until - reported_until >= 1 or is_broken or is_done:
            reported_until = complete_until
            yield StreamCoverage(member, opened_at, complete_until)
        if is_done:
            return
        if is_broken:
            raise ServerError("the event stream broke")
