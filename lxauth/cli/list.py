"""The `list` command."""

from typing import Annotated

import typer

from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.listings import reach_view

app = typer.Typer()


@command(app, "list", options=[EngineOptions], completes=["subject", "reach"])
def list_objects(
    run: Run,
    subject: Annotated[str, typer.Argument(metavar="SUBJECT"), AFTER_REMOTE],
    words: Annotated[
        list[str] | None, typer.Argument(metavar="[TYPE [ENTITLEMENT]] [key=value]...", show_default=False)
    ] = None,
) -> Result:
    """List what a subject can reach.

    It looks in all projects unless one is named. The entitlement defaults to can_view. With no type, it lists every
    entity that can carry a grant, with the entitlements held.

    \b
    Examples:
      lxauth list dev@example.com instance can_exec
      lxauth list tls/ci project=web
    """
    reach = run.inspector.reach(subject, words or [])
    return Result(reach_view(reach), reach.notes, reach.gaps)
