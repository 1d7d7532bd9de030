from typing import Annotated

import typer

from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted

app = typer.Typer()
Replace = Annotated[bool, typer.Option("--force", help="Replace the file even if it is of another kind.")]
_MINOR_GAPS = ("storage_volume_backup", "aliases", "used_by:storage_volume:")
"""How the keys start of what LXD never lists to such a credential, and of which the lack changes no verdict."""


@command(app, "snapshot", completes=["file"])
def snapshot(
    run: Run, words: Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE")], force: Replace = False
) -> Result:
    """Save everything that the questions need, and no secret.

    The file is readable by its owner only; - is standard output. Ask it later with --snapshot FILE.

    \b
    Example:
      lxauth snapshot before.json
    """
    path = run.file_argument(words)
    if path is None:
        raise UsageError("the file's name is missing", "give one, such as `access.json`")
    state, text = (
        run.inspector.snapshot_text() if path == "-" else (run.inspector.save_snapshot(path, force=force), None)
    )
    entities = sum(map(len, state.inventory.indexes.values()))
    summary = (
        f"saved {counted(entities, 'entity')} and {counted(len(state.groups), 'group')} of LXD {state.server.version}"
    )
    gaps = dict.fromkeys(gap for key, gap in state.gaps.items() if not _is_minor(key, gap))
    minor = [gap for gap in dict.fromkeys(state.gaps.values()) if gap not in gaps]
    return Result(text, [summary, *minor], [f"the snapshot is partial: {gap}" for gap in gaps])


def _is_minor(key: str, gap: Note) -> bool:
    return key.startswith(_MINOR_GAPS) and gap.kind is NoteKind.NOT_LISTED
