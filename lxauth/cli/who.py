from typing import Annotated

import typer

from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.run import Run, command
from lxauth.render.holders import holders_view

app = typer.Typer()
SkipAdmins = Annotated[
    bool, typer.Option("--skip-admins", help="Leave out the administrators, who are in every answer.")
]


@command(app, "who", options=[EngineOptions])
def who(
    run: Run,
    words: Annotated[list[str], typer.Argument(metavar="TYPE [NAME] [ENTITLEMENT] [key=value]...")],
    skip_admins: SkipAdmins = False,
) -> int:
    """List everyone who holds an entitlement, and how.

    With no entitlement, shows a matrix of subjects against entitlements.

    \b
    Examples:
      lxauth who instance app can_exec project=web
      lxauth who instance db project=web --skip-admins
    """
    about = run.words(words)
    holders = run.inspector.who(about, skip_admins)
    run.output.show(holders_view(holders))
    return run.finish(holders.notes, holders.gaps)
