"""Reads a recording as far as `history` needs. It takes no server."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from lxauth.actions.question import Words, as_words
from lxauth.activity.history.answer import History, Question, history
from lxauth.activity.history.question import day_start
from lxauth.activity.recording.file import reading, require_recording
from lxauth.activity.recording.rows import TABLES, TABLES_OF_CHANGES, Recording
from lxauth.activity.recording.tracking import require_same_server
from lxauth.activity.recording.writer import RecordingFile
from lxauth.app.inspector import Inspector
from lxauth.errors import UsageError
from lxauth.state.needs import Needs
from lxauth.text.times import DAY


def read_history(
    path: str | Path | None,
    about: Words = (),
    *,
    from_day: str | date | None = None,
    to_day: str | date | None = None,
    project: str | None = None,
    server: Inspector | None = None,
) -> History:
    """Return who changed access and who used it, for a subject, an entity, or with no words the whole server.

    With a `server`, the recording must be of it, and the undo's commands name its remote. The demo needs no path.
    """
    since = None if from_day is None else day_start(from_day, "--from")
    until = None if to_day is None else day_start(to_day, "--to") + DAY - 1e-3
    if since is not None and until is not None and since > until:
        raise UsageError("`--from` is later than `--to`")
    with _file_of(path, server) as file, reading(file) as reader:
        recording = Recording(str(path), **{table.name: reader.checked_rows(table) for table in TABLES_OF_CHANGES})
        remote = ""
        if server:
            context = server.session.context(Needs())
            require_same_server(recording, context.state)
            remote = context.remote
        return history(reader, recording, Question(as_words(about), project or "default", since, until, remote))


@contextmanager
def _file_of(path: str | Path | None, server: Inspector | None) -> Iterator[str | Path]:
    """Yield the recording's path. The demo's is shipped as JSON, and is written to a file for the `with` block."""
    if path is not None:
        yield path
        return
    demo = require_recording(None, is_demo=server is not None and server.session.source.is_demo)
    with tempfile.TemporaryDirectory() as folder:
        with closing(RecordingFile(Path(folder, "demo.db"))) as file:
            file.write({table: getattr(demo, table.name) for table in TABLES})
        yield Path(folder, "demo.db")
