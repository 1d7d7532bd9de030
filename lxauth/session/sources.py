"""Where facts come from: a live server behind a read-through cache, or a state that was saved."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timezone
from functools import cache, cached_property, partial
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
from lxauth.state.needs import Needs
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.files import MIB, file_label, read_text

if TYPE_CHECKING:
    from lxauth.lxd.connection.client import Client
    from lxauth.lxd.database.reader import DatabaseReader
    from lxauth.lxd.public.reader import PublicReader
    from lxauth.lxd.server_info import ServerInfo


# MERGED (models): Chooses the model for a server.


def load_model(path: str | Path) -> Model:
    from lxauth.model.dsl import parse_dsl

    parents = {row.name: row.parent for row in TYPES.values()}
    return with_callers(parse_dsl(read_text(path, "the model", MIB), file_label(path), parents))


@cache
def _built_in(family: Family) -> Model:
    return with_callers(family_model(family))


def model_for(state: State) -> Model:
    server = state.server
    if not server.has(Feature.UNREAD_RELEASE):
        return _built_in(family_of(server))
    from lxauth.model.newer import fitted

    return with_callers(fitted(family_model(family_of(server)), server))


class Saved:
    is_live = False
    reads_at_once = True

    def __init__(self, load: Callable[[], State], label: str, is_demo: bool = False) -> None:
        self._load = cache(load)
        self._label = label
        self.is_demo = is_demo

    @property
    def description(self) -> str:
        """The file and its date, as a message names them."""
        if self.is_demo:
            return self._label
        return f"{self._label}, taken on {self._load().read_at.astimezone(timezone.utc):%Y-%m-%d at %H:%M} UTC"

    @property
    def client(self) -> Client:
        raise UsageError(f"this needs a live server, and the facts come from {self._label}")

    def read(self, needs: Needs) -> State:
        return self._load()

    def invalidate(self) -> None:
        """A saved state never changes."""

    def forget(self, retries_database: bool = True) -> None:
        """Nor does its server."""

    def close(self) -> None:
        """Nothing is open."""


class Live:
    is_live = True
    is_demo = False

    def __init__(self, client: Client, log: Callable[[str], None] | None = None) -> None:
        self.client = client
        self._log = log
        self._reader: DatabaseReader | PublicReader | None = None
        self._has_database = client.remote.is_socket

    @property
    def description(self) -> str:
        """The remote and its address, as a message names them."""
        return str(self.client.remote)

    @property
    def reads_at_once(self) -> bool:
        """Whether more facts take no more requests, so that it pays to ask for all that may be needed."""
        return self._has_database and self.server_info.method == "unix" and self.server_info.server.has(Feature.GROUPS)

    @cached_property
    def server_info(self) -> ServerInfo:
        from lxauth.lxd.server_info import read_server_info

        return read_server_info(self.client)

    def read(self, needs: Needs) -> State:
        """A state with at least these facts. What was read before is not read again."""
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

        self._reader = self._reader or PublicReader(self.client, self.server_info, needs, _callers_view)
        return self._reader.read(needs)

    def invalidate(self) -> None:
        self._reader = None

    def forget(self, retries_database: bool = True) -> None:
        """Also what the server is, which in a long run may be upgraded or get a new certificate."""
        vars(self).pop("server_info", None)
        self._reader = None
        self._has_database |= retries_database and self.client.remote.is_socket

    def close(self) -> None:
        self.client.close()


def _callers_view(state: State) -> Callable[[Entity], bool]:
    """What the caller's grants let it view. A reader holds LXD's lists against this."""
    principal = Principal(state.caller.ref, state.caller.mapped_groups or ())
    return partial(EmbeddedEngine(state, model_for(state)).check, principal, "can_view")


Source = Saved | Live
