"""`check --batch` and `check --expect`, which read a file with one question a line."""

from __future__ import annotations

import gc
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from lxauth import Decision, Verdict
from lxauth.actions.question import is_log_line
from lxauth.cli import exits
from lxauth.cli.run import Result, Run
from lxauth.errors import FileError, UsageError
from lxauth.render.decisions import BatchPrinter, FailedExpectation, expectations_view, verdict_word
from lxauth.text.files import MIB, file_label, read_text, standard_input_bursts
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import counted, shell_words

_MAX_BYTES = 128 * MIB
_MAX_LINE = 16_384
_MOST_UNKNOWN_EXPLAINED = 10
_FRESH_SECONDS = 2
"""After a pause in the input, facts that are older than this are read again."""


class Expectation(NamedTuple):
    """One line of an `--expect` file: a question, and the verdict that it should get."""

    line: int
    question: str
    expected: str


def answer_batch(run: Run, path: str) -> Result:
    """Print the verdict of each question in a file as it arrives, and exit with the worst of them."""
    printer = BatchPrinter(run.output)
    verdicts: set[str] = set()
    explained = 0
    short_names: set[Note] = set()
    for questions in _with_fresh_facts(run, path):
        outcomes = run.inspector.check_many(list(questions.values()), notes=run.output.is_data)
        errors = []
        notes = _new_short_names(outcomes, short_names)
        for number, outcome in zip(questions, outcomes, strict=True):
            if isinstance(outcome, UsageError):
                errors.append(f"line {number}: {outcome}")
                verdicts.add("error")
                continue
            verdicts.add(outcome.verdict)
            if outcome.verdict is Verdict.UNKNOWN and explained < _MOST_UNKNOWN_EXPLAINED:
                notes.append(f"line {number}: {'; '.join(outcome.notes)}")
                explained += 1
        if not run.common.quiet:
            redacted = list(map(partial(_redacted, run), questions.values(), outcomes))
            printer.show(redacted, outcomes)
        run.show(Result(notes=notes, errors=errors))
    if not run.common.quiet:
        printer.finish()
    worst = next((word for word in ("error", "unknown", "denied") if word in verdicts), "allowed")
    warnings = [] if verdicts else [f"{file_label(path)} has no question, so nothing was checked"]
    return Result(code=exits.OF_VERDICT[worst], warnings=warnings)


def check_expectations(run: Run, path: str) -> Result:
    """Check each line of an `--expect` file, and list those whose verdict is no longer the expected one."""
    expectations = _read_expectations(path)
    outcomes = run.inspector.check_many([expectation.question for expectation in expectations], notes=False)
    failed = [
        (expectation, outcome)
        for expectation, outcome in zip(expectations, outcomes, strict=True)
        if verdict_word(outcome) != expectation.expected
    ]
    view = None
    if not run.common.quiet:
        view = expectations_view([_explain_failure(run, expectation, outcome) for expectation, outcome in failed])
    errors = [
        f"line {expectation.line}: {outcome}" for expectation, outcome in failed if isinstance(outcome, UsageError)
    ]
    summary = f"{len(expectations) - len(failed):,} of {counted(len(expectations), 'expectation')} hold"
    if errors:
        code = exits.ERROR
    elif failed:
        code = exits.NO
    else:
        code = exits.OK
    return Result(view, [*_new_short_names(outcomes, set()), summary], code=code, errors=errors)


def _read_expectations(path: str) -> list[Expectation]:
    """Read a file whose lines are a verdict and a question. Raise an error if any is not, or if there is none."""
    expectations = []
    faults = []
    label = file_label(path)
    for number, line in _read_questions(path).items():
        verdict, *question = line.split(maxsplit=1)
        if verdict.lower() in exits.OF_VERDICT and question:
            expectations.append(Expectation(number, question[0], verdict.lower()))
        else:
            faults.append(f"{label}:{number}: expected `allowed`, `denied` or `unknown`, then a question")
    hint = "`check --batch` prints such lines"
    if faults:
        raise FileError(faults[0], hint, faults[1:20])
    if not expectations:
        raise FileError(f"{label} has no expectation, so it would test nothing", hint)
    return expectations


def _with_fresh_facts(run: Run, path: str) -> Iterator[dict[int, str]]:
    """Yield each burst of questions, first making the inspector forget facts that have grown old in a pause."""
    read_at = None
    for questions, follows_pause in _question_bursts(path):
        now = time.monotonic()
        if read_at is None:
            read_at = now
        elif follows_pause and now - read_at > _FRESH_SECONDS:
            run.inspector.refresh()
            gc.collect()  # `main` turns the collector off, and this run may go on for days.
            read_at = now
        yield questions


def _question_bursts(path: str) -> Iterator[tuple[dict[int, str], bool]]:
    """Yield the questions that have arrived together, each time with whether the input paused before them."""
    if path != "-":
        if questions := _read_questions(path):
            yield questions, False
        return
    unfinished = ""
    number = 1
    has_paused = False
    for text, follows_pause in standard_input_bursts("the questions"):
        *lines, unfinished = (unfinished + text).split("\n")
        has_paused |= follows_pause
        questions = _numbered_questions(path, lines, number)
        number += len(lines)
        if questions:
            yield questions, has_paused
            has_paused = False
        _numbered_questions(path, [unfinished], number)  # A line that is too long is refused before it ends.
    if questions := _numbered_questions(path, [unfinished], number):
        yield questions, has_paused


def _read_questions(path: str) -> dict[int, str]:
    """Return all of a file's questions, by the number of their line."""
    return _numbered_questions(path, read_text(path, "the questions", _MAX_BYTES).split("\n"), 1)


def _numbered_questions(path: str, lines: Sequence[str], first_number: int) -> dict[int, str]:
    """Return the lines that are neither blank nor comments, by their number. Refuse a line that is too long."""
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


def _new_short_names(outcomes: Sequence[Decision | UsageError], told: set[Note]) -> list[str]:
    """Return the notes that say whom a short name meant, except those already in `told`, and add them to it."""
    notes = (note for outcome in outcomes if isinstance(outcome, Decision) for note in outcome.notes)
    new = dict.fromkeys(note for note in notes if note.kind is NoteKind.SHORT_NAME and note not in told)
    told.update(new)
    return list(new)


def _explain_failure(run: Run, expectation: Expectation, outcome: Decision | UsageError) -> FailedExpectation:
    """Return a failed expectation with the reason for the verdict that it got."""
    from lxauth.render.explanation import short_reason

    if isinstance(outcome, UsageError):
        cause = str(outcome)
    else:
        cause = short_reason(run.inspector.why(run.inspector.line_words(expectation.question), fixes=False))
    question = _redacted(run, expectation.question, outcome)
    return FailedExpectation(expectation.line, expectation.expected, question, outcome, cause)


def _redacted(run: Run, question: str, outcome: Decision | UsageError) -> str:
    """Return the question without what may be secret."""
    if is_log_line(question):
        return _redacted_log_line(run, question)
    has_url = "/1.0" in question or "?" in question or "//" in question
    is_plain = not has_url and isinstance(outcome, Decision) and not outcome.commands
    return question if is_plain else run.inspector.shown_line(question)


def _redacted_log_line(run: Run, line: str) -> str:
    """Return a log line itself if it is only a denial, and else the question that it asks.

    Any other line of a log may hold the arguments of a command, which can be secret.
    """
    try:
        words = run.inspector.line_words(line)
    except UsageError:
        return "(a line of a log)"
    is_denial = ("authz_fail:" in line or "Access denied" in line) and '"values"' not in line
    return line if is_denial else shell_words(words)
