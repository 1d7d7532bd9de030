"""`check --batch` and `check --expect`."""

from __future__ import annotations

import gc
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from lxauth import Decision
from lxauth.actions.question import is_log_line
from lxauth.cli import exits
from lxauth.cli.run import Result, Run
from lxauth.errors import FileError, UsageError
from lxauth.render.decisions import BatchPrinter, FailedExpectation, expectations_view, verdict_word
from lxauth.text.files import MIB, file_label, read_text, standard_input_bursts
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted, shell_words

# MERGED (batch_file): Files with one question a line.

_MAX_BYTES = 128 * MIB
_MAX_LINE = 16_384


class Expectation(NamedTuple):
    line: int
    question: str
    expected: str


def read_questions(path: str) -> dict[int, str]:
    """Return a file's questions, by the number of their line."""
    return _questions(path, read_text(path, "the questions", _MAX_BYTES).split("\n"), 1)


def question_bursts(path: str) -> Iterator[tuple[dict[int, str], bool]]:
    """Yield the questions that are there at one time, and whether the input paused before them."""
    if path != "-":
        if questions := read_questions(path):
            yield questions, False
        return
    unfinished, number, has_paused = "", 1, False
    for text, follows_pause in standard_input_bursts("the questions"):
        *lines, unfinished = (unfinished + text).split("\n")
        has_paused |= follows_pause
        questions = _questions(path, lines, number)
        number += len(lines)
        if questions:
            yield questions, has_paused
            has_paused = False
        _questions(path, [unfinished], number)  # One that is too long is refused before it ends.
    if questions := _questions(path, [unfinished.rstrip("\x1a")], number):
        yield questions, has_paused


def _questions(path: str, lines: Sequence[str], first_number: int) -> dict[int, str]:
    questions = {}
    for number, raw in enumerate(lines, first_number):
        if len(raw) > _MAX_LINE:
            raise FileError(
                f"{file_label(path)}:{number}: the line is longer than the limit of {_MAX_LINE:,} characters"
            )
        line = raw.strip().lstrip("\ufeff")  # Joining files leaves their byte-order marks in the middle.
        if line and not line.startswith("#"):
            questions[number] = line
    return questions


def read_expectations(path: str) -> list[Expectation]:
    entries, faults = [], []
    label, hint = file_label(path), "`check --batch` prints such lines"
    for number, line in read_questions(path).items():
        verdict, *question = line.split(maxsplit=1)
        if verdict.lower() in exits.OF_VERDICT and question:
            entries.append(Expectation(number, question[0], verdict.lower()))
        else:
            faults.append(f"{label}:{number}: expected `allowed`, `denied` or `unknown`, then a question")
    if faults:
        raise FileError(faults[0], hint, faults[1:20])
    if not entries:
        raise FileError(f"{label} has no expectation, so it would test nothing", hint)
    return entries


_MOST_UNKNOWN_EXPLAINED = 10
_FRESH_SECONDS = 2
"""After a pause in the input, facts that are older than this are read again."""


def ask_batch(run: Run, path: str) -> Result:
    """Answer the lines as they arrive. Those that arrive together are answered together."""
    printer = BatchPrinter(run.output)
    verdicts: set[str] = set()
    explained = 0
    short_names: set[Note] = set()
    for lines in _with_fresh_facts(run, path):
        outcomes = run.inspector.check_many(list(lines.values()), notes=run.output.is_data)
        errors = []
        notes = _new_short_names(outcomes, short_names)
        for number, outcome in zip(lines, outcomes, strict=True):
            if isinstance(outcome, UsageError):
                errors.append(f"line {number}: {outcome}")
                verdicts.add("error")
                continue
            verdicts.add(outcome.verdict)
            if outcome.verdict == "unknown" and explained < _MOST_UNKNOWN_EXPLAINED:
                notes.append(f"line {number}: {'; '.join(outcome.notes)}")
                explained += 1
        if not run.common.quiet:
            printer.show(list(map(partial(_shown, run), lines.values(), outcomes)), outcomes)
        run.show(Result(notes=notes, errors=errors))
    if not run.common.quiet:
        printer.finish()
    worst = next((word for word in ("error", "unknown", "denied") if word in verdicts), "allowed")
    warnings = [] if verdicts else [f"{file_label(path)} has no question, so nothing was checked"]
    return Result(code=exits.OF_VERDICT[worst], warnings=warnings)


def _new_short_names(outcomes: Sequence[Decision | UsageError], told: set[Note]) -> list[str]:
    """Return the notes on whom a short name meant, without those in `told`, and add them there."""
    notes = (note for outcome in outcomes if isinstance(outcome, Decision) for note in outcome.notes)
    new = dict.fromkeys(note for note in notes if note.kind is NoteKind.SHORT_NAME and note not in told)
    told.update(new)
    return list(new)


def _with_fresh_facts(run: Run, path: str) -> Iterator[dict[int, str]]:
    """Yield each burst of questions, and make the inspector forget what is too old to answer it."""
    read_at = None
    for lines, follows_pause in question_bursts(path):
        now = time.monotonic()
        if read_at is None:
            read_at = now
        elif follows_pause and now - read_at > _FRESH_SECONDS:
            run.inspector.refresh()
            gc.collect()  # `main` turns the collector off, and this run may go on for days.
            read_at = now
        yield lines


def test_expectations(run: Run, path: str) -> Result:
    entries = read_expectations(path)
    outcomes = run.inspector.check_many([entry.question for entry in entries], notes=False)
    failed = [(entry, one) for entry, one in zip(entries, outcomes, strict=True) if verdict_word(one) != entry.expected]
    view = None if run.common.quiet else expectations_view([_explained(run, entry, one) for entry, one in failed])
    errors = [f"line {entry.line}: {one}" for entry, one in failed if isinstance(one, UsageError)]
    summary = f"{len(entries) - len(failed):,} of {counted(len(entries), 'expectation')} hold"
    notes = [*_new_short_names(outcomes, set()), summary]
    return Result(view, notes, code=exits.ERROR if errors else exits.NO if failed else exits.OK, errors=errors)


def _explained(run: Run, entry: Expectation, outcome: Decision | UsageError) -> FailedExpectation:
    from lxauth.render.explanation import reason

    if isinstance(outcome, UsageError):
        cause = str(outcome)
    else:
        cause = reason(run.inspector.why(run.inspector.line_words(entry.question), fixes=False))
    return FailedExpectation(entry.line, entry.expected, _shown(run, entry.question, outcome), outcome, cause)


def _shown(run: Run, question: str, outcome: Decision | UsageError) -> str:
    """Return the question without what may be secret."""
    if is_log_line(question):
        return _shown_log_line(run, question)
    has_url = "/1.0" in question or "?" in question or "//" in question
    is_plain = not has_url and isinstance(outcome, Decision) and not outcome.commands
    return question if is_plain else run.inspector.shown_line(question)


def _shown_log_line(run: Run, line: str) -> str:
    """A line of a log may hold the arguments of a command, so only one that is just a denial is repeated."""
    try:
        words = run.inspector.line_words(line)
    except UsageError:
        return "(a line of a log)"
    is_denial = ("authz_fail:" in line or "Access denied" in line) and '"values"' not in line
    return line if is_denial else shell_words(words)
