"""`check --batch` and `check --expect`."""

from lxauth.app.batch import line_words
from lxauth.app.batch_file import read_expectations, read_questions
from lxauth.cli import exits
from lxauth.cli.run import Run
from lxauth.errors import UsageError
from lxauth.render.decisions import Outcome, mismatch_view, show_batch, verdict_word
from lxauth.text.spelling import counted

_MOST_UNKNOWN_EXPLAINED = 10


def ask_batch(run: Run, path: str) -> int:
    entries = read_questions(path)
    questions = [entry.question for entry in entries]
    outcomes = run.inspector.check_many(questions, notes=run.output.is_data)
    if not run.common.quiet:
        show_batch(run.output, questions, outcomes)
    lines = list(zip(entries, outcomes, strict=True))
    for entry, outcome in lines:
        if isinstance(outcome, UsageError):
            run.terminal.error(f"line {entry.line}: {outcome}")
    unknown = [(entry, one) for entry, one in lines if not isinstance(one, UsageError) and one.verdict == "unknown"]
    run.terminal.notes(f"line {entry.line}: {'; '.join(one.notes)}" for entry, one in unknown[:_MOST_UNKNOWN_EXPLAINED])
    verdicts = set(map(verdict_word, outcomes))
    return next((exits.OF_VERDICT[word] for word in ("error", "unknown", "denied") if word in verdicts), exits.OK)


def test_expectations(run: Run, path: str) -> int:
    entries = read_expectations(path)
    outcomes = run.inspector.check_many([entry.question for entry in entries], notes=False)
    failed = [(entry, one) for entry, one in zip(entries, outcomes, strict=True) if verdict_word(one) != entry.expected]
    if not run.common.quiet:
        rows = [
            (entry.line, entry.expected, entry.question, one, _reason(run, entry.question, one))
            for entry, one in failed
        ]
        run.output.show(mismatch_view(rows))
    errors = [f"line {entry.line}: {one}" for entry, one in failed if isinstance(one, UsageError)]
    for error in errors:
        run.terminal.error(error)
    run.terminal.notes([f"{len(entries) - len(failed):,} of {counted(len(entries), 'expectation')} hold"])
    return exits.ERROR if errors else exits.NO if failed else exits.OK


def _reason(run: Run, question: str, outcome: Outcome) -> str:
    from lxauth.render.explanation import reason

    if isinstance(outcome, UsageError):
        return str(outcome)
    return reason(run.inspector.why(line_words(run.inspector.session, question), fixes=False))
