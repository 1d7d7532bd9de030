"""The `history` command."""

from typing import Annotated

import typer

from lxauth import read_history
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.history import history_view

app = typer.Typer()


@command(app, "history", completes=["tree"])
def history(
    run: Run,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUBJECT | TYPE [NAME] [key=value]...]", show_default=False),
        AFTER_REMOTE,
    ] = None,
    activity: Annotated[str | None, typer.Option(metavar="FILE", help="A recording of `lxauth record`.")] = None,
    from_day: Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day, as YYYY-MM-DD.")] = None,
    to_day: Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day. Days are in UTC.")] = None,
) -> Result:
    """Show who changed access and who used it, with the undo of each change.

    It reads only the recording, so it also knows subjects and entities that are gone. It changes nothing. Exits 3 if
    part of the period that --from and --to name was not recorded.

    \b
    Examples:
      lxauth history instance db project=web --activity activity.db
      lxauth history oidc/gus@example.com --activity activity.db --from 2027-01-05
    """
    server = run.inspector if run.names_source else None
    project = run.common.project
    answer = read_history(activity, words or [], from_day=from_day, to_day=to_day, project=project, server=server)
    return Result(history_view(answer), answer.notes, answer.gaps, names_snapshots=False)
