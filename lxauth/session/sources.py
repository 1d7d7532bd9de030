"""Where facts come from, a saved state or a live server behind a read-through cache, and the model that fits them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timezone
from functools import cache, cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Principal
from lxauth.errors import Refused, UsageError
from lxauth.model.callers import with_callers
from lxauth.model.families import Family, family_model, family_of
from lxauth.model.model import Model
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.needs import Hints, Needs
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.files import MIB, file_label, read_text

if TYPE_CHECKING:
    from lxauth.lxd.connection.client import Client
    from lxauth.lxd.database.reader import DatabaseReader
    from lxauth.lxd.public.reader import PublicReader
    from lxauth.lxd.server_info import ServerInfo


class Saved:
    """A source whose facts are a saved state, such as a snapshot. It is loaded on first use."""

    is_live = False
    reads_at_once = True
    requests_sent = 0

    def __init__(self, load: Callable[[], State], label: str, is_demo: bool = False) -> None:
        self._load = cache(load)
        self._label = label
        self.is_demo = is_demo

    @property
    def description(self) -> str:
        """Return the file and its date, as a message names them."""
        if self.is_demo:
            return self._label
        taken = self._load().read_at.astimezone(timezone.utc)
        return f"{self._label}, taken on {taken:%Y-%m-%d at %H:%M} UTC"

    @property
    def client(self) -> Client:
        """Raise `UsageError`, since a saved state has no server to send requests to."""
        raise UsageError(f"this needs a live server, but lxauth is reading {self._label}")

    def read(self, needs: Needs) -> State:
        """Return the whole saved state, whatever is needed."""
        return self._load()

    def sparingly(self, last_request: int) -> AbstractContextManager[None]:
        """Return a context that changes nothing, since a saved state costs nothing to read."""
        return nullcontext()

    def invalidate(self) -> None:
        """Do nothing, since a saved state never changes."""

    def forget(self, retries_database: bool = True) -> None:
        """Do nothing, since the server that a saved state describes never changes."""

    def close(self) -> None:
        """Do nothing, since a saved state holds nothing open."""


class Live:
    """A source whose facts are read from a running LXD: from its database where possible, else from its public API."""

    is_live = True
    is_demo = False

    def __init__(self, client: Client, log: Callable[[str], None] | None = None) -> None:
        self.client = client
        self._log = log
        self._reader: DatabaseReader | PublicReader | None = None
        self._has_database = client.remote.is_socket

    @property
    def description(self) -> str:
        """Return the remote and its address, as a message names them."""
        return str(self.client.remote)

    @property
    def reads_at_once(self) -> bool:
        """Return whether the database is read. There more facts take no more requests, so it pays to read ahead."""
        return self._has_database and self.server_info.method == "unix" and self.server_info.server.has(Feature.GROUPS)

    @property
    def requests_sent(self) -> int:
        """Return how many requests have gone to the server so far."""
        return self.client.requests_sent

    @contextmanager
    def sparingly(self, last_request: int) -> Iterator[None]:
        """Within the block, raise `TooCostly` for a request that would take the count past this."""
        self.client.last_request = last_request
        try:
            yield
        finally:
            self.client.last_request = None

    @cached_property
    def server_info(self) -> ServerInfo:
        """Return what the server says of itself and of the caller, read on first use."""
        from lxauth.lxd.server_info import read_server_info

        return read_server_info(self.client)

    def read(self, needs: Needs) -> State:
        """Return a state with at least these facts. What was read before is not read again.

        If the database refuses or is not understood, it falls back to the public API.
        """
        from lxauth.lxd.database.reader import DatabaseReader, SchemaNotUnderstood

        if self.reads_at_once:
            if not isinstance(self._reader, DatabaseReader):
                self._reader = DatabaseReader(self.client, self.server_info)
            try:
                return self._reader.read(needs, partial(self._prepare_answer, needs.hints))
            except (Refused, SchemaNotUnderstood) as error:
                self._has_database, self._reader = False, None
                if self._log:
                    cause = str(error) or "the database schema is not understood"
                    self._log(f"using the public API: {cause}")
        from lxauth.lxd.public.reader import PublicReader

        if self._reader is None:
            self._reader = PublicReader(self.client, self.server_info, needs, _caller_can_view)
        return self._reader.read(needs)

    def _prepare_answer(self, hints: Hints) -> None:
        """Do what an answer needs that depends on no fact. On a large site, that takes no longer than the statement."""
        for module in hints.imports:
            import_module(module)
        if hints.read_ahead:  # The first such call works out what every relation implies.
            _built_in_model(family_of(self.server_info.server)).implied("server", "admin")

    def invalidate(self) -> None:
        """Drop the entities and access that were read, but keep what the server said of itself."""
        self._reader = None

    def forget(self, retries_database: bool = True) -> None:
        """Drop all that was read, with what the server said of itself: it may be upgraded or get a new certificate.

        With `retries_database`, the database is tried again even if it failed before.
        """
        vars(self).pop("server_info", None)
        self._reader = None
        if retries_database and self.client.remote.is_socket:
            self._has_database = True

    def close(self) -> None:
        self.client.close()


Source = Saved | Live


def _caller_can_view(state: State) -> Callable[[Entity], bool]:
    """Return a function that says whether the caller's grants let it view an entity.

    A reader holds LXD's lists against this.
    """
    principal = Principal(state.caller.ref, state.caller.mapped_groups or ())
    return partial(EmbeddedEngine(state, model_for(state)).check, principal, "can_view")


def load_model(path: str | Path) -> Model:
    """Read an authorization model from a file in OpenFGA's DSL."""
    from lxauth.model.dsl import parse_dsl

    text = read_text(path, "the model", MIB)
    parents = {type.name: type.parent for type in TYPES.values()}
    return with_callers(parse_dsl(text, file_label(path), parents))


@cache
def _built_in_model(family: Family) -> Model:
    """Return the model that lxauth ships for a family of LXD versions, built once."""
    return with_callers(family_model(family))


def model_for(state: State) -> Model:
    """Return the built-in model for the state's LXD version, fitted to a server that is newer than lxauth knows."""
    server = state.server
    if not server.has(Feature.UNREAD_RELEASE):
        return _built_in_model(family_of(server))
    from lxauth.model.newer import fit_to_server

    return with_callers(fit_to_server(family_model(family_of(server)), server))
