"""Keeps an OpenFGA store equal to a server: the `store` commands, as functions."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from lxauth.app.inspector import Inspector
from lxauth.engine.embedded import EmbeddedEngine
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import Tuple
from lxauth.model.dsl import to_dsl
from lxauth.session.meter import Meter
from lxauth.session.session import Session
from lxauth.store.api import OpenFgaServer, Store
from lxauth.store.connection import Connection, find_connection
from lxauth.store.contents import NEEDS, Contents, needs_of_model
from lxauth.store.marker import Marker
from lxauth.store.status import REASONS, examine, find_store, read_marker, require_store, store_to_sync
from lxauth.store.sync import Progress, apply_sync, plan_sync, retrying
from lxauth.store.transport import Transport
from lxauth.text.destination import Destination, FileKind
from lxauth.text.notes import Listener
from lxauth.text.times import moment_at

# MERGED (store_file): Model and tuples as a store file of the `fga` CLI.

_MOST_TESTED = 50
_KEY_LINES = (r"""^name:\s["']?lxauth-\S+-export\b""", r"^model:", r"^tuples:")
STORE_FILE = FileKind("store file", lambda text: all(re.search(line, text, re.MULTILINE) for line in _KEY_LINES))


def store_file(contents: Contents) -> str:
    """Its name is not that of a synced store, so that an imported copy is never taken for one."""
    lines = [f"name: {contents.store_name}-export", "model: |"]
    lines += [f"  {line}".rstrip() for line in to_dsl(contents.model).splitlines()]
    lines += ["tuples:", *(f"  - {json.dumps(row._asdict())}" for row in sorted(contents.tuples))]
    if checks := [f"      - {json.dumps(check)}" for check in _checks(contents)]:
        lines += ["tests:", "  - name: projects", "    check:", *checks]
    return "\n".join(lines) + "\n"


def _checks(contents: Contents) -> Iterator[dict[str, object]]:
    """Some of the embedded engine's answers, for `fga model test` to confirm."""
    state, model = contents.state, contents.model
    engine = EmbeddedEngine(state, model)
    names = [name for name in ("can_view", "can_edit", "can_view_instances") if name in model.entitlements("project")]
    pairs = product(state.inventory["project"], sorted(state.identities) if names else ())
    for project, user in islice(pairs, _MOST_TESTED):
        assertions = {name: engine.check(Principal(user), name, project) for name in names}
        yield {"user": user, "object": project.ref, "assertions": assertions}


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
    api_url: str
    store_id: str
    model_id: str
    status: str
    """`current`, `stale`, `unfinished`, `altered`, `other-model` or `unsynced`."""
    reason: str
    ids: str
    read_at: datetime | None
    """When the last sync that wrote had read the server."""

    @property
    def is_current(self) -> bool:
        return self.status == "current"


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
    """`force` compares every tuple, and takes the store over whatever it holds."""
    session = inspector.session
    server = open_server(connection, timeout, log, session.meter)
    contents = _read_now(session)
    with closing(server.transport), session.meter.stage("syncing"):
        store, is_new = (find_store(server, contents), False) if dry_run else store_to_sync(server, contents)
        if store is None:
            return StoreSync(server.transport.url, "", "", True, True, (), sorted(contents.tuples))

        def sync(marker: Marker | None, is_first: bool) -> StoreSync:
            if marker and is_first and not force and examine(store, contents, marker).name == "current":
                return StoreSync(server.transport.url, store.id, marker.model_id)
            # Read after the marker, so that a slow run never puts an older picture over a newer one.
            return sync_once(store, _read_now(session), marker, dry_run, force, progress)._replace(creates_store=is_new)

        return retrying(store, sync)


def store_status(
    inspector: Inspector,
    connection: Connection | None = None,
    *,
    timeout: float | None = None,
    log: Listener | None = None,
) -> StoreStatus:
    server = open_server(connection, timeout, log, inspector.session.meter)
    contents = _read_now(inspector.session)
    with closing(server.transport), inspector.session.meter.stage("comparing"):
        store = require_store(server, contents)
        marker = read_marker(store)
        name = examine(store, contents, marker).name
    model_id = marker.model_id if marker else ""
    read_at = moment_at(marker.read_at // 1000) if marker else None
    return StoreStatus(server.transport.url, store.id, model_id, name, REASONS[name], contents.owner.ids, read_at)


def export_store(inspector: Inspector, path: str | Path | None = None, *, force: bool = False) -> str:
    """The text of a store file for `fga store import` and `fga model test`. It needs no OpenFGA server.

    With `path` it is saved too. A file there that is neither empty nor an earlier export is replaced only with `force`.
    """
    destination = None if path is None else Destination(path, STORE_FILE, force)
    text = store_file(_read_now(inspector.session))
    if destination:
        destination.write(text)
    return text


def open_server(
    connection: Connection | None, timeout: float | None, log: Listener | None, meter: Meter
) -> OpenFgaServer:
    transport = Transport(connection or find_connection(), timeout, log, lambda: meter.requests.update(["OpenFGA"]))
    return OpenFgaServer(transport)


def sync_once(
    store: Store,
    contents: Contents,
    marker: Marker | None,
    dry_run: bool = False,
    force: bool = False,
    progress: Progress | None = None,
) -> StoreSync:
    url = store.server.transport.url
    takes_over = force and marker and marker.owner != contents.owner  # `examine` refuses another server's store.
    is_current = not takes_over and examine(store, contents, marker).name == "current"
    if marker and is_current and not force:
        return StoreSync(url, store.id, marker.model_id)
    plan = plan_sync(store, contents, marker, force)
    model_id = plan.model_id
    if not dry_run and (plan.deletes or plan.writes or not is_current):
        model_id = apply_sync(store, contents, plan, progress).model_id
    return StoreSync(url, store.id, model_id, False, not plan.model_id, plan.deletes, plan.writes)


def _read_now(session: Session) -> Contents:
    """From the source itself: the session's own engine may be this store, and would refuse to open while stale."""
    session.invalidate()
    with session.meter.stage("reading"):
        state = session.source.read(NEEDS)
        model = session.model_for(state)
        contents = Contents(session.source.read(needs_of_model(model)), model)
    contents.require_whole()
    return contents
