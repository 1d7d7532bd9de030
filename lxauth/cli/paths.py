"""The `paths` command."""

from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.output import TREE_FORMATS
from lxauth.render.paths import paths_view

app = typer.Typer()


@command(app, "paths", formats=TREE_FORMATS, completes=["paths"])
def paths(
    run: Run,
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SUBJECT] [TYPE [NAME]] [key=value]...", show_default=False),
        AFTER_REMOTE,
    ] = None,
) -> Result:
    """Show what somebody can get, and not only what they hold.

    With a subject, lists all that it can get. With the server, a project, an instance or a volume, lists everybody who
    can get there. Each path comes with the change that closes it. Exits 1 if it lists a path.

    \b
    Examples:
      lxauth paths tls/ci
      lxauth paths server
      lxauth paths volume data project=vault -f mermaid
    """
    answer = run.inspector.paths(words or [])
    return Result(paths_view(answer), answer.notes, answer.gaps, exits.NO if answer.paths else None)
