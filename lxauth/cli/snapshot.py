"""The `snapshot` command."""

from typing import Annotated

import typer

from lxauth.cli.options import Replace
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted

app = typer.Typer()
_MINOR_GAPS = ("storage_volume_backup", "aliases", "config", "data_folder", "used_by:storage_volume:")
"""The beginnings of the keys of facts that LXD never lists to some credentials, and that no verdict needs."""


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
    if path == "-":
        state, text = run.inspector.snapshot_text()
    else:
        state, text = run.inspector.save_snapshot(path, force=force), None

    entities = sum(map(len, state.inventory.indexes.values()))
    summary = (
        f"saved {counted(entities, 'entity')} and {counted(len(state.groups), 'group')} of LXD {state.server.version}"
    )
    # A copy of an older snapshot is as whole as that was. The questions that need the newer facts say so themselves.
    all_gaps = {key: gap for key, gap in state.gaps.items() if gap.kind is not NoteKind.OLD_SNAPSHOT}
    gaps = dict.fromkeys(gap for key, gap in all_gaps.items() if not _is_minor(key, gap))
    minor = [gap for gap in dict.fromkeys(all_gaps.values()) if gap not in gaps]
    return Result(text, [summary, *minor], [f"the snapshot is partial: {gap}" for gap in gaps])


def _is_minor(key: str, gap: Note) -> bool:
    """Return whether a missing fact is too unimportant to make the snapshot count as partial."""
    return key.startswith(_MINOR_GAPS) and gap.kind is NoteKind.NOT_LISTED
