"""Shows a preview, asks for confirmation and commits it, for every command that writes."""

from lxauth import Preview, Written
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run
from lxauth.errors import UsageError
from lxauth.render.preview import Detail, chosen_detail, csv_server_notes, objection_records, write_lines, write_view
from lxauth.render.risks import csv_risk_messages
from lxauth.text.notes import NoteKind
from lxauth.text.spelling import printable
from lxauth.writes.guards.objection import MAKES_ADMINISTRATOR


def confirm(run: Run, preview: Preview, question: str) -> None:
    """Ask on the terminal, naming the server. Anything but a yes is an error."""
    refusal = "not confirmed, so nothing was changed"
    if not run.terminal.is_interactive:
        raise UsageError(refusal, "without a terminal, add `--yes`")
    if not run.terminal.confirm(f"On {preview.source}: {question}"):
        raise UsageError(refusal)


def write(run: Run, preview: Preview, success: str = "", ask: str = "") -> Result:
    """Carry out a preview, and return a result that prints `success`, as `lxc` does, if anything was written."""
    written = carry_out(run, preview, ask)
    if written and success and not run.common.quiet:
        return Result(f"{printable(success)}\n")
    return Result()


def carry_out(run: Run, preview: Preview, ask: str = "") -> list[Written]:
    """Show a preview, apply the guards, commit it, and return what was written.

    Nothing is written on a dry run, or if there is nothing to do. On a terminal, `ask` must be confirmed first.
    """
    options = run.options(Writing)
    admin = run.inspector.admin
    detail = chosen_detail(options.details, options.summary)
    preview = preview.failing_on(options.fail_on)

    can_ask = run.terminal.is_interactive and not options.yes
    question = ask if can_ask and preview.changes else ""
    if can_ask and not options.dry_run and _only_makes_administrator(preview, options.force):
        preview = preview.accepting(MAKES_ADMINISTRATOR)
        question = "This makes an administrator, or somebody who can become one. Grant it?"

    if options.dry_run:
        _show_dry_run(run, preview, detail)
    else:
        admin.require_live(preview=preview)
        if question or not run.common.quiet:
            run.terminal.print_to_stderr(write_lines(run.output, preview, detail))
        notes, warnings = _notes_and_warnings(preview, run.common.quiet)
        run.show(Result(notes=notes, warnings=warnings))
    admin.enforce(preview, options.force)

    written = []
    if preview.changes:
        if options.dry_run:
            return []
        if question:
            confirm(run, preview, question)
        run.show_progress()
        written = [step for step in admin.commit(preview, options.force) if step.reply]
        if not written:
            run.terminal.warn(f"LXD found nothing to do for `{preview.changes[0]}`")
    if not written and not run.common.quiet:
        run.terminal.print_to_stderr([f"nothing to do on {preview.source}"])
    return written


def _only_makes_administrator(preview: Preview, force: bool) -> bool:
    """Return whether the write is stopped, and only by the guard against making an administrator."""
    return {objection.guard for objection in preview.blocking(force)} == {MAKES_ADMINISTRATOR}


def _show_dry_run(run: Run, preview: Preview, detail: Detail) -> None:
    """Print the preview as the command's answer, in the chosen format."""
    notes, warnings = _notes_and_warnings(preview, run.common.quiet)
    extra_fields = {"notes": list(preview.notes), "objections": objection_records(preview.objections)}
    view = write_view(preview, detail, extra_fields)
    notes = [*csv_server_notes(run.output, preview), *notes]
    run.show(Result(view, notes, warnings=[*warnings, *csv_risk_messages(run.output, preview.risks)]))


def _notes_and_warnings(preview: Preview, quiet: bool) -> tuple[list[str], list[str]]:
    """Split a preview's notes into those that `-q` hides, and warnings, which it does not.

    The warnings are of a guessed server, a removal of nothing, and access that stays.
    """
    notes: list[str] = []
    warnings: list[str] = []
    for note in preview.notes:
        if note.kind is NoteKind.NOT_FOUND:  # The name may be right, and the server wrong.
            warnings.append(f"on {preview.source}: {note}")
        elif note.kind is NoteKind.ASSUMED_SERVER or (quiet and note.kind is NoteKind.STILL_HELD):
            warnings.append(note)
        else:
            notes.append(note)
    return notes, warnings
