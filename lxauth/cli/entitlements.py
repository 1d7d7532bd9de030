"""The `entitlements` command."""

from typing import Annotated

import typer

from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.listings import entitlements_view

app = typer.Typer()


@command(app, "entitlements", completes=["type"])
def entitlements(
    run: Run, type: Annotated[str, typer.Argument(metavar="[TYPE]", show_default=False), AFTER_REMOTE] = ""
) -> Result:
    """List the server's entitlements and tasks.

    With a type, also shows what each entitlement implies and what gives it.

    \b
    Example:
      lxauth entitlements instance
    """
    offers = run.inspector.entitlements(type or None)
    if not offers:
        raise UsageError(f"type `{type}` has no entitlements on this server")
    return Result(entitlements_view(offers, detailed=bool(type)))
