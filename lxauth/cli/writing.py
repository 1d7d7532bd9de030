"""What every command that writes does with its preview."""

from lxauth import Preview, Written
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run
from lxauth.errors import UsageError
from lxauth.render.preview import objection_records, preview_lines, preview_view
from lxauth.text.spelling import printable


def confirm(run: Run, question: str, hint: str = "") -> None:
    if not run.terminal.is_interactive or not run.terminal.confirm(question):
        raise UsageError("not confirmed, so nothing was changed", hint)


def carry_out(run: Run, preview: Preview, ask: str = "") -> list[Written]:
    """Gives what was written: nothing on a dry run, or if there was nothing to do. `ask` is put on a terminal first."""
    options, terminal, admin = run.options(Writing), run.terminal, run.inspector.admin
    asks = bool(ask and preview.changes and terminal.is_interactive and not options.yes)
    if options.dry_run:
        more = {"notes": list(preview.notes), "objections": objection_records(preview.objections)}
        run.show(Result(preview_view(preview.changes, preview.impact, more), preview.notes))
    else:
        admin.require_live()
        if asks or not run.common.quiet:
            terminal.tell(preview_lines(run.output, preview.changes, preview.impact))
        terminal.notes(preview.notes)
    admin.enforce(preview, options.force)
    written = []
    if preview.changes:
        if options.dry_run:
            return []
        if asks:
            confirm(run, ask)
        run.show_progress()
        written = [step for step in admin.commit(preview, options.force) if step.reply]
    if not written and not run.common.quiet:
        terminal.tell(["nothing to do"])
    return written


def write(run: Run, preview: Preview, said: str = "", ask: str = "") -> Result:
    """Carries it out. `said` is what `lxc` prints when it has."""
    is_said = carry_out(run, preview, ask) and said and not run.common.quiet
    return Result(f"{printable(said)}\n" if is_said else None)
