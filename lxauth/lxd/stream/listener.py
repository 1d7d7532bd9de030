"""Listens to every member of a cluster, since each logs only its own requests, and reconnects by itself."""

from __future__ import annotations

import json
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial

from lxauth.errors import LxauthError, ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.members import member_addresses
from lxauth.lxd.stream.member import TICK, Introduction, introduction, signals, subscribe
from lxauth.lxd.stream.websocket import StreamClient, WebSocket
from lxauth.state.hearing import STANDALONE, Events, Heard, Roster, Signal, Unheard
from lxauth.text.files import MIB
from lxauth.text.shapes import WRONG_SHAPE

_BACKLOG = 32 * MIB
"""What may wait for the reader. Beyond it LXD is kept waiting, and soon hangs up."""
_ROSTER_SECONDS = 30.0
_LONGEST_PAUSE = 5.0


class EventListener:
    """Iterate over it in a `with` block. None stands for a fifth of a second in which nothing came.

    Entering raises if the server itself cannot be heard. After that, a failure is only an `Unheard`.
    """

    def __init__(self, client: Client) -> None:
        self._like = client
        self._queue: queue.SimpleQueue[Signal | BaseException] = queue.SimpleQueue()
        self._backlog, self._room = 0, threading.Condition()
        self._is_stopped = self._is_closed = False
        self._threads: dict[str, threading.Thread] = {}
        self._addresses: dict[str, str] = {}
        self._clients: dict[tuple[str, str], StreamClient] = {}
        self._open: set[str] = set()
        """As the threads know it. `_heard` is the same as of the signal that is being read."""
        self._heard: set[str] = set()
        self._roster_due = 0.0

    def __enter__(self) -> EventListener:
        self._entry = self._clients["", ""] = StreamClient(self._like)
        try:
            self._first = introduction(self._entry)
            self._read_roster(self._first)
            socket = subscribe(self._entry)
        except BaseException:
            self.__exit__()
            raise
        self._open.add(self._first.member)
        self._follow_all({self._first.member: socket})
        self._start("", self._watch_roster)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopped = self._is_closed = True
        for client in list(self._clients.values()):
            client.close()

    def stop(self) -> None:
        """Ends the iteration once what has been sent is read. A signal handler or another thread may call it."""
        self._is_stopped = True

    def __iter__(self) -> Iterator[Signal | None]:
        while self._open or not self._queue.empty() or not self._is_stopped:
            try:
                signal = self._queue.get(timeout=TICK)
            except queue.Empty:
                yield None
                continue
            if isinstance(signal, BaseException):
                raise signal
            if isinstance(signal, Heard):
                self._heard.add(signal.member)
            elif isinstance(signal, Unheard):
                self._heard.discard(signal.member)
            elif isinstance(signal, Events):
                with self._room:
                    self._backlog -= sum(map(len, signal.messages))
                    self._room.notify()
                signal = self._own(signal)
            yield signal

    def _own(self, events: Events) -> Events:
        """Members pass on each other's events. Those of a member that is not heard are taken from one of the rest."""
        member, kept = events.member, []
        mark = f'"location":{json.dumps(member)}'.encode()
        for message in events.messages:
            if b'"cluster-' in message:
                self._roster_due = min(self._roster_due, time.monotonic() + 1)
            if member == STANDALONE or (mark in message and message.count(b'"location":') == 1):
                kept.append(message)
                continue
            with suppress(*WRONG_SHAPE, RecursionError):
                origin = json.loads(message).get("location") or member
                if origin == member or (origin not in self._heard and member == min(self._heard)):
                    kept.append(message)
        return Events(member, kept)

    def _put(self, signal: Signal | BaseException) -> None:
        if isinstance(signal, Events):
            with self._room:
                while self._backlog > _BACKLOG and not self._is_closed:
                    self._room.wait(TICK)
                self._backlog += sum(map(len, signal.messages))
        self._queue.put(signal)

    def _start(self, name: str, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:  # A thread that died quietly would pass for a silent server.
                self._put(error)

        self._threads[name] = threading.Thread(target=run, daemon=True)
        self._threads[name].start()

    def _read_roster(self, first: Introduction) -> None:
        addresses = {first.member: ""} | ({} if first.member == STANDALONE else member_addresses(self._entry))
        has_changed = addresses.keys() != self._addresses.keys()
        self._first, self._addresses, self._roster_due = first, addresses, time.monotonic() + _ROSTER_SECONDS
        if has_changed:
            self._put(Roster(tuple(sorted(addresses)), time.time()))

    def _watch_roster(self) -> None:
        while not self._is_stopped:
            time.sleep(TICK)
            if time.monotonic() >= self._roster_due:
                self._roster_due = time.monotonic() + _LONGEST_PAUSE
                with suppress(LxauthError), self._entry.lock:
                    self._read_roster(introduction(self._entry))
                self._follow_all({})

    def _follow_all(self, opened: dict[str, WebSocket]) -> None:
        for member in self._addresses:
            if member not in self._threads or not self._threads[member].is_alive():
                if member != self._first.member:
                    with suppress(LxauthError):  # Here, since a key's password must be asked for only once.
                        self._client_for(member)
                self._start(member, partial(self._follow, member, opened.get(member)))

    def _follow(self, member: str, socket: WebSocket | None) -> None:
        def is_over() -> bool:
            return self._is_stopped or member not in self._addresses

        told, pause = "", TICK
        while socket or not is_over():
            try:
                with closing(socket or self._connect(member)) as opened:
                    self._open.add(member)
                    socket, told, started = None, "", time.monotonic()
                    for signal in signals(opened, member, is_over):
                        self._put(signal)
                        pause = TICK if time.monotonic() - started > _LONGEST_PAUSE else pause
            except LxauthError as error:
                if str(error) != told:
                    self._put(Unheard(member, error))
                told = str(error)
            finally:
                self._open.discard(member)
            time.sleep(pause)
            pause = min(pause * 1.5, _LONGEST_PAUSE)

    def _connect(self, member: str) -> WebSocket:
        if member == self._first.member:
            with self._entry.lock:
                if introduction(self._entry).member == member:  # Behind a load balancer it may be another by now.
                    return subscribe(self._entry)
            self._roster_due = 0.0
        client = self._client_for(member)
        if (found := introduction(client).member) != member:
            raise ServerError(f"its address is that of member {found}")
        return subscribe(client)

    def _client_for(self, member: str) -> StreamClient:
        key = (self._addresses.get(member, ""), self._first.fingerprint)
        if not all(key):
            raise ServerError("LXD gives no address or certificate for it")
        remote = self._like.remote
        if remote.is_socket and not os.path.exists(remote.folder / "client.crt"):
            hint = "use an HTTPS remote, or give `lxc` a client certificate that the cluster trusts"
            raise ServerError("the socket reaches only its own member", hint)
        if key not in self._clients:
            self._clients[key] = StreamClient(self._like, *key)
        return self._clients[key]
