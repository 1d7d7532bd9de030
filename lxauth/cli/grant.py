import typer

from lxauth.cli.admin.parts import GrantWords, GroupName
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run, command
from lxauth.cli.writing import carry_out

app = typer.Typer()


@command(app, "grant", options=[Writing], completes=["group", "grant"])
def grant(run: Run, group: GroupName, words: GrantWords) -> Result:
    """Give a group entitlements, or all that a task or an lxc command needs.

    Adds the view of the project that LXD insists on, and shows who gains what.

    \b
    Examples:
      lxauth grant starters instance app can_view --dry-run
      lxauth grant dbas instance app exec,file-pull project=web
      lxauth grant deploy --dry-run -- lxc launch base c2 --project web
    """
    written = carry_out(run, run.inspector.admin.grant(group, words))
    return Result(notes=["granted"] if written else [])


@command(app, "revoke", options=[Writing], completes=["group", "grant"])
def revoke(run: Run, group: GroupName, words: GrantWords) -> Result:
    """Take entitlements or a task from a group.

    Shows who loses what, and names whoever still has that access by another route.

    \b
    Example:
      lxauth revoke web-devs instance app operator project=web --dry-run
    """
    written = carry_out(run, run.inspector.admin.revoke(group, words))
    return Result(notes=["revoked"] if written else [])
