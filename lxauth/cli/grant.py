"""The `grant` and `revoke` commands."""

from typing import Annotated

import typer

from lxauth.cli.admin.shared import GrantWords
from lxauth.cli.options import ScriptOptions, Writing
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.cli.writing import carry_out

app = typer.Typer()
GroupOrSubject = Annotated[str, typer.Argument(metavar="[REMOTE:]GROUP|SUBJECT"), AFTER_REMOTE]
RightsOrNothing = Annotated[
    list[str] | None, typer.Argument(metavar="TYPE [NAME] ENTITLEMENT[,...] [key=value]...", show_default=False)
]


@command(app, "grant", options=[ScriptOptions, Writing], completes=["grantee", "grant"])
def grant(run: Run, group: GroupOrSubject, words: RightsOrNothing = None) -> Result:
    """Give a group or a subject rights, or all that a command or script needs.

    Adds the view of the project that LXD insists on, and shows the risks and who gains what. A subject's grants go
    in its personal group, which is made when first needed.

    \b
    Examples:
      lxauth grant starters instance app can_view --dry-run
      lxauth grant oidc/ben@example.com instance db exec,file-pull project=web
      lxauth grant deploy --dry-run -- lxc launch base c2 --project web
    """
    options = run.options(ScriptOptions)
    preview = run.inspector.admin.grant(group, words or [], script=options.script, variables=options.variables)
    written = carry_out(run, preview)
    return Result(notes=["granted"] if written else [], gaps=preview.gaps)


@command(app, "revoke", options=[Writing], completes=["grantee", "grant"])
def revoke(run: Run, group: GroupOrSubject, words: GrantWords) -> Result:
    """Take rights from a group, or from a subject's personal group.

    Shows who loses what, and names whoever still has that access by another route.

    \b
    Example:
      lxauth revoke web-devs instance app operator project=web --dry-run
    """
    preview = run.inspector.admin.revoke(group, words)
    written = carry_out(run, preview)
    return Result(notes=["revoked"] if written else [])
