"""What the commands of `lxc auth` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from lxauth.app.directory import Directory
from lxauth.cli import exits
from lxauth.cli.run import Run
from lxauth.errors import UsageError

if TYPE_CHECKING:
    from lxauth.app.admin import Admin

GroupName = Annotated[str, typer.Argument(metavar="[REMOTE:]GROUP")]
OtherGroup = Annotated[str, typer.Argument(metavar="GROUP")]
NewName = Annotated[str, typer.Argument(metavar="NEW_NAME")]
IdentityName = Annotated[str, typer.Argument(metavar="[REMOTE:]TYPE/NAME")]
GrantWords = Annotated[list[str], typer.Argument(metavar="TYPE [NAME] ENTITLEMENT[,...] [key=value]...")]
OnlyRemote = Annotated[str, typer.Argument(metavar="REMOTE:", show_default=False)]
Columns = Annotated[str, typer.Option("--columns", "-c", metavar="LETTERS", help="The columns to show.")]


def subcommands(parent: typer.Typer, about: str, name: str, *aliases: str) -> typer.Typer:
    child = typer.Typer(rich_markup_mode=None)
    for spelling in (name, *aliases):
        parent.add_typer(child, name=spelling, help=about, hidden=spelling != name)
    return child


def admin(run: Run) -> "Admin":
    from lxauth.app.admin import Admin

    return Admin(run.inspector.session)


def directory(run: Run, remote: str = "") -> Directory:
    if rest := run.without_remote(remote):
        raise UsageError(f"`{rest}` is not a remote", f"a remote ends in a colon, as in `{rest}:`")
    return Directory(run.inspector.session)


def listed(run: Run, types: Sequence[str]) -> int:
    """`lxc` exits 0 with whatever the caller can see, so a script that it served must not stop here."""
    run.finish((), [f"LXD may have left something out: {gap}" for gap in directory(run).gaps(*types)])
    return exits.OK
