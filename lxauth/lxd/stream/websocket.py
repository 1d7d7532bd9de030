"""A WebSocket that is opened as any other request is sent, so with the same credentials, trust and proxies."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from math import inf

import httpcore
import httpx
from msgspec.structs import replace
from websockets.client import ClientProtocol
from websockets.datastructures import Headers
from websockets.exceptions import InvalidHandshake
from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Response
from websockets.protocol import State
from websockets.uri import parse_uri

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.failures import server_label
from lxauth.lxd.shapes import NOT_LXD
from lxauth.text.files import MIB

_CONNECTION_ERRORS = (httpcore.NetworkError, httpcore.WriteTimeout, OSError)
_LONGEST_MESSAGE = 64 * MIB
"""A daemon in debug mode logs whole replies."""


class WebSocket:
    """The reading end of a WebSocket, on the connection that an HTTP request has upgraded."""

    projects: frozenset[str] = frozenset()
    checked_until = inf
    """By itself it is a `Stream` for a caller who gets the events of every project, so it keeps track of none."""

    def __init__(self) -> None:
        self._protocol = ClientProtocol(parse_uri("ws://lxd/"), state=State.OPEN, max_size=_LONGEST_MESSAGE)
        self._fragments: list[bytes] = []
        self.response: httpx.Response | None = None
        """The server's 101 response, which holds the connection. None until it has come."""
        self.opened_at = 0.0

    @property
    def handshake_headers(self) -> dict[str, str]:
        """The headers that ask for the upgrade, with a new key each time."""
        return {name: value for name, value in self._protocol.connect().headers.raw_items() if name != "Host"}

    def is_accepted(self) -> bool:
        """Return whether the server answered the handshake as a WebSocket server must."""
        if self.response is None:
            return False
        try:
            self._protocol.process_response(Response(101, "", Headers(self.response.headers.multi_items())))
        except InvalidHandshake:
            return False
        return True

    def receive(self, timeout: float) -> list[bytes] | None:
        """Wait for data, answer any pings, and return the messages that are now complete.

        Return None if not even a ping came in time. Raises `EOFError` once the connection is over.
        """
        if self.response is None or self._protocol.state is not State.OPEN or self._protocol.parser_exc:
            raise EOFError
        stream: httpcore.NetworkStream = self.response.extensions["network_stream"]
        try:
            data = stream.read(MIB // 16, timeout)
        except httpcore.ReadTimeout:
            return None
        except _CONNECTION_ERRORS as error:
            raise EOFError from error
        if not data:
            raise EOFError
        self._protocol.receive_data(data)
        with suppress(*_CONNECTION_ERRORS):  # What it sent before it hung up is still to be read.
            for pong in filter(None, self._protocol.data_to_send()):
                stream.write(pong, 5)
        return self._complete_messages()

    def _complete_messages(self) -> list[bytes]:
        """Join the frames that have been received into messages, and keep the start of an unfinished one."""
        messages = []
        for frame in self._protocol.events_received():
            if isinstance(frame, Frame) and frame.opcode in DATA_OPCODES:
                self._fragments.append(bytes(frame.data))
                if frame.fin:
                    messages.append(b"".join(self._fragments))
                    self._fragments.clear()
        return messages

    def close(self) -> None:
        """Close the connection, if it was opened. No close frame is sent."""
        if self.response is not None:
            self.response.close()


class _UpgradingTransport(httpx.BaseTransport):
    """A transport that keeps an upgraded request's connection open, and gives the client an ordinary reply for it."""

    def __init__(self, inner: httpx.BaseTransport, client: StreamClient) -> None:
        self._inner = inner
        self._client = client

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        """Send the request, as a WebSocket's handshake if the client is opening one."""
        socket = self._client.opening
        if socket:
            request.headers.update(socket.handshake_headers)
        response = self._inner.handle_request(request)
        if socket is None or response.status_code != 101:
            return response
        socket.response, socket.opened_at = response, time.time()
        return httpx.Response(200, json={"type": "sync", "metadata": None})

    def close(self) -> None:
        self._inner.close()


class StreamClient(Client):
    """A client that can also open WebSockets."""

    def __init__(self, template: Client, address: str = "", fingerprint: str = "") -> None:
        """Take the remote and the login of `template`.

        With an address, go to that cluster member instead, and trust only the certificate with this fingerprint.
        """
        self.opening: WebSocket | None = None
        """The WebSocket whose handshake is being sent."""
        self.lock = threading.Lock()
        """Held by a thread while it uses a client that several threads share."""
        self._cluster_fingerprint = fingerprint
        remote = template.remote
        if address:
            remote = replace(remote, address=address, server_certificate=remote.folder / "servercerts" / fingerprint)
        super().__init__(remote, template._environ, template._timeout, None, template._log)
        self._login = template._login  # A refresh token may work only once, so there must be one holder.
        self.may_start_server = False

    def open(self, path: str) -> WebSocket:
        """Open a WebSocket at a path. Raises `ServerError` if the server does not upgrade the request."""
        self.opening = socket = WebSocket()
        try:
            self.request("GET", path)
        finally:
            self.opening = None
        if not socket.is_accepted():
            socket.close()
            raise ServerError(f"{server_label(self.remote)} did not open a WebSocket for `GET {path}`", NOT_LXD)
        return socket

    def _candidate_transports(self) -> Iterator[httpx.BaseTransport]:
        """Yield each of an ordinary client's transports, wrapped so that it can upgrade a request."""
        return (_UpgradingTransport(transport, self) for transport in super()._candidate_transports())
