"""The work behind `store sync` and `store status`: reads LXD through a session, and syncs or compares its store."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from typing import NamedTuple

from lxauth.engine.tuples import Tuple
from lxauth.session.meter import Meter
from lxauth.session.session import Session
from lxauth.store.api import OpenFgaServer, Store
from lxauth.store.connection import Connection, find_connection
from lxauth.store.contents import NEEDS, Contents, needs_of_model
from lxauth.store.marker import Marker
from lxauth.store.status import REASONS, find_or_create_store, find_store, read_condition, read_marker, require_store
from lxauth.store.sync import Progress, apply_sync, plan_sync, retry_if_overtaken
from lxauth.store.transport import Transport
from lxauth.text.notes import Listener
from lxauth.text.times import moment_at


class StoreSync(NamedTuple):
    """What a sync did, or would do. In a dry run, the ID of what does not exist yet is empty."""

    api_url: str
    store_id: str
    model_id: str
    creates_store: bool = False
    writes_model: bool = False
    deletes: Sequence[Tuple] = ()
    writes: Sequence[Tuple] = ()


class StoreStatus(NamedTuple):
    """Whether a store is equal to its LXD server."""

    api_url: str
    store_id: str
    model_id: str
    status: str
    """`current`, `stale`, `unfinished`, `altered`, `other-model` or `unsynced`."""
    reason: str
    """What the status means, in words."""
    ids: str
    """The kind of ID that this reading of LXD has: `database` or `url`."""
    read_at: datetime | None
    """When the last sync that wrote had read the server."""

    @property
    def is_current(self) -> bool:
        """Whether the store holds what the server does now."""
        return self.status == "current"


def open_server(
    connection: Connection | None, timeout: float | None, log: Listener | None, meter: Meter
) -> OpenFgaServer:
    """Return a client for the OpenFGA server of a connection, or of the `FGA_*` settings. Nothing is sent yet."""
    transport = Transport(connection or find_connection(), timeout, log, lambda: meter.requests.update(["OpenFGA"]))
    return OpenFgaServer(transport)


def read_contents(session: Session) -> Contents:
    """Read LXD afresh, and return what its store must hold. Raises if the view is partial.

    It reads from the source itself: the session's own engine may be this store, and would refuse to open while stale.
    """
    session.invalidate()
    with session.meter.stage("reading"):
        model = session.model_for(session.source.read(NEEDS))
        contents = Contents(session.source.read(needs_of_model(model)), model)
    contents.require_whole()
    return contents


def read_status(session: Session, server: OpenFgaServer) -> StoreStatus:
    """Read LXD, compare its store on `server` with it, and return the result. The connection is closed afterwards."""
    contents = read_contents(session)
    with closing(server.transport), session.meter.stage("comparing"):
        store = require_store(server, contents)
        marker = read_marker(store)
        condition = read_condition(store, contents, marker)
    return StoreStatus(
        api_url=server.transport.url,
        store_id=store.id,
        model_id=marker.model_id if marker else "",
        status=condition.name,
        reason=REASONS[condition.name],
        ids=contents.owner.ids,
        read_at=moment_at(marker.read_at // 1000) if marker else None,
    )


def run_sync(
    session: Session, server: OpenFgaServer, dry_run: bool, force: bool, progress: Progress | None
) -> StoreSync:
    """Read LXD, and make its store on `server` equal to it, creating the store if there is none.

    It tries again if another run overtakes it. The connection is closed afterwards.
    """
    url = server.transport.url
    contents = read_contents(session)
    with closing(server.transport), session.meter.stage("syncing"):
        if dry_run:
            store, is_new = find_store(server, contents), False
        else:
            store, is_new = find_or_create_store(server, contents)
        if store is None:
            return StoreSync(url, "", "", creates_store=True, writes_model=True, writes=sorted(contents.tuples))

        def attempt(marker: Marker | None, is_first: bool) -> StoreSync:
            """Sync once from a new reading of LXD, unless the first reading shows that the store is current."""
            if marker and is_first and not force and read_condition(store, contents, marker).is_current:
                return StoreSync(url, store.id, marker.model_id)
            # LXD is read after the marker, so that a slow run never puts an older reading over a newer one.
            result = sync_once(store, read_contents(session), marker, dry_run, force, progress)
            return result._replace(creates_store=is_new)

        return retry_if_overtaken(store, attempt)


def sync_once(
    store: Store,
    contents: Contents,
    marker: Marker | None,
    dry_run: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> StoreSync:
    """Make one attempt to bring a store from its marker to the contents, and return what was or would be written.

    Raises `Overtaken` if something else writes meanwhile.
    """
    url = store.server.transport.url
    # `read_condition` refuses another server's store, which `force` takes over.
    takes_over = force and marker is not None and marker.owner != contents.owner
    is_current = not takes_over and read_condition(store, contents, marker).is_current
    if marker and is_current and not force:
        return StoreSync(url, store.id, marker.model_id)
    plan = plan_sync(store, contents, marker, force)
    model_id = plan.model_id
    if not dry_run and (plan.deletes or plan.writes or not is_current):
        model_id = apply_sync(store, contents, plan, progress).model_id
    return StoreSync(url, store.id, model_id, writes_model=not plan.model_id, deletes=plan.deletes, writes=plan.writes)
