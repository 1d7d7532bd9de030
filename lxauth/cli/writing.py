"""What every command that writes does with its preview."""

from collections.abc import Callable

from lxauth.app.writing import Written, commit, enforce, require_live
from lxauth.cli import exits
from lxauth.cli.options import Writing
from lxauth.cli.run import Run
from lxauth.errors import UsageError
from lxauth.render.preview import objection_records, preview_lines, preview_view
from lxauth.writes.preview import Preview


def show_preview(run: Run, preview: Preview) -> None:
    """As a command's result, on stdout."""
    objections = objection_records(preview.objections)
    run.output.show(
        preview_view(preview.changes, preview.impact, {"notes": list(preview.notes), "objections": objections})
    )
    run.terminal.notes(preview.notes)


def carry_out(
    run: Run,
    preview: Preview,
    ask: str = "",
    send: Callable[[Preview, bool], list[Written]] | None = None,
) -> list[Written]:
    """Gives what was written: nothing on a dry run, or if there was nothing to do.

    `ask` is put on a terminal first. `send` takes the place of `commit`.
    """
    options, terminal, session = run.options(Writing), run.terminal, run.inspector.session
    if not options.dry_run:
        require_live(session)
    asks = bool(ask and preview.changes and terminal.is_interactive and not options.yes and not options.dry_run)
    if options.dry_run:
        show_preview(run, preview)
    else:
        if asks or not run.common.quiet:
            terminal.tell(preview_lines(run.output, preview.changes, preview.impact))
        terminal.notes(preview.notes)
    enforce(preview, options.force)
    if not preview.changes and not run.common.quiet:
        terminal.tell(["nothing to do"])
    if options.dry_run or not preview.changes:
        return []
    if asks and not terminal.confirm(ask):
        raise UsageError("not confirmed, so nothing was changed")
    run.show_progress()
    sent = send(preview, options.force) if send else commit(session, preview, options.force)
    written = [step for step in sent if step.reply]
    if not written and not run.common.quiet:
        terminal.tell(["nothing to do"])
    return written


def finish(run: Run, preview: Preview, *said: str, ask: str = "") -> int:
    """Carries it out, and prints what `lxc` prints when it has."""
    if carry_out(run, preview, ask) and not run.common.quiet:
        run.terminal.print(said)
    return exits.OK
