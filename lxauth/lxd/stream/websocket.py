"""A WebSocket that is opened as any other request is sent, so with the same credentials, trust and proxies."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import httpcore
import httpx
from websockets.client import ClientProtocol
from websockets.datastructures import Headers
from websockets.exceptions import InvalidHandshake
from websockets.frames import DATA_OPCODES, Frame
from websockets.http11 import Response
from websockets.protocol import State
from websockets.uri import parse_uri

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.failures import place
from lxauth.lxd.shapes import NOT_LXD
from lxauth.text.files import MIB

_BROKEN = (httpcore.NetworkError, httpcore.WriteTimeout, OSError)
_LONGEST_MESSAGE = 64 * MIB
"""A daemon in debug mode logs whole replies."""


class WebSocket:
    def __init__(self) -> None:
        self._protocol = ClientProtocol(parse_uri("ws://lxd/"), state=State.OPEN, max_size=_LONGEST_MESSAGE)
        self._fragments: list[bytes] = []
        self.response: httpx.Response | None = None
        self.opened_at = 0.0

    @property
    def handshake(self) -> dict[str, str]:
        return {name: value for name, value in self._protocol.connect().headers.raw_items() if name != "Host"}

    def is_accepted(self) -> bool:
        if self.response is None:
            return False
        try:
            self._protocol.process_response(Response(101, "", Headers(self.response.headers.multi_items())))
        except InvalidHandshake:
            return False
        return True

    def receive(self, timeout: float) -> list[bytes] | None:
        """The messages that have come, and None if not even a ping has. Raises `EOFError` once it is over."""
        if self.response is None or self._protocol.state is not State.OPEN or self._protocol.parser_exc:
            raise EOFError
        stream: httpcore.NetworkStream = self.response.extensions["network_stream"]
        try:
            data = stream.read(MIB // 16, timeout)
        except httpcore.ReadTimeout:
            return None
        except _BROKEN as error:
            raise EOFError from error
        if not data:
            raise EOFError
        self._protocol.receive_data(data)
        with suppress(*_BROKEN):  # What it sent before it hung up is still to be read.
            for pong in filter(None, self._protocol.data_to_send()):
                stream.write(pong, 5)
        messages = []
        for frame in self._protocol.events_received():
            if isinstance(frame, Frame) and frame.opcode in DATA_OPCODES:
                self._fragments.append(bytes(frame.data))
                if frame.fin:
                    messages.append(b"".join(self._fragments))
                    self._fragments.clear()
        return messages

    def close(self) -> None:
        if self.response is not None:
            self.response.close()


class _Upgrading(httpx.BaseTransport):
    """Keeps the connection of an upgraded request open, and gives the client an ordinary reply in its place."""

    def __init__(self, inner: httpx.BaseTransport, client: StreamClient) -> None:
        self._inner = inner
        self._client = client

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        if socket := self._client.opening:
            request.headers.update(socket.handshake)
        response = self._inner.handle_request(request)
        if socket is None or response.status_code != 101:
            return response
        socket.response, socket.opened_at = response, time.time()
        return httpx.Response(200, json={"type": "sync", "metadata": None})

    def close(self) -> None:
        self._inner.close()


class StreamClient(Client):
    """Logs in as `like` does. With an address, it goes to that member, which must have the cluster's certificate."""

    def __init__(self, like: Client, address: str = "", fingerprint: str = "") -> None:
        self.opening: WebSocket | None = None
        self.lock = threading.Lock()
        """For threads that share it."""
        self._cluster_fingerprint = fingerprint
        remote = like.remote
        if address:
            remote = replace(remote, address=address, server_certificate=remote.folder / "servercerts" / fingerprint)
        super().__init__(remote, like._environ, like._timeout, None, like._log)
        self._login = like._login  # A refresh token may work only once, so there must be one holder.

    def open(self, path: str) -> WebSocket:
        self.opening = socket = WebSocket()
        try:
            self.request("GET", path)
        finally:
            self.opening = None
        if not socket.is_accepted():
            socket.close()
            raise ServerError(f"{place(self.remote)} did not open a WebSocket for `GET {path}`", NOT_LXD)
        return socket

    def _each_transport(self) -> Iterator[httpx.BaseTransport]:
        return (_Upgrading(transport, self) for transport in super()._each_transport())
