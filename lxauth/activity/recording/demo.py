"""Makes the demo's recording into JSON, and gives the demo as it was before the recorded change."""

from __future__ import annotations

import json
from dataclasses import replace
from datetime import timedelta

from lxauth.activity.recording.rows import (
    TABLES,
    Recording,
)
from lxauth.state.changes import RemoveGrant
from lxauth.state.draft import apply_changes
from lxauth.state.state import State


def recording_as_json(recording: Recording) -> str:
    """Return a recording as JSON with a row on each line, which is how the demo's is shipped."""
    tables = []
    for table in TABLES:
        rows = ",\n".join(map(json.dumps, getattr(recording, table.name)))
        tables.append(f'"{table.name}": [\n{rows}\n]')
    return "{\n" + ",\n".join(tables) + "\n}\n"


def demo_before(state: State) -> State:
    """Return the demo's state as it was a day earlier, before the only change that its recording has."""
    (db,) = (instance for instance in state.inventory["instance"].by_name["db"] if instance.project == "web")
    earlier = apply_changes(state, [RemoveGrant("dbas", db, "user")])
    return replace(earlier, read_at=state.read_at - timedelta(hours=20))
