"""`check --batch` and `check --expect`."""

from lxauth import Decision
from lxauth.cli import exits
from lxauth.cli.batch_file import Expectation, read_expectations, read_questions
from lxauth.cli.run import Result, Run
from lxauth.errors import UsageError
from lxauth.language.question import is_log_line
from lxauth.language.words import split_line
from lxauth.render.decisions import FailedExpectation, batch_view, expectations_view, verdict_word
from lxauth.text.files import file_label
from lxauth.text.secrets import may_hold_secret, without_secrets
from lxauth.text.spelling import counted, shell_words

_MOST_UNKNOWN_EXPLAINED = 10


def ask_batch(run: Run, path: str) -> Result:
    lines = read_questions(path)
    questions = list(lines.values())
    outcomes = run.inspector.check_many(questions, notes=run.output.is_data)
    errors = []
    notes: list[str] = []
    verdicts: set[str] = set()
    for number, outcome in zip(lines, outcomes, strict=True):
        if isinstance(outcome, UsageError):
            errors.append(f"line {number}: {outcome}")
            continue
        verdicts.add(outcome.verdict)
        if outcome.verdict == "unknown" and len(notes) < _MOST_UNKNOWN_EXPLAINED:
            notes.append(f"line {number}: {'; '.join(outcome.notes)}")
    worst = "error" if errors else next((word for word in ("unknown", "denied") if word in verdicts), "allowed")
    view = None if run.common.quiet else batch_view(run.output, [_shown(run, one) for one in questions], outcomes)
    warnings = [] if lines else [f"{file_label(path)} has no question, so nothing was checked"]
    return Result(view, notes, code=exits.OF_VERDICT[worst], warnings=warnings, errors=errors)


def test_expectations(run: Run, path: str) -> Result:
    entries = read_expectations(path)
    outcomes = run.inspector.check_many([entry.question for entry in entries], notes=False)
    failed = [(entry, one) for entry, one in zip(entries, outcomes, strict=True) if verdict_word(one) != entry.expected]
    view = None if run.common.quiet else expectations_view([_explained(run, entry, one) for entry, one in failed])
    errors = [f"line {entry.line}: {one}" for entry, one in failed if isinstance(one, UsageError)]
    summary = f"{len(entries) - len(failed):,} of {counted(len(entries), 'expectation')} hold"
    return Result(view, [summary], code=exits.ERROR if errors else exits.NO if failed else exits.OK, errors=errors)


def _explained(run: Run, entry: Expectation, outcome: Decision | UsageError) -> FailedExpectation:
    from lxauth.render.explanation import reason

    if isinstance(outcome, UsageError):
        cause = str(outcome)
    else:
        cause = reason(run.inspector.why(run.inspector.line_words(entry.question), fixes=False))
    return FailedExpectation(entry.line, entry.expected, _shown(run, entry.question), outcome, cause)


def _shown(run: Run, question: str) -> str:
    """A line of a log may hold the arguments of a command, so only one that is just a denial is repeated."""
    if not is_log_line(question):
        return _repeated(question) if may_hold_secret(question) else question
    try:
        words = run.inspector.line_words(question)
    except UsageError:
        return "(a line of a log)"
    is_denial = ("authz_fail:" in question or "Access denied" in question) and '"values"' not in question
    return question if is_denial else shell_words(words)


def _repeated(question: str) -> str:
    """As it was typed, unless it holds a secret."""
    try:
        words = split_line(question)
    except UsageError:
        words = question.split()
    shown = without_secrets(words)
    return question if shown == words else shell_words(shown)
