import os
from typing import Annotated

import typer

from lxauth.cli.run import Run, command
from lxauth.errors import UsageError
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "snapshot")
def snapshot(run: Run, words: Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE")]) -> int:
    """Save everything that the questions need, and no secret.

    The file is readable by its owner only; - is standard output. Ask it later with --snapshot FILE.

    \b
    Example:
      lxauth snapshot before.json
    """
    path = run.file_argument(words)
    if path is None:
        raise UsageError("the file's name is missing", "give one, such as `access.json`")
    if path.lower().endswith((".yaml", ".yml")) and os.path.exists(path):
        raise UsageError(f"`{path}` exists, and a snapshot would replace it with JSON", "name a `.json` file")
    if path == "-":
        state, text = run.inspector.snapshot_text()
        run.terminal.write([text])
    else:
        state = run.inspector.save_snapshot(path)
    entities = sum(map(len, state.inventory.indexes.values()))
    summary = (
        f"saved {counted(entities, 'entity')} and {counted(len(state.groups), 'group')} of LXD {state.server.version}"
    )
    # These gaps are LXD's own, whatever the credential holds, and change no verdict.
    minor = [state.gaps[kind] for kind in ("storage_volume_backup", "aliases") if kind in state.gaps]
    gaps = dict.fromkeys(gap for kind, gap in state.gaps.items() if kind not in ("storage_volume_backup", "aliases"))
    return run.finish(
        [summary, *(note for note in minor if note not in gaps)], [f"the snapshot is partial: {gap}" for gap in gaps]
    )
