"""The library's functions for an OpenFGA store that mirrors LXD: the `store` commands."""

from __future__ import annotations

from pathlib import Path

from lxauth.app.inspector import Inspector
from lxauth.store.connection import Connection
from lxauth.store.export import STORE_FILE, store_file_text
from lxauth.store.operations import StoreStatus, StoreSync, open_server, read_contents, read_status, run_sync
from lxauth.store.sync import Progress
from lxauth.text.destination import Destination
from lxauth.text.notes import Listener


def sync_store(
    inspector: Inspector,
    connection: Connection | None = None,
    *,
    dry_run: bool = False,
    force: bool = False,
    progress: Progress | None = None,
    timeout: float | None = None,
    log: Listener | None = None,
) -> StoreSync:
    """Make an OpenFGA store equal to the inspector's server, creating it if need be, and return what was written.

    `force` compares every tuple, and takes the store over whatever it holds.
    """
    server = open_server(connection, timeout, log, inspector.session.meter)
    return run_sync(inspector.session, server, dry_run, force, progress)


def store_status(
    inspector: Inspector,
    connection: Connection | None = None,
    *,
    timeout: float | None = None,
    log: Listener | None = None,
) -> StoreStatus:
    """Return whether an OpenFGA store is equal to the inspector's server, and if not, why."""
    server = open_server(connection, timeout, log, inspector.session.meter)
    return read_status(inspector.session, server)


def export_store(inspector: Inspector, path: str | Path | None = None, *, force: bool = False) -> str:
    """Return the text of a store file for `fga store import` and `fga model test`. It needs no OpenFGA server.

    With `path` it is saved too. A file there that is neither empty nor an earlier export is replaced only with `force`.
    """
    destination = None if path is None else Destination(path, STORE_FILE, force)
    text = store_file_text(read_contents(inspector.session))
    if destination:
        destination.write(text)
    return text
