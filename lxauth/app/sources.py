"""Where facts come from: a live server behind a read-through cache, or a state that was saved."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol

from lxauth.errors import Refused, UsageError
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.state import State

if TYPE_CHECKING:
    from lxauth.lxd.connection.client import Client
    from lxauth.lxd.server_info import ServerInfo


class Reader(Protocol):
    def read(self, needs: Needs) -> State:
        """A state with at least these facts. What was read before is not read again."""


class Source(Reader, Protocol):
    @property
    def client(self) -> Client: ...

    @property
    def is_live(self) -> bool: ...

    @property
    def reads_at_once(self) -> bool:
        """Whether more facts take no more requests, so that it pays to ask for all that may be needed."""

    def invalidate(self) -> None: ...

    def close(self) -> None: ...


class Saved:
    is_live = False
    reads_at_once = True

    def __init__(self, load: Callable[[], State], label: str) -> None:
        self._load = load
        self._label = label
        self._state: State | None = None

    @property
    def client(self) -> Client:
        raise UsageError(f"this needs a live server, and the facts come from {self._label}")

    def read(self, needs: Needs) -> State:
        self._state = self._state or self._load()
        return self._state

    def invalidate(self) -> None:
        """A saved state never changes."""

    def close(self) -> None:
        """Nothing is open."""


class Live:
    is_live = True

    def __init__(self, client: Client, log: Callable[[str], None] | None = None) -> None:
        self.client = client
        self._log = log
        self._server_info: ServerInfo | None = None
        self._reader: Reader | None = None
        self._has_database = client.remote.is_socket

    @property
    def reads_at_once(self) -> bool:
        return self._has_database and self.server_info.method == "unix" and self.server_info.server.has(Feature.GROUPS)

    @property
    def server_info(self) -> ServerInfo:
        from lxauth.lxd.server_info import offered_entitlements, read_server_info

        if self._server_info is None:
            server_info = read_server_info(self.client)
            if server_info.server.has(Feature.UNKNOWN_RULES):
                server_info = server_info._replace(
                    server=replace(server_info.server, offered=offered_entitlements(self.client))
                )
            self._server_info = server_info
        return self._server_info

    def read(self, needs: Needs) -> State:
        from lxauth.lxd.database.reader import DatabaseReader, SchemaNotUnderstood

        if self.reads_at_once:
            self._reader = self._reader or DatabaseReader(self.client, self.server_info)
            try:
                return self._reader.read(needs)
            except (Refused, SchemaNotUnderstood) as error:
                self._has_database, self._reader = False, None
                if self._log:
                    self._log(f"using the public API: {str(error) or 'the database schema is not understood'}")
        from lxauth.lxd.public.reader import PublicReader

        self._reader = self._reader or PublicReader(self.client, self.server_info)
        return self._reader.read(needs)

    def invalidate(self) -> None:
        self._reader = None

    def close(self) -> None:
        self.client.close()
