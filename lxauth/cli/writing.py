"""What every command that writes does with its preview."""

from lxauth import Preview, Written
from lxauth.cli.options import Writing
from lxauth.cli.run import Result, Run
from lxauth.errors import UsageError
from lxauth.render.preview import chosen_detail, objection_records, unshown_server, write_lines, write_view
from lxauth.render.risks import unshown_risks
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


def _notes_and_warnings(preview: Preview, quiet: bool) -> tuple[list[str], list[str]]:
    """Split a preview's notes. `-q` must not hide a guessed server, a removal of nothing, or access that stays."""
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


def carry_out(run: Run, preview: Preview, ask: str = "") -> list[Written]:
    """Gives what was written: nothing on a dry run, or if there was nothing to do. `ask` is put on a terminal first."""
    options, terminal, admin = run.options(Writing), run.terminal, run.inspector.admin
    detail = chosen_detail(options.details, options.summary)
    preview = preview.failing_on(options.fail_on)
    asks = bool(ask and preview.changes and terminal.is_interactive and not options.yes)
    blocking = preview.blocking(options.force)
    is_surprise = bool(blocking) and all(objection.guard == MAKES_ADMINISTRATOR for objection in blocking)
    if is_surprise and terminal.is_interactive and not (options.yes or options.dry_run):
        preview, asks = preview.accepting(MAKES_ADMINISTRATOR), True
        ask = "This makes an administrator, or somebody who can become one. Grant it?"
    notes, warnings = _notes_and_warnings(preview, run.common.quiet)
    if options.dry_run:
        more = {"notes": list(preview.notes), "objections": objection_records(preview.objections)}
        view = write_view(preview, detail, more)
        notes = [*unshown_server(run.output, preview), *notes]
        run.show(Result(view, notes, warnings=[*warnings, *unshown_risks(run.output, preview.risks)]))
    else:
        admin.require_live(preview=preview)
        if asks or not run.common.quiet:
            terminal.tell(write_lines(run.output, preview, detail))
        run.show(Result(notes=notes, warnings=warnings))
    admin.enforce(preview, options.force)
    written = []
    if preview.changes:
        if options.dry_run:
            return []
        if asks:
            confirm(run, preview, ask)
        run.show_progress()
        written = [step for step in admin.commit(preview, options.force) if step.reply]
        if not written:
            terminal.warn(f"LXD found nothing to do for `{preview.changes[0]}`")
    if not written and not run.common.quiet:
        terminal.tell([f"nothing to do on {preview.source}"])
    return written


def write(run: Run, preview: Preview, said: str = "", ask: str = "") -> Result:
    """Carries it out. `said` is what `lxc` prints when it has."""
    is_said = carry_out(run, preview, ask) and said and not run.common.quiet
    return Result(f"{printable(said)}\n" if is_said else None)
