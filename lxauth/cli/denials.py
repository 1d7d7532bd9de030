"""The `denials` command."""

import gc
import os
from pathlib import PurePath
from typing import Annotated

import typer

from lxauth.cli.run import AFTER_REMOTE, Result, Run, command
from lxauth.errors import UsageError

app = typer.Typer()


@command(app, "denials", completes=["caller"])
def denials(
    run: Run,
    subject: Annotated[str, typer.Argument(metavar="[SUBJECT]", show_default=False), AFTER_REMOTE] = "",
    claims: Annotated[list[str] | None, typer.Argument(metavar="[idp_groups=NAMES]", show_default=False)] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Listen to the server, and print each new one.")] = False,
    log: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Read a saved log, in any form; - is standard input. Repeatable."),
    ] = None,
    activity: Annotated[str | None, typer.Option(metavar="FILE", help="Read a recording of `lxauth record`.")] = None,
    days: Annotated[
        float | None,
        typer.Option(metavar="N", help="Only the last N days; 0 is all. [default: 7 of the journal, all of a file]"),
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="Show every fix, not only the safest.")] = False,
) -> Result:
    """List what LXD really refused, and whether it still would.

    Reads this host's journal, unless an option says otherwise. LXD also logs failed checks that refused nobody, and
    those are left out. Failed logins are listed by address. With a subject, it gives the safest fix for each
    refusal.

    \b
    Examples:
      lxauth denials
      lxauth denials tls/ci --demo
      lxauth denials oidc/ben@example.com --follow
      lxauth denials --log /var/log/syslog.2.gz
    """
    from lxauth.render.denials import denials_view

    words = [word for word in (subject, *(claims or ())) if word]
    for word in words:
        refuse_file_as_subject(word, "`--log` or `--activity`")
    if follow:
        if (log, activity, days) != (None, None, None):
            raise UsageError("`--follow` shows only new denials", "leave out `--log`, `--activity` and `--days`")
        return _follow(run, words, details)
    gc.set_threshold(100_000)  # A log may be of any length, but it leaves little to collect.
    gc.enable()
    report = run.inspector.denials(words, log=log, activity=activity, days=days)
    return Result(denials_view(report.denials, details, not report.gaps), report.notes, report.gaps)


def refuse_file_as_subject(subject: str, options: str) -> None:
    """Raise an error if the subject is the name of a log or recording, which belongs after one of `options`."""
    if PurePath(subject).suffix in (".db", ".log", ".gz", ".json") and os.path.isfile(subject):
        raise UsageError(f"`{subject}` is a file, but a subject is expected here", f"put {options} before each file")


def _follow(run: Run, subject: list[str], all_fixes: bool) -> Result:
    """Print each new denial on the server, until Ctrl-C or SIGTERM."""
    from lxauth.render.denials import show_stream_header, show_streamed_denial

    follower = run.inspector.follow_denials(subject, lambda note: run.terminal.notes([note]))
    with follower, run.until_stopped(follower.stop):
        show_stream_header(run.output)
        run.terminal.notes(follower.notes)
        for denial in follower:
            show_streamed_denial(run.output, denial, all_fixes)
            run.terminal.notes(denial.missing_facts)
    return Result()
