"""Shows the answers of `check`: one verdict, a batch of them, or the expectations that failed."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.actions.pasted import split_question
from lxauth.errors import UsageError
from lxauth.questions.check import Decision
from lxauth.render.formats import csv_chunks, entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import VERDICT_STYLES, Line
from lxauth.text.records import Record
from lxauth.text.spelling import printable, shell_words

DECISION_HEADER = ("VERDICT", "SUBJECT", "TYPE", "NAME", "PROJECT", "ENTITLEMENT")


def decision_view(decision: Decision) -> View:
    """Return the view of one `check`. A person sees only the verdict."""
    verdict = str(decision.verdict)
    line = [(verdict, VERDICT_STYLES[verdict])]
    return View(
        data=lambda: decision_record(decision),
        header=DECISION_HEADER,
        rows=lambda: [decision_row(decision)],
        lines=lambda _: [line],
    )


def decision_record(decision: Decision) -> Record:
    """Return a decision as JSON. For a script or a pasted line, it also has the verdict of each command."""
    record: Record = {
        "verdict": str(decision.verdict),
        "subject": decision.subject,
        "entity": entity_record(decision.entity, decision.through),
        "entitlement": decision.entitlement,
        "notes": list(decision.notes),
    }
    if decision.commands:
        record["commands"] = [
            {"line": command.line, "command": command.command, "verdict": str(command.verdict)}
            for command in decision.commands
        ]
    return record


def decision_row(decision: Decision) -> list[str]:
    """Return a decision as a CSV row, with the columns of `DECISION_HEADER`."""
    entity = decision.entity
    return [str(decision.verdict), decision.subject, entity.type, entity.name, entity.project, decision.entitlement]


class BatchPrinter:
    """Prints the answers of `check --batch` a few at a time, so that together they form one document.

    Each part ends with a newline, so that a program can read it as soon as it is printed.
    """

    def __init__(self, output: Output) -> None:
        self._output = output
        self._has_begun = False

    def show(self, questions: Sequence[str], outcomes: Sequence[Decision | UsageError]) -> None:
        """Print the next questions with their outcomes. The first call also prints the document's opening."""
        output = self._output
        answers = zip(questions, outcomes, strict=True)
        if output.is_for_people:
            lines = [f"{verdict_word(outcome)}\t{_printable_question(question)}\n" for question, outcome in answers]
            output.show("".join(lines))
        elif output.format == "json":
            items = ",\n  ".join(json.dumps(_outcome_record(question, outcome)) for question, outcome in answers)
            opening = ", " if self._has_begun else "[\n  "
            output.show(f"{opening}{items}\n")
        elif output.format == "csv" and self._has_begun:
            output.terminal.write(csv_chunks(_batch_view(answers).rows()))  # Without a second header.
        else:
            output.show(_batch_view(answers))
        self._has_begun = True

    def finish(self) -> None:
        """End the document: close its JSON list, or print an empty document if there was no answer."""
        if not self._has_begun and not self._output.is_for_people:
            self._output.show(_batch_view([]))
        elif self._output.format == "json":
            self._output.show("]\n")


def _batch_view(answers: Iterable[tuple[str, Decision | UsageError]]) -> View:
    """Return the view of some questions of a batch, each with its outcome."""
    return View(
        data=lambda: (_outcome_record(question, outcome) for question, outcome in answers),
        header=("VERDICT", "QUESTION"),
        rows=lambda: ([verdict_word(outcome), question] for question, outcome in answers),
    )


def verdict_word(outcome: Decision | UsageError) -> str:
    """Return `allowed`, `denied` or `unknown` for a decision, and `error` for a question that was not understood."""
    return "error" if isinstance(outcome, UsageError) else str(outcome.verdict)


def _outcome_record(question: str, outcome: Decision | UsageError) -> Record:
    """Return a question and its decision as JSON. An error has the verdict `error`, and its message as a note."""
    if isinstance(outcome, UsageError):
        record = {"verdict": "error", "subject": None, "entity": None, "entitlement": None, "notes": [str(outcome)]}
        return record | {"question": question}
    return decision_record(outcome) | {"question": question}


def _printable_question(question: str) -> str:
    """Return the question as it was typed, or quoted anew if it has characters that a terminal would obey."""
    if question.isprintable():
        return question
    try:
        return shell_words(split_question(question, has_subject=True))
    except UsageError:
        return printable(question)


class FailedExpectation(NamedTuple):
    """A line of an `--expect` file whose question no longer gets the verdict that the line gives."""

    line: int
    expected: str
    """The verdict in the file."""
    question: str
    outcome: Decision | UsageError
    """Today's decision on the question, or the error if it can no longer be asked."""
    reason: str
    """Why it gets that, in one line."""


def expectations_view(failed: Sequence[FailedExpectation]) -> View:
    """Return the view of `check --expect`: each line that failed, with its old verdict, its new one, and why."""

    def records() -> Iterator[Record]:
        """Yield each failed expectation as JSON."""
        for failure in failed:
            expectation = {"line": failure.line, "expected": failure.expected, "reason": failure.reason}
            yield _outcome_record(failure.question, failure.outcome) | expectation

    def rows() -> Iterator[list[str]]:
        """Yield a CSV row for each failed expectation."""
        for failure in failed:
            yield [str(failure.line), failure.expected, verdict_word(failure.outcome), failure.question, failure.reason]

    def lines(_: Output) -> Iterator[Line]:
        """Yield two lines for each failed expectation: how its verdict changed, and why."""
        for failure in failed:
            verdict = verdict_word(failure.outcome)
            yield [
                (f"line {failure.line}: expected {failure.expected}, now ", ""),
                (verdict, VERDICT_STYLES[verdict]),
                (f": {_printable_question(failure.question)}", ""),
            ]
            yield [(f"    {failure.reason}", "dim")]

    return View(records, ("LINE", "EXPECTED", "VERDICT", "QUESTION", "REASON"), rows, lines)
