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

import msgspec

from lxauth.errors import LxauthError, ServerError
from lxauth.lxd.connection.activation import is_stopped
from lxauth.lxd.connection.client import Client
from lxauth.lxd.members import member_addresses
from lxauth.lxd.shapes import DECODE_ERRORS
from lxauth.lxd.stream.member import TICK, MemberInfo, Stream, identify_member, signals, subscribe
from lxauth.lxd.stream.renewal import ProjectRequests, RenewingStream, hears_later_projects
from lxauth.lxd.stream.websocket import StreamClient, WebSocket
from lxauth.state.stream_signals import STANDALONE, Events, MemberList, Signal, StreamCoverage, StreamFailure
from lxauth.text.files import MIB

_MOST_QUEUED_BYTES = 32 * MIB
"""How much may wait for the reader. Beyond it LXD is kept waiting, and soon hangs up."""
_MEMBER_LIST_SECONDS = 30.0
"""How often the list of members is read again."""
_LONGEST_PAUSE = 5.0
"""The most seconds between two attempts to connect."""


class _EventEnvelope(msgspec.Struct, gc=False):
    """The field of an event that says which member it is from."""

    location: str | None = None


class EventListener:
    """The events of all of a cluster's members, read by a thread for each. Iterate over it in a `with` block.

    Entering raises if the stream of the remote's own server cannot be opened. A later failure is only a signal.
    Inside the block, neither the listener nor the client that it was given starts a stopped LXD.
    """

    def __init__(self, client: Client) -> None:
        """Prepare to listen with this client's remote and credentials. The client itself sends nothing."""
        self._template = client
        self._could_start_server = client.may_start_server
        self._queue: queue.SimpleQueue[Signal | BaseException] = queue.SimpleQueue()
        self._queued_bytes = 0
        self._has_room = threading.Condition()
        self._is_stopped = False
        self._is_closed = False
        self._threads: dict[str, threading.Thread] = {}
        self._addresses: dict[str, str] = {}
        """The URL of each member, by its name."""
        self._clients: dict[tuple[str, str], StreamClient] = {}
        """By the address and the fingerprint that each was made for."""
        self._open_members: set[str] = set()
        """The members whose streams are open now, as the threads know it."""
        self._heard_members: set[str] = set()
        """The members whose streams were open when the signal that is being read was queued."""
        self._member_list_due = 0.0
        self._project_requests = ProjectRequests()

    def __enter__(self) -> EventListener:
        """Open the stream of the remote's own server, and start the threads that follow every member."""
        self._entry_client = self._clients["", ""] = StreamClient(self._template)
        self._template.may_start_server = False
        try:
            self._entry = identify_member(self._entry_client)
            self._read_member_list(self._entry)
            socket = self._open_stream(self._entry.member, self._entry_client)
        except BaseException:
            self.__exit__()
            raise
        self._open_members.add(self._entry.member)
        self._follow_new_members({self._entry.member: socket})
        self._start_thread("", self._watch_member_list)
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopped = True
        self._is_closed = True
        self._template.may_start_server = self._could_start_server
        for client in list(self._clients.values()):
            client.close()

    def stop(self) -> None:
        """End the iteration once what has been sent is read. A signal handler or another thread may call this."""
        self._is_stopped = True

    def __iter__(self) -> Iterator[Signal | None]:
        """Yield each signal as it comes, and None for each fifth of a second in which nothing came."""
        while self._open_members or not self._queue.empty() or not self._is_stopped:
            try:
                signal = self._queue.get(timeout=TICK)
            except queue.Empty:
                yield None
                continue
            if isinstance(signal, BaseException):
                raise signal
            if isinstance(signal, StreamCoverage):
                self._heard_members.add(signal.member)
            elif isinstance(signal, StreamFailure):
                self._heard_members.discard(signal.member)
            elif isinstance(signal, Events):
                with self._has_room:
                    self._queued_bytes -= sum(map(len, signal.messages))
                    self._has_room.notify()
                signal = self._without_duplicates(signal)
            yield signal

    def _without_duplicates(self, events: Events) -> Events:
        """Return a member's events without those that another member's stream brings too.

        Members pass on each other's events. An event about the cluster also brings the next member list forward.
        """
        member = events.member
        own_location = f'"location":{json.dumps(member)}'.encode()
        kept = []
        for message in events.messages:
            if b'"cluster-' in message:
                self._member_list_due = min(self._member_list_due, time.monotonic() + 1)
            # Searching the bytes saves decoding nearly every message.
            is_own = member == STANDALONE or (own_location in message and message.count(b'"location":') == 1)
            if is_own or self._is_source_of(member, message):
                kept.append(message)
        return Events(member, kept)

    def _is_source_of(self, member: str, message: bytes) -> bool:
        """Return whether this member's stream is the one from which to take the event. A malformed event has none.

        The events of a member that is not heard are taken from the first, by name, of those that are.
        """
        try:
            origin = msgspec.json.decode(message, type=_EventEnvelope).location or member
        except DECODE_ERRORS:
            return False
        if origin == member:
            return True
        return origin not in self._heard_members and member == min(self._heard_members, default=None)

    def _enqueue(self, signal: Signal | BaseException) -> None:
        """Queue a signal for the reader. Events wait while too many bytes are queued already."""
        if isinstance(signal, Events):
            with self._has_room:
                while self._queued_bytes > _MOST_QUEUED_BYTES and not self._is_closed:
                    self._has_room.wait(TICK)
                self._queued_bytes += sum(map(len, signal.messages))
        self._queue.put(signal)

    def _start_thread(self, name: str, work: Callable[[], None]) -> None:
        """Run `work` in a new thread. Whatever it raises is raised again in the reader."""

        def run() -> None:
            """Do the work, and queue any exception for the reader."""
            try:
                work()
            except BaseException as error:  # A thread that died quietly would pass for a silent server.
                self._enqueue(error)

        self._threads[name] = threading.Thread(target=run, daemon=True)
        self._threads[name].start()

    def _read_member_list(self, entry: MemberInfo) -> None:
        """Fetch the members' addresses through the `entry` member, and queue a signal if the members have changed."""
        addresses = {entry.member: ""}
        if entry.member != STANDALONE:
            addresses |= member_addresses(self._entry_client)
        has_changed = addresses.keys() != self._addresses.keys()
        self._entry, self._addresses = entry, addresses
        self._member_list_due = time.monotonic() + _MEMBER_LIST_SECONDS
        if has_changed:
            self._enqueue(MemberList(tuple(sorted(addresses)), time.time()))

    def _watch_member_list(self) -> None:
        """Read the list of members whenever it is due, and follow any new member, until the listener is stopped."""
        while not self._is_stopped:
            time.sleep(TICK)
            if time.monotonic() >= self._member_list_due:
                self._member_list_due = time.monotonic() + _LONGEST_PAUSE  # In case this attempt fails.
                with suppress(LxauthError), self._entry_client.lock:
                    self._read_member_list(identify_member(self._entry_client))
                self._follow_new_members({})

    def _follow_new_members(self, open_sockets: dict[str, Stream]) -> None:
        """Start a thread for each member that has none running. `open_sockets` has any streams already open."""
        for member in self._addresses:
            if member in self._threads and self._threads[member].is_alive():
                continue
            if member != self._entry.member:
                with suppress(LxauthError):  # Here, since a key's password must be asked for only once.
                    self._client_for(member)
            self._start_thread(member, partial(self._follow, member, open_sockets.get(member)))

    def _follow(self, member: str, socket: Stream | None) -> None:
        """Queue a member's signals, reconnecting after each failure, until it leaves or the listener is stopped."""

        def should_stop() -> bool:
            """Return whether the listener was stopped, or the member has left the cluster."""
            return self._is_stopped or member not in self._addresses

        reported_error = ""
        pause = TICK
        while socket or not should_stop():
            try:
                with closing(socket or self._open_stream(member, self._client_that_reaches(member))) as stream:
                    self._open_members.add(member)
                    socket = None
                    reported_error = ""
                    connected_at = time.monotonic()
                    for signal in signals(stream, member, should_stop):
                        self._enqueue(signal)
                        if time.monotonic() - connected_at > _LONGEST_PAUSE:  # It has lasted, so retry quickly.
                            pause = TICK
            except LxauthError as error:
                if str(error) != reported_error:
                    self._enqueue(StreamFailure(member, error))
                reported_error = str(error)
            finally:
                self._open_members.discard(member)
            time.sleep(pause)
            pause = min(pause * 1.5, _LONGEST_PAUSE)
            if member == self._entry.member and is_stopped(self._template.remote):
                pause = TICK  # Looking costs LXD nothing, and whoever starts it is about to use it.

    def _open_stream(self, member: str, client: StreamClient) -> Stream:
        """Open a member's stream with a client that reaches it. If LXD withholds later projects, it renews itself."""
        if hears_later_projects(client):
            return self._subscribe(client)

        def subscribe_to_member() -> WebSocket:
            """Open one more WebSocket. In a cluster, the same address may reach another member by now."""
            return self._subscribe(client if member == STANDALONE else self._client_that_reaches(member))

        return RenewingStream(client, subscribe_to_member, self._project_requests)

    def _subscribe(self, client: StreamClient) -> WebSocket:
        """Open a WebSocket for events with a client that other threads may share."""
        with client.lock:
            return subscribe(client)

    def _client_that_reaches(self, member: str) -> StreamClient:
        """Return the client for the remote's own address if that reaches the member, or else one for the member's."""
        if member == self._entry.member:
            with self._entry_client.lock:
                # Behind a load balancer, the address may reach another member by now.
                if identify_member(self._entry_client).member == member:
                    return self._entry_client
            self._member_list_due = 0.0
        client = self._client_for(member)
        reached = identify_member(client).member
        if reached != member:
            raise ServerError(f"its address is that of member {reached}")
        return client

    def _client_for(self, member: str) -> StreamClient:
        """Return the client for a member's own address, creating it the first time. Raises if there can be none."""
        address, fingerprint = self._addresses.get(member, ""), self._entry.fingerprint
        if not address or not fingerprint:
            raise ServerError("LXD gives no address or certificate for it")
        remote = self._template.remote
        if remote.is_socket and not os.path.exists(remote.folder / "client.crt"):
            hint = "use an HTTPS remote, or give `lxc` a client certificate that the cluster trusts"
            raise ServerError("the socket reaches only its own member", hint)
        if (address, fingerprint) not in self._clients:
            self._clients[address, fingerprint] = StreamClient(self._template, address, fingerprint)
        return self._clients[address, fingerprint]
