"""Finds a server's store, and tells whether it is current without reading its tuples."""

from __future__ import annotations

import time
from typing import NamedTuple

from lxauth.errors import StoreError
from lxauth.store.api import OpenFgaServer, Store, TupleChange
from lxauth.store.contents import Contents
from lxauth.store.marker import FORMAT_ROW, OBJECT, Marker, marker_in
from lxauth.text.spelling import series

REASONS = {
    "current": "it is equal to the server",
    "unsynced": "lxauth has never synced it",
    "unfinished": "a sync is running, or was interrupted",
    "other-model": "its model is not this server's",
    "stale": "the server has changed since the last sync",
    "altered": "something else has written to it since the last sync",
    "unknown": "lxauth's view of the server is partial",
}
_SETTLING_SECONDS = 0.5
_IDS = {"database": "LXD's own IDs, read over the unix socket", "url": "IDs derived from URLs, as over HTTPS"}


class Condition(NamedTuple):
    name: str
    """A key of `REASONS`."""
    marker: Marker | None
    log_end: str = ""
    """Where the change log ended, or its first page after the marker."""


def read_marker(store: Store) -> Marker | None:
    return marker_in(store.read(object=OBJECT))


def find_store(server: OpenFgaServer, contents: Contents) -> Store | None:
    if id := server.transport.connection.store_id:
        return server.existing_store(id)
    stores = server.stores_named(contents.store_name)
    used = [store for store in stores if read_marker(store)] if len(stores) > 1 else []
    if len(used) > 1:
        hint = f"set FGA_STORE_ID to {series([store.id for store in used], 'or')}"
        raise StoreError(f"{len(used)} stores are named `{contents.store_name}`", hint)
    return next(iter(used or stores), None)


def require_store(server: OpenFgaServer, contents: Contents) -> Store:
    if store := find_store(server, contents):
        return store
    hint = "set FGA_STORE_ID, or make one with `lxauth store sync`"
    raise StoreError(f"no store is named, and OpenFGA at {server.transport.url} has none for this server", hint)


def store_to_sync(server: OpenFgaServer, contents: Contents) -> tuple[Store, bool]:
    """The store, and whether it was made now.

    Names are not unique, so first syncs that overlap may each make one. After a pause, all settle on the oldest.
    """
    found = find_store(server, contents)
    if found and (server.transport.connection.store_id or read_marker(found)):
        return found, False
    candidate = found or server.create_store(contents.store_name)
    time.sleep(_SETTLING_SECONDS)
    chosen = find_store(server, contents) or candidate
    if found is None and chosen.id != candidate.id:
        candidate.delete()
    return chosen, found is None and chosen.id == candidate.id


def _require_own(store: Store, marker: Marker, contents: Contents) -> None:
    if not marker.owner.is_same_server(contents.owner):
        hint = "name another store; if this server only has a new certificate, run `lxauth store sync --force`"
        raise StoreError(f"store {store.id} holds another server's data", hint)
    if marker.owner.ids != contents.owner.ids:
        raise StoreError(
            f"store {store.id} holds {_IDS[marker.owner.ids]}, and this run has {_IDS[contents.owner.ids]}",
            "reach LXD as the sync did, or name another store",
        )


def examine(store: Store, contents: Contents, marker: Marker | None) -> Condition:
    if marker is None:
        return Condition("unsynced", None)
    _require_own(store, marker, contents)
    if not marker.is_finished:
        return Condition("unfinished", marker)
    if marker.model_digest != contents.model_digest:
        return Condition("other-model", marker)
    changes, end = store.changes(marker.token)
    # The marker's own transaction also deleted the marker before it, or wrote the format.
    others = [one for one in changes if one.tuple.object != OBJECT or (one.is_write and one.tuple != FORMAT_ROW)]
    if others != [TupleChange(True, marker.row)] or len(changes) > 2:
        return Condition("altered", marker, end)
    if contents.gap:
        return Condition("unknown", marker, end)
    return Condition("current" if marker.checksum == contents.checksum else "stale", marker, end)
