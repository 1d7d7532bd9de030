"""The demo's recording, which is shipped as text."""

from __future__ import annotations

import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from lxauth.activity.recording.file import recording_of
from lxauth.activity.recording.rows import TABLES, Recording
from lxauth.state.changes import RemoveGrant
from lxauth.state.draft import applied
from lxauth.state.state import State

DEMO_RECORDING = Path(__file__).with_name("demo.json")


def demo_recording() -> Recording:
    return recording_of(json.loads(DEMO_RECORDING.read_text(encoding="utf-8")), "the demo's recording")


def demo_before(state: State) -> State:
    """The demo as it was before the one change that its recording has."""
    (db,) = (one for one in state.inventory["instance"].by_name["db"] if one.project == "web")
    return replace(applied(state, [RemoveGrant("dbas", db, "user")]), read_at=state.read_at - timedelta(hours=20))


def as_text(recording: Recording) -> str:
    """JSON with a row on each line."""
    tables = ((one.name, ",\n".join(map(json.dumps, getattr(recording, one.name)))) for one in TABLES)
    return "{\n" + ",\n".join(f'"{name}": [\n{rows}\n]' for name, rows in tables) + "\n}\n"
