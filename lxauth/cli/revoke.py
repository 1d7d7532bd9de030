import typer

from lxauth.cli import exits
from lxauth.cli.admin.parts import GrantWords, GroupName, admin
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import carry_out

app = typer.Typer()


@command(app, "revoke", options=[Writing])
def revoke(run: Run, group: GroupName, words: GrantWords) -> int:
    """Take entitlements or a task from a group.

    Shows who loses what, and names whoever still has that access by another route.

    \b
    Example:
      lxauth revoke web-devs instance app operator project=web --dry-run
    """
    name = run.without_remote(group)
    if carry_out(run, admin(run).revoke(name, words)):
        run.terminal.notes(["revoked"])
    return exits.OK
