from typing import Annotated

import typer

from lxauth import open_snapshot
from lxauth.cli import exits
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.review import difference_view

app = typer.Typer()


@command(app, "diff", completes=["file", "file"])
def diff(run: Run, words: Annotated[list[str], typer.Argument(metavar="[REMOTE:] OLD [NEW]")]) -> Result:
    """Show who gained and lost what between two snapshots.

    With one snapshot, it is compared with the server as it is now. Exits 1 if anything differs.

    \b
    Examples:
      lxauth diff last-quarter.json
      lxauth diff monday.json friday.json -f csv
    """
    files = [word for word in words if not word.endswith(":") or run.without_remote(word)]
    if not 1 <= len(files) <= 2:
        raise UsageError("give one snapshot or two")
    saved = [open_snapshot(path, model=run.common.model, warn=run.terminal.warn, meter=run.meter) for path in files]
    run.show_progress()
    difference = (saved[1] if saved[1:] else run.inspector).diff(saved[0])
    differs = not difference.gaps and (difference.changes or any(difference.impact))
    return Result(difference_view(difference), difference.notes, difference.gaps, exits.NO if differs else None)
