"""`OpenFga`, which makes a session answer from an OpenFGA store in place of the embedded engine."""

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
from lxauth.store.status import REASONS, find_or_create_store, read_condition, read_marker, require_store
from lxauth.store.sync import retry_if_overtaken
from lxauth.text.notes import Listener

_USABLE_IF_STALE_IS_ALLOWED = ("stale", "altered", "unknown")


class OpenFga:
    """The choice of an OpenFGA store as the engine. Give one as `engine=` to `connect` or `open_snapshot`.

    A store that is not current is an error, unless `sync` mends it first or `allow_stale` accepts it.
    """

    needs = NEEDS
    """What a session must read from LXD before it opens this engine."""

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
        """Close the connections to OpenFGA."""
        self._server.transport.close()

    def open(self, state: State, model: Model) -> StoreEngine:
        """Return an engine that answers for a state from the store. The last one is reused while it still fits."""
        contents = Contents(state, model)
        if self._engine is None or self._engine.is_outdated or not self._engine.contents.is_same_reading(contents):
            with self._meter.stage("syncing" if self._syncs else "comparing"):
                self._engine = self._new_engine(contents)
        return self._engine

    def _new_engine(self, contents: Contents) -> StoreEngine:
        """Find the store, sync it if that was asked for, and return an engine on it. Raises if it cannot be used."""
        if self._syncs or not self._allows_stale:
            contents.require_whole()
        store = self._sync_store(contents) if self._syncs else require_store(self._server, contents)
        condition = read_condition(store, contents, read_marker(store))
        verb = "may not be" if condition.name == "unknown" else "is not"
        problem = f"store {store.id} {verb} current: {REASONS[condition.name]}"
        is_accepted = self._allows_stale and condition.name in _USABLE_IF_STALE_IS_ALLOWED
        marker = condition.marker
        if marker is None or not (condition.is_current or is_accepted):
            raise StoreError(problem, self._remedy_for(condition.name))
        if not condition.is_current:
            self._warn(problem)
        if self._server.transport.connection.model_id not in ("", marker.model_id):
            self._warn(f"FGA_MODEL_ID is not the model of the last sync; using that one, {marker.model_id}")
        return StoreEngine(store, contents, marker, condition)

    def _remedy_for(self, condition_name: str) -> str:
        """Return the hint for a store that is not current, with those options that would help."""
        if self._syncs:
            return "run `lxauth store sync`"
        if condition_name in _USABLE_IF_STALE_IS_ALLOWED:
            return "run `lxauth store sync`, or add `--sync` or `--allow-stale`"
        return "run `lxauth store sync`, or add `--sync`"

    def _sync_store(self, contents: Contents) -> Store:
        """Find or create the store, make it equal to the contents, tell `on_sync`, and return the store."""
        store, is_new = find_or_create_store(self._server, contents)

        def attempt(marker: Marker | None, _is_first: bool) -> StoreSync | None:
            """Sync once, or return None if another run has synced a newer reading than this run's fresh one."""
            now = time.time() * 1000
            if marker and marker.is_finished and self._created_at <= contents.read_at < marker.read_at <= now:
                return None
            return sync_once(store, contents, marker)._replace(creates_store=is_new)

        result = retry_if_overtaken(store, attempt)
        if result and self._on_sync:
            self._on_sync(result)
        return store
