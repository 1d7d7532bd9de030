"""The three ways to get an inspector: of a live server, of a snapshot, or of the demo."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.app.inspector import Inspector
from lxauth.session.meter import Meter
from lxauth.session.session import EngineChoice, Session
from lxauth.session.sources import Live, Saved, load_model
from lxauth.state.needs import Needs
from lxauth.text.files import file_label
from lxauth.text.notes import Listener

if TYPE_CHECKING:
    import httpx


def connect(
    remote: str | None = None,
    *,
    project: str | None = None,
    model: str | Path | None = None,
    engine: EngineChoice | None = None,
    timeout: float | None = None,
    environ: Mapping[str, str] = os.environ,
    transport: httpx.BaseTransport | None = None,
    warn: Listener | None = None,
    log: Listener | None = None,
    meter: Meter | None = None,
) -> Inspector:
    """Return an inspector of LXD, found as `lxc` finds it. Nothing is sent before the first question.

    With no `remote`, a pasted command that names a remote is put to that server.
    """
    from lxauth.lxd.connection.client import Client
    from lxauth.lxd.connection.remotes import find_remote

    shared_meter = meter or Meter()
    user_model = load_model(model) if model else None

    def open_session(name: str | None, connect_other: Callable[[str], Session] | None = None) -> Session:
        """Return a session with the named remote, or with the default remote."""
        server = find_remote(name, environ)
        client = Client(server, environ, timeout, transport, log, lambda: shared_meter.requests.update(["LXD"]))
        source = Live(client, log)
        own_project = project or server.project
        return Session(source, own_project, user_model, engine, warn, shared_meter, name or "", environ, connect_other)

    # A store, a transport and a bearer token each belong to one server, and a pasted line must not take them elsewhere.
    is_server_fixed = remote or engine or transport or environ.get("LXD_AUTH_BEARER_TOKEN")
    connect_other = None if is_server_fixed else open_session
    return Inspector(open_session(remote, connect_other), project)


def open_snapshot(
    path: str | Path,
    *,
    project: str | None = None,
    model: str | Path | None = None,
    engine: EngineChoice | None = None,
    warn: Listener | None = None,
    meter: Meter | None = None,
) -> Inspector:
    """Return an inspector of a snapshot file. The file is not read before the first question."""
    from lxauth.state import snapshot

    is_demo = path == snapshot.DEMO
    label = "the demo" if is_demo else f"snapshot {file_label(path)}"
    source = Saved(lambda: snapshot.load(path), label, is_demo)
    user_model = load_model(model) if model else None
    return Inspector(Session(source, project or "default", user_model, engine, warn, meter), project)


def open_demo(
    *,
    project: str | None = None,
    model: str | Path | None = None,
    engine: EngineChoice | None = None,
    warn: Listener | None = None,
    meter: Meter | None = None,
    earlier: bool = False,
) -> Inspector:
    """Return an inspector of the demo, a snapshot of a small company. With `earlier`, as it was a day before."""
    from lxauth.state.snapshot import DEMO

    demo = open_snapshot(DEMO, project=project, model=model, engine=engine, warn=warn, meter=meter)
    if earlier:
        from lxauth.activity.recording.demo import demo_before

        state = demo_before(demo.session.source.read(Needs()))
        demo.session.source = Saved(lambda: state, "the demo")
    return demo
