"""Finds a server's store, and tells whether it is current without reading its tuples."""

from __future__ import annotations

import time
from typing import NamedTuple

from lxauth.errors import StoreError
from lxauth.store.api import OpenFgaServer, Store, TupleChange
from lxauth.store.contents import Contents
from lxauth.store.marker import FORMAT_ROW, MARKER_OBJECT, Marker, marker_in
from lxauth.text.spelling import quoted_list

REASONS = {
    "current": "it is equal to the server",
    "unsynced": "lxauth has never synced it",
    "unfinished": "a sync is running, or was interrupted",
    "other-model": "its model is not this server's",
    "stale": "the server has changed since the last sync",
    "altered": "something else has written to it since the last sync",
    "unknown": "lxauth's view of the server is partial",
}
"""What each condition of a store means."""
_SETTLING_SECONDS = 0.5
_ID_KINDS = {"database": "LXD's own IDs, read over the unix socket", "url": "IDs derived from URLs, as over HTTPS"}


class Condition(NamedTuple):
    """How a store compares with a reading of its server."""

    name: str
    """A key of `REASONS`."""
    marker: Marker | None
    log_end: str = ""
    """The token where the change log ended, or where its first page after the marker did."""

    @property
    def is_current(self) -> bool:
        """Whether the store holds what the server does now."""
        return self.name == "current"


def find_store(server: OpenFgaServer, contents: Contents) -> Store | None:
    """Return the store that the connection names, or else the one named after the LXD server. None if there is none.

    Of several with that name, it takes the one that has been synced, or else the oldest.
    """
    if store_id := server.transport.connection.store_id:
        return server.existing_store(store_id)
    stores = server.stores_named(contents.store_name)
    if not stores:
        return None
    if len(stores) == 1:
        return stores[0]
    synced = [store for store in stores if read_marker(store)]
    if len(synced) > 1:
        hint = f"set FGA_STORE_ID to {quoted_list([store.id for store in synced], 'or')}"
        raise StoreError(f"{len(synced)} stores are named `{contents.store_name}`", hint)
    return synced[0] if synced else stores[0]


def require_store(server: OpenFgaServer, contents: Contents) -> Store:
    """Return the LXD server's store, or raise `StoreError` if it has none."""
    if store := find_store(server, contents):
        return store
    hint = "set FGA_STORE_ID, or make one with `lxauth store sync`"
    raise StoreError(f"no store is named, and OpenFGA at {server.transport.url} has none for this server", hint)


def find_or_create_store(server: OpenFgaServer, contents: Contents) -> tuple[Store, bool]:
    """Return the LXD server's store, which is created if there is none, and whether this call created it.

    Names are not unique, so first syncs that overlap may each make one. After a pause, all settle on the oldest.
    """
    existing = find_store(server, contents)
    if existing and (server.transport.connection.store_id or read_marker(existing)):
        return existing, False
    candidate = existing or server.create_store(contents.store_name)
    time.sleep(_SETTLING_SECONDS)
    chosen = find_store(server, contents) or candidate
    if existing:
        return chosen, False
    if chosen.id != candidate.id:
        candidate.delete()
        return chosen, False
    return chosen, True


def read_marker(store: Store) -> Marker | None:
    """Read a store's marker. Return None if it has no valid one."""
    return marker_in(store.read(object=MARKER_OBJECT))


def read_condition(store: Store, contents: Contents, marker: Marker | None) -> Condition:
    """Tell from its marker and change log whether a store holds these contents. Raises if it is another server's."""
    if marker is None:
        return Condition("unsynced", None)
    _require_same_owner(store, marker, contents)
    if not marker.is_finished:
        return Condition("unfinished", marker)
    if marker.model_digest != contents.model_digest:
        return Condition("other-model", marker)
    changes, log_end = store.changes(marker.token)
    if not _is_only_markers_write(changes, marker):
        return Condition("altered", marker, log_end)
    if contents.gap:
        return Condition("unknown", marker, log_end)
    if marker.checksum != contents.checksum:
        return Condition("stale", marker, log_end)
    return Condition("current", marker, log_end)


def _is_only_markers_write(changes: list[TupleChange], marker: Marker) -> bool:
    """Return whether the entries of the change log are just the transaction that wrote this marker."""

    def is_housekeeping(change: TupleChange) -> bool:
        """Return whether a change deletes an earlier marker or writes the format, as that transaction also does."""
        return change.tuple.object == MARKER_OBJECT and (not change.is_write or change.tuple == FORMAT_ROW)

    significant = [change for change in changes if not is_housekeeping(change)]
    return significant == [TupleChange(True, marker.row)] and len(changes) <= 2


def _require_same_owner(store: Store, marker: Marker, contents: Contents) -> None:
    """Raise `StoreError` if a store mirrors another server, or this one with another kind of ID."""
    if not marker.owner.is_same_server(contents.owner):
        hint = "name another store; if this server only has a new certificate, run `lxauth store sync --force`"
        raise StoreError(f"store {store.id} holds another server's data", hint)
    if marker.owner.ids != contents.owner.ids:
        raise StoreError(
            f"store {store.id} holds {_ID_KINDS[marker.owner.ids]}, and this run has {_ID_KINDS[contents.owner.ids]}",
            "reach LXD as the sync did, or name another store",
        )
