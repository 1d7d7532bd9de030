"""What the commands of `lxc auth` share."""

from collections.abc import Sequence
from typing import Annotated

import typer

from lxauth import Directory
from lxauth.cli import exits
from lxauth.cli.run import AFTER_REMOTE, Result, Run
from lxauth.render.lxc_style import Column, list_view, record_text
from lxauth.render.output import View
from lxauth.text.shapes import Record

GroupName = Annotated[str, typer.Argument(metavar="[REMOTE:]GROUP"), AFTER_REMOTE]
OtherGroup = Annotated[str, typer.Argument(metavar="GROUP")]
NewName = Annotated[str, typer.Argument(metavar="NEW_NAME")]
IdentityName = Annotated[str, typer.Argument(metavar="[REMOTE:]TYPE/NAME"), AFTER_REMOTE]
GrantWords = Annotated[list[str], typer.Argument(metavar="TYPE [NAME] ENTITLEMENT[,...] [key=value]...")]
OnlyRemote = Annotated[str, typer.Argument(metavar="REMOTE:", show_default=False)]
Columns = Annotated[str, typer.Option("--columns", "-c", metavar="LETTERS", help="The columns to show.")]


def subcommands(parent: typer.Typer, about: str, name: str, *aliases: str) -> typer.Typer:
    child = typer.Typer(rich_markup_mode=None)
    for spelling in (name, *aliases):
        parent.add_typer(child, name=spelling, help=about, hidden=spelling != name)
    return child


def directory(run: Run, remote: str) -> Directory:
    """`lxc` ignores a word that is not a remote, and scripts such as `identity list bearer` rely on that."""
    if rest := run.without_remote(remote):
        run.terminal.warn(f"`{rest}` is ignored, as in `lxc`: it filters nothing, and a remote ends in a colon")
    return run.inspector.directory


def listed(run: Run, records: Sequence[Record], columns: Sequence[Column], *types: str) -> Result:
    """`types` are those that the records are made from."""
    return _as_far_as_seen(run, list_view(run.output, records, columns), types)


def shown(run: Run, record: Record, *types: str) -> Result:
    return _as_far_as_seen(run, record_text(run.output, record), types)


def _as_far_as_seen(run: Run, view: View | str, types: Sequence[str]) -> Result:
    """`lxc` exits 0 with whatever the caller can see, so a script that it served must not stop here."""
    gaps = [f"LXD may have left something out: {gap}" for gap in run.inspector.directory.gaps(*types)]
    return Result(view, gaps=gaps, code=exits.OK)
