import typer

from lxauth.cli import exits
from lxauth.cli.admin.parts import GrantWords, GroupName, admin
from lxauth.cli.options import Writing
from lxauth.cli.run import Run, command
from lxauth.cli.writing import carry_out

app = typer.Typer()


@command(app, "grant", options=[Writing])
def grant(run: Run, group: GroupName, words: GrantWords) -> int:
    """Give a group entitlements, or all that a task needs.

    Adds the view of the project that LXD insists on, and shows who gains what.

    \b
    Examples:
      lxauth grant starters instance app can_view --dry-run
      lxauth grant dbas instance app exec,file-pull project=web
    """
    name = run.without_remote(group)
    if carry_out(run, admin(run).grant(name, words)):
        run.terminal.notes(["granted"])
    return exits.OK
