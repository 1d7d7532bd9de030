"""The `store` commands, which keep an OpenFGA store."""

import sys
from typing import Annotated

import typer

from lxauth import export_store, store_status, sync_store
from lxauth.cli import exits
from lxauth.cli.engine_options import StoreOptions
from lxauth.cli.options import Replace
from lxauth.cli.run import Result, Run, command
from lxauth.errors import UsageError
from lxauth.render.store import SyncProgress, status_view, sync_summary, sync_view

app = typer.Typer()
store = typer.Typer(help="Mirror the server's access in an OpenFGA store.")
app.add_typer(store, name="store")
RemoteWords = Annotated[list[str] | None, typer.Argument(metavar="[REMOTE:]", show_default=False)]


@command(store, "sync", options=[StoreOptions])
def sync(
    run: Run,
    words: RemoteWords = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the tuples that differ, and send none.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Compare every tuple, and replace those that lxauth did not write.")
    ] = False,
) -> Result:
    """Make an OpenFGA store equal to the server.

    Sends only the difference. With no store named, makes one for this server and prints the variables to set.

    \b
    Example:
      eval "$(lxauth store sync --api-url http://127.0.0.1:8080)"
    """
    _take_remote(run, words)
    connection = run.options(StoreOptions).connection()
    inspector = run.inspector
    progress = SyncProgress(run.terminal)
    run.terminal.end_progress()
    run.terminal.begin_progress(lambda: progress.label(run.meter.current))
    outcome = sync_store(
        inspector, connection, dry_run=dry_run, force=force, progress=progress, timeout=run.common.timeout, log=run.log
    )
    summary = sync_summary(outcome, dry_run)
    is_silent = not (summary or dry_run or sys.stderr.isatty())  # From a timer, a run with nothing to do says nothing.
    notes = [] if is_silent else [summary or f"store {outcome.store_id} is equal to the server"]
    return Result(sync_view(outcome, dry_run, bool(connection.store_id)), notes, names_snapshots=not is_silent)


@command(store, "status", options=[StoreOptions])
def status(run: Run, words: RemoteWords = None) -> Result:
    """Say whether the store is current.

    Exits 0 if it is, and 1 if it needs a sync.

    \b
    Example:
      lxauth store status -q || lxauth store sync
    """
    _take_remote(run, words)
    connection = run.options(StoreOptions).connection()
    report = store_status(run.inspector, connection, timeout=run.common.timeout, log=run.log)
    view = None if run.common.quiet else status_view(report)
    return Result(view, code=exits.OK if report.is_current else exits.NO)


@command(store, "export", formats=("yaml",), completes=["file"])
def export(
    run: Run,
    words: Annotated[list[str] | None, typer.Argument(metavar="[REMOTE:] [FILE]", show_default=False)] = None,
    force: Replace = False,
) -> Result:
    """Write the model and tuples as a store file of the fga CLI.

    With no file, prints it. No OpenFGA server is needed.

    \b
    Example:
      lxauth store export lxd.fga.yaml && fga model test --tests lxd.fga.yaml
    """
    path = run.file_argument(words)
    if path is None or path == "-":
        return Result(export_store(run.inspector))
    export_store(run.inspector, path, force=force)
    return Result()


def _take_remote(run: Run, words: list[str] | None) -> None:
    """Go to the remote that the arguments name, if any, and refuse any other argument."""
    if extra := run.words(words):
        raise UsageError(f"too many words: `{extra[0]}`", "a remote is written `NAME:`, and a store `--store-id ID`")
