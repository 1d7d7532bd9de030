"""What every command that writes does with its preview."""

from collections.abc import Callable, Sequence

from lxauth.app.writing import Written, commit, enforce
from lxauth.cli import exits
from lxauth.cli.options import Writing
from lxauth.cli.run import Run
from lxauth.errors import UsageError
from lxauth.policy.preview import Preview
from lxauth.render.formats import Record
from lxauth.render.preview import preview_lines, preview_view
from lxauth.state.changes import Change


def show_preview(run: Run, preview: Preview, more: Record | None = None) -> None:
    """As a command's result, on stdout."""
    objections = [{"guard": one.guard, "message": one.message, "hint": one.hint} for one in preview.objections]
    run.output.show(
        preview_view(
            preview.changes, preview.impact, {"notes": list(preview.notes), "objections": objections, **(more or {})}
        )
    )
    run.terminal.notes(preview.notes)


def carry_out(
    run: Run,
    preview: Preview,
    ask: str = "",
    strict: bool = False,
    report: Callable[[Sequence[Change]], None] = lambda _: None,
    send: Callable[[Preview, bool], list[Written]] | None = None,
) -> list[Written]:
    """Gives what was written: nothing on a dry run, or if there was nothing to do.

    `ask` is put on a terminal first. `send` takes the place of `commit`.
    """
    options, terminal, session = run.options(Writing), run.terminal, run.inspector.session
    if not options.dry_run and not session.source.is_live:
        raise UsageError("a snapshot or the demo cannot be changed", "add `--dry-run` to see what would happen")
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
    sent = send(preview, options.force) if send else commit(session, preview, options.force, strict, report)
    written = [step for step in sent if step.reply]
    if not written and not run.common.quiet:
        terminal.tell(["nothing to do"])
    return written


def finish(run: Run, preview: Preview, *said: str, ask: str = "") -> int:
    """Carries it out, and prints what `lxc` prints when it has."""
    if carry_out(run, preview, ask) and not run.common.quiet:
        run.terminal.print(said)
    return exits.OK
