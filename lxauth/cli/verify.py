"""The `verify` command."""

from typing import Annotated

import typer

from lxauth.cli import exits
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.verification import verification_view

app = typer.Typer()


@command(app, "verify")
def verify(run: Run, where: Annotated[str, typer.Argument(metavar="[REMOTE:]", show_default=False)] = "") -> Result:
    """Compare lxauth's answers about you with the server's own.

    It changes nothing, and needs the remote of a fine-grained identity: LXD reports nobody else's rights. Exits 0
    if they agree, 1 if they differ, and 3 if something could not be compared.

    \b
    Examples:
      lxauth verify prod:
      lxauth verify prod: --model newer.fga
    """
    if run.without_remote(where):
        raise UsageError(f"`verify` takes only a remote, not `{where}`", "a remote's name ends with a colon")
    answer = run.inspector.verify()
    return Result(verification_view(answer), answer.notes, answer.gaps, exits.NO if answer.differences else None)
