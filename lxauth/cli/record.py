import gc
import signal
from typing import Annotated

import typer

from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.text.spelling import counted

app = typer.Typer()


@command(app, "record", completes=["file"])
def record(run: Run, words: Annotated[list[str], typer.Argument(metavar="[REMOTE:] FILE")]) -> Result:
    """Listen until stopped, and keep a summary of who used what.

    The file is for unused, denials and diff, which can read it meanwhile. It holds counts and times, and no event or
    secret. Running it again adds to the same file. Ctrl-C or SIGTERM ends it, with exit code 0.

    \b
    Example:
      lxauth record activity.db
    """
    path = run.file_argument(words)
    if not path:
        raise UsageError("the file's name is missing", "give one, such as `activity.db`")
    activity, received = run.inspector.activity, list[int]()
    run.terminal.end_progress()

    def stop(number: int, _frame: object) -> None:
        if received:  # The second time, it is not to wait for a server that does not answer.
            raise KeyboardInterrupt
        received.append(number)

    gc.enable()  # `main` turns it off, for commands that end soon.
    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        events = activity.record(path, lambda: bool(received), lambda note: run.terminal.notes([note]))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    return Result(notes=[f"stopped after {counted(events, 'event')}"])
