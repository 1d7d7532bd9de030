"""The choice of an OpenFGA store as a session's engine."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable

from lxauth.errors import StoreError
from lxauth.model.model import Model
from lxauth.session.meter import Meter
from lxauth.state.state import State
from lxauth.store.api import Store
from lxauth.store.connection import Connection
from lxauth.store.contents import NEEDS, Contents
from lxauth.store.engine import StoreEngine
from lxauth.store.marker import Marker
from lxauth.store.operations import StoreSync, open_server, sync_once
from lxauth.store.status import REASONS, examine, read_marker, require_store, store_to_sync
from lxauth.store.sync import retrying
from lxauth.text.notes import Listener

_USABLE_AS_IT_IS = ("stale", "altered", "unknown")


class OpenFga:
    """Give one as `engine=` to `connect` or `open_snapshot`.

    A store that is not current is an error, unless `sync` mends it first or `allow_stale` accepts it.
    """

    needs = NEEDS

    def __init__(
        self,
        connection: Connection | None = None,
        *,
        sync: bool = False,
        allow_stale: bool = False,
        timeout: float | None = None,
        warn: Listener = warnings.warn,
        log: Listener | None = None,
        on_sync: Callable[[StoreSync], None] | None = None,
        meter: Meter | None = None,
    ) -> None:
        self._meter = meter or Meter()
        self._server = open_server(connection, timeout, log, self._meter)
        self._syncs = sync
        self._allows_stale = allow_stale
        self._warn = warn
        self._on_sync = on_sync
        self._engine: StoreEngine | None = None
        self._created_at = int(time.time() * 1000)

    def close(self) -> None:
        self._server.transport.close()

    def open(self, state: State, model: Model) -> StoreEngine:
        contents, engine = Contents(state, model), self._engine
        if engine is None or engine.is_outdated or not engine.contents.is_same_reading(contents):
            with self._meter.stage("syncing" if self._syncs else "comparing"):
                engine = self._engine = self._opened(contents)
        return engine

    def _opened(self, contents: Contents) -> StoreEngine:
        if self._syncs or not self._allows_stale:
            contents.require_whole()
        store = self._synced(contents) if self._syncs else require_store(self._server, contents)
        condition = examine(store, contents, read_marker(store))
        name, marker = condition.name, condition.marker
        problem = f"store {store.id} {'may not be' if name == 'unknown' else 'is not'} current: {REASONS[name]}"
        is_usable = name in _USABLE_AS_IT_IS
        if marker is None or not (name == "current" or (is_usable and self._allows_stale)):
            remedy = "run `lxauth store sync`" + ("" if self._syncs else ", or add `--sync`")
            raise StoreError(problem, f"{remedy} or `--allow-stale`" if is_usable and not self._syncs else remedy)
        if name != "current":
            self._warn(problem)
        if self._server.transport.connection.model_id not in ("", marker.model_id):
            self._warn(f"FGA_MODEL_ID is not the model of the last sync; using that one, {marker.model_id}")
        return StoreEngine(store, contents, marker, condition)

    def _synced(self, contents: Contents) -> Store:
        store, is_new = store_to_sync(self._server, contents)

        def sync(marker: Marker | None, _is_first: bool) -> StoreSync | None:
            now = time.time() * 1000
            if marker and marker.is_finished and self._created_at <= contents.read_at < marker.read_at <= now:
                return None  # The server was read just now, and another run has read it since: that picture must stay.
            return sync_once(store, contents, marker)._replace(creates_store=is_new)

        if (done := retrying(store, sync)) and self._on_sync:
            self._on_sync(done)
        return store
