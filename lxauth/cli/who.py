"""The `who` command."""

from typing import Annotated

import typer

from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.options import ScriptOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.holders import holders_view

app = typer.Typer()
SkipAdmins = Annotated[
    bool, typer.Option("--skip-admins", help="Leave out the administrators, who are in every answer.")
]


@command(app, "who", options=[ScriptOptions, EngineOptions], completes=["entity"])
def who(
    run: Run,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="TYPE [NAME] [ENTITLEMENT] [key=value]...", show_default=False),
        AFTER_REMOTE,
    ] = None,
    skip_admins: SkipAdmins = False,
    details: Annotated[bool, typer.Option("--details", help="Show a project's entitlements, not plain words.")] = False,
) -> Result:
    """List everyone who holds an entitlement, and how.

    With no entitlement, shows a matrix of subjects against entitlements, or for a project what each can do in plain
    words. With an lxc command, an API request or a script, lists everyone who can run it.

    \b
    Examples:
      lxauth who instance app can_exec project=web
      lxauth who instance db project=web --skip-admins
      lxauth who -- lxc profile set large limits.cpu=4 --project web
    """
    options = run.options(ScriptOptions)
    holders = run.inspector.who(words or [], skip_admins, script=options.script, variables=options.variables)
    return Result(holders_view(holders, details), holders.notes, holders.gaps)
