"""The `used-by` command."""

from typing import Annotated

import typer

from lxauth.cli.engine_options import EngineOptions
from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.render.listings import used_by_view
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "used-by", options=[EngineOptions], completes=["used-by"])
def used_by(
    run: Run,
    words: Annotated[list[str], typer.Argument(metavar="TYPE NAME [key=value]..."), AFTER_REMOTE],
    subject: Annotated[
        str | None, typer.Option("--as", metavar="SUBJECT", help="Show the list as LXD would to this subject.")
    ] = None,
    show_hidden: Annotated[
        bool, typer.Option("--show-hidden", help="Also list the entries that are hidden from them.")
    ] = False,
    every: Annotated[bool, typer.Option("--all", help="In place of the name: every entity of the type.")] = False,
) -> Result:
    """List what uses an entity, as a subject sees it.

    \b
    Examples:
      lxauth used-by network br0 --as ana@example.com
      lxauth used-by project --all --as tls/ci --show-hidden
    """
    answer = run.inspector.used_by(words, subject, every)
    notes = list[str](answer.notes)
    gaps = list[str](answer.gaps)
    total = sum(len(usage.used_by) for usage in answer.usages)
    if not every and answer.usages[0].visible is False:
        notes.append(f"{answer.subject} cannot view {answer.usages[0].entity}, so LXD shows them no list at all")
    if answer.subject and answer.uncounted:
        remark = f"how many entries are hidden is unknown: {answer.uncounted}"
        if show_hidden:
            gaps.append(remark)
        else:
            notes.append(remark)
    elif answer.subject and total:
        hidden = sum(usage.hidden for usage in answer.usages)
        hint = "; `--show-hidden` lists them" if hidden and not show_hidden else ""
        notes.append(f"{hidden:,} hidden from {answer.subject}, of {counted(total, 'entry')}{hint}")
    elif not total and not answer.gaps and run.output.is_for_people:
        notes.append("nothing uses any of them" if every else "nothing uses it")
    return Result(used_by_view(answer, every, show_hidden), notes, gaps)
