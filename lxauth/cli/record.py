"""The `record` command."""

import threading
from typing import Annotated

import typer

from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "record", completes=["file"])
def record(
    run: Run,
    words: Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE")],
    keep_days: Annotated[
        int | None,
        typer.Option(
            "--keep-days", metavar="DAYS", help="How long the file keeps uses by day, from now on. At first 400."
        ),
    ] = None,
) -> Result:
    """Listen until stopped, and keep a summary of who used what.

    The file is for history, unused, denials and diff, which can read it meanwhile. It holds counts and times, and no
    event or secret. Running it again adds to the same file, and if the file is moved, a new one is begun. It waits for
    a stopped LXD, and does not start it. Ctrl-C or SIGTERM ends it, with exit code 0.

    \b
    Example:
      lxauth record activity.db
    """
    path = run.file_argument(words)
    if not path:
        raise UsageError("the file's name is missing", "give one, such as `activity.db`")
    activity = run.inspector.activity
    stopped = threading.Event()
    with run.until_stopped(stopped.set):
        events = activity.record(path, stopped.is_set, lambda note: run.terminal.notes([note]), keep_days)
    return Result(notes=[f"stopped after {counted(events, 'event')}"])
