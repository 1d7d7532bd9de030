"""The three ways to get an inspector."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from lxauth.app.inspector import Inspector
from lxauth.app.meter import Meter
from lxauth.app.models import load_model
from lxauth.app.session import EngineChoice, Session
from lxauth.app.sources import Live, Saved
from lxauth.state.needs import Needs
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
    """LXD, found as `lxc` finds it. Nothing is sent before the first question."""
    from lxauth.lxd.connection.client import Client
    from lxauth.lxd.connection.remotes import find_remote

    meter = meter or Meter()
    loaded = load_model(model) if model else None
    found = find_remote(remote, environ)
    client = Client(found, environ, timeout, transport, log, lambda: meter.requests.update(["LXD"]))
    session = Session(Live(client, log), project or found.project, loaded, engine, warn, meter, remote or "", environ)
    return Inspector(session, project)


def open_snapshot(
    path: str | Path,
    *,
    project: str | None = None,
    model: str | Path | None = None,
    engine: EngineChoice | None = None,
    warn: Listener | None = None,
    meter: Meter | None = None,
) -> Inspector:
    from lxauth.state import snapshot

    is_demo = path == snapshot.DEMO
    source = Saved(lambda: snapshot.load(path), "the demo" if is_demo else "a snapshot", is_demo)
    return Inspector(
        Session(source, project or "default", load_model(model) if model else None, engine, warn, meter), project
    )


def open_demo(
    *,
    project: str | None = None,
    model: str | Path | None = None,
    engine: EngineChoice | None = None,
    warn: Listener | None = None,
    meter: Meter | None = None,
    earlier: bool = False,
) -> Inspector:
    """A small company, shipped as a snapshot. With `earlier`, as it was the day before."""
    from lxauth.state.snapshot import DEMO

    demo = open_snapshot(DEMO, project=project, model=model, engine=engine, warn=warn, meter=meter)
    if earlier:
        from lxauth.activity.recording.demo import demo_before

        state = demo_before(demo.session.source.read(Needs()))
        demo.session.source = Saved(lambda: state, "the demo")
    return demo
