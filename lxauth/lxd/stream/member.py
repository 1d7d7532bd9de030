"""One member's stream: opening it, and knowing until when nothing of it was lost."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import text, understanding
from lxauth.lxd.stream.websocket import StreamClient, WebSocket
from lxauth.state.hearing import STANDALONE, Events, Heard

PATH = "/1.0/events?all-projects=true&type=logging,lifecycle"
"""Never `operation`: those events hold the secrets of tokens and of commands."""
TICK = 0.2
_STALL = 4.0
"""LXD drops a reader that takes nothing for 5 s."""
_PING = 12.0
"""LXD pings every 10 s."""
_SILENCE = 3 * _PING
_DRAIN = 2.0


class Introduction(NamedTuple):
    member: str
    fingerprint: str


def introduction(client: Client) -> Introduction:
    with tolerating(401, 403), understanding("the server's details"):
        reply = client.get("/1.0")
        if text(reply, "auth") == "trusted":
            about = reply["environment"]
            name = text(about, "server_name") if about.get("server_clustered") else STANDALONE
            return Introduction(name, text(about, "certificate_fingerprint", ""))
    raise client.not_trusted()


def subscribe(client: StreamClient) -> WebSocket:
    try:
        with tolerating(400):  # It has no security events.
            return client.open(f"{PATH},security")
        return client.open(PATH)
    except Refused as refusal:
        if refusal.status != 403:
            raise
        hint = "listening needs `can_view_events` on the server, which its `viewer` and `admin` have"
        raise Refused(403, refusal.message, hint) from refusal


def signals(socket: WebSocket, member: str, is_stopped: Callable[[], bool]) -> Iterator[Events | Heard]:
    """Until it is stopped and has caught up. Raises `ServerError` if the stream ends first."""
    since = sure = told = last_data = turn = socket.opened_at
    doubted_until, deadline = 0.0, None
    yield Heard(member, since, sure)
    while True:
        if deadline is None and is_stopped():
            deadline = time.monotonic() + _DRAIN
        try:
            messages, is_over = socket.receive(TICK), False
        except EOFError:
            messages, is_over = None, True
        now = time.time()
        if now - turn > _STALL:  # LXD may have hung up long ago, and only what it had sent is being read.
            doubted_until = now + _SILENCE
        elif messages is None and not is_over:
            doubted_until = 0.0
        is_over, turn = is_over or now - turn > _SILENCE, now  # Also if the clock was set: that time was not heard.
        is_done = deadline is not None and (messages is None or time.monotonic() > deadline)
        if messages is not None:
            last_data = now
        if (messages is not None or is_over or is_done) and now > doubted_until and now - last_data < _PING:
            sure = now
        if messages:
            yield Events(member, messages)
        is_over = is_over or now - last_data > _SILENCE
        if sure - told >= 1 or is_over or is_done:
            told = sure
            yield Heard(member, since, sure)
        if is_done:
            return
        if is_over:
            raise ServerError("the event stream broke")
