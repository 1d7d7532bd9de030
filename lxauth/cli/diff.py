from typing import Annotated

import typer

from lxauth import open_demo, open_snapshot
from lxauth.cli import exits
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.authors import with_authors
from lxauth.render.review import difference_view

app = typer.Typer()


@command(app, "diff", completes=["file", "file"])
def diff(
    run: Run,
    words: Annotated[list[str] | None, typer.Argument(metavar="[REMOTE:] OLD [NEW]", show_default=False)] = None,
    activity: Annotated[
        str | None, typer.Option(metavar="FILE", help="A recording, to say who made each change.")
    ] = None,
) -> Result:
    """Show who gained and lost what between two snapshots.

    With one snapshot, it is compared with the server as it is now. Exits 1 if anything differs.
    With --demo and no snapshot, it shows the demo's last day.

    \b
    Examples:
      lxauth diff last-quarter.json
      lxauth diff monday.json friday.json -f csv
      lxauth diff monday.json --activity activity.db
    """
    files = [word for word in words or () if not word.endswith(":") or run.without_remote(word)]
    is_tour = run.common.demo and not files
    if not (is_tour or 1 <= len(files) <= 2):
        raise UsageError("give one snapshot or two")
    saved = [open_snapshot(path, model=run.common.model, warn=run.terminal.warn, meter=run.meter) for path in files]
    run.show_progress()
    old, new = saved[0] if saved else open_demo(earlier=True), saved[1] if saved[1:] else run.inspector
    difference = new.diff(old)
    view = difference_view(difference)
    if activity is not None or is_tour:
        view = with_authors(view, difference.changes, new.activity.authors(difference, old, activity))
    differs = not difference.gaps and (difference.changes or any(difference.impact))
    return Result(view, difference.notes, difference.gaps, exits.NO if differs else None)
