"""The arguments and helpers that the commands of `lxc auth` share."""

from collections.abc import Sequence
from typing import Annotated

import typer

from lxauth import Directory
from lxauth.cli import exits
from lxauth.cli.run import AFTER_REMOTE, Result, Run
from lxauth.render.lxc_style import Column, list_view, record_text
from lxauth.render.output import View
from lxauth.text.records import Record

GroupName = Annotated[str, typer.Argument(metavar="[REMOTE:]GROUP"), AFTER_REMOTE]
OtherGroup = Annotated[str, typer.Argument(metavar="GROUP")]
NewName = Annotated[str, typer.Argument(metavar="NEW_NAME")]
IdentityName = Annotated[str, typer.Argument(metavar="[REMOTE:]TYPE/NAME"), AFTER_REMOTE]
GrantWords = Annotated[list[str], typer.Argument(metavar="TYPE [NAME] ENTITLEMENT[,...] [key=value]...")]
OnlyRemote = Annotated[str, typer.Argument(metavar="REMOTE:", show_default=False)]
Columns = Annotated[str, typer.Option("--columns", "-c", metavar="LETTERS", help="The columns to show.")]


def subcommands(parent: typer.Typer, summary: str, name: str, *aliases: str) -> typer.Typer:
    """Add a group of subcommands to `parent`, under its name and hidden aliases, and return the group."""
    child = typer.Typer(rich_markup_mode=None)
    for spelling in (name, *aliases):
        parent.add_typer(child, name=spelling, help=summary, hidden=spelling != name)
    return child


def directory_of(run: Run, remote: str) -> Directory:
    """Return the directory of the remote that the argument names.

    Any other word gets only a warning: `lxc` ignores it, and scripts such as `identity list bearer` rely on that.
    """
    if ignored := run.without_remote(remote):
        run.terminal.warn(f"`{ignored}` is ignored, as in `lxc`: it filters nothing, and a remote ends in a colon")
    return run.inspector.directory


def list_result(run: Run, records: Sequence[Record], columns: Sequence[Column], *types: str) -> Result:
    """Return the result of a `list` command, whose records are made from entities of these types."""
    return _with_gaps(run, list_view(run.output, records, columns), types)


def show_result(run: Run, record: Record, *types: str) -> Result:
    """Return the result of a `show` command, whose record is made from entities of these types."""
    return _with_gaps(run, record_text(run.output, record), types)


def _with_gaps(run: Run, view: View | str, types: Sequence[str]) -> Result:
    """Return a result that says what LXD may have hidden of these types, and still exits 0.

    `lxc` exits 0 with whatever the caller can see, so a script that was written for it must not stop here.
    """
    gaps = [f"LXD may have left something out: {gap}" for gap in run.inspector.directory.gaps(*types)]
    return Result(view, gaps=gaps, code=exits.OK)
