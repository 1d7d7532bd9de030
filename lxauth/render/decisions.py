"""The answers of `check`."""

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
from lxauth.text.shapes import Record
from lxauth.text.spelling import printable, shell_words

HEADER = ("VERDICT", "SUBJECT", "TYPE", "NAME", "PROJECT", "ENTITLEMENT")


class FailedExpectation(NamedTuple):
    line: int
    expected: str
    question: str
    outcome: Decision | UsageError
    reason: str


def decision_record(decision: Decision) -> Record:
    record = {
        "verdict": str(decision.verdict),
        "subject": decision.subject,
        "entity": entity_record(decision.entity, decision.through),
        "entitlement": decision.entitlement,
        "notes": list(decision.notes),
    }
    commands = [{"line": one.line, "command": one.command, "verdict": str(one.verdict)} for one in decision.commands]
    return {**record, "commands": commands} if commands else record


def decision_row(decision: Decision) -> list[str]:
    entity = decision.entity
    return [str(decision.verdict), decision.subject, entity.type, entity.name, entity.project, decision.entitlement]


def decision_view(decision: Decision) -> View:
    word = str(decision.verdict)
    line = [(word, VERDICT_STYLES[word])]
    return View(lambda: decision_record(decision), HEADER, lambda: [decision_row(decision)], lambda _: [line])


def verdict_word(outcome: Decision | UsageError) -> str:
    return "error" if isinstance(outcome, UsageError) else str(outcome.verdict)


def outcome_record(question: str, outcome: Decision | UsageError) -> Record:
    if isinstance(outcome, UsageError):
        record = {"verdict": "error", "subject": None, "entity": None, "entitlement": None, "notes": [str(outcome)]}
        return record | {"question": question}
    return decision_record(outcome) | {"question": question}


def echoed(question: str) -> str:
    """The question as it was typed, or quoted anew if it has characters that a terminal would obey."""
    if question.isprintable():
        return question
    try:
        return shell_words(split_question(question, has_subject=True))
    except UsageError:
        return printable(question)


class BatchPrinter:
    """Prints a batch's answers a few at a time. Together they are one document, and each ends with a newline."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._has_begun = False

    def show(self, questions: Sequence[str], outcomes: Sequence[Decision | UsageError]) -> None:
        output, pairs = self._output, zip(questions, outcomes, strict=True)
        if output.is_for_people:
            output.show("".join([f"{verdict_word(outcome)}\t{echoed(question)}\n" for question, outcome in pairs]))
        elif output.format == "json":
            items = ",\n  ".join(json.dumps(outcome_record(*pair)) for pair in pairs)
            output.show(f", {items}\n" if self._has_begun else f"[\n  {items}\n")
        elif output.format == "csv" and self._has_begun:
            output.terminal.write(csv_chunks(_batch_view(pairs).rows()))
        else:
            output.show(_batch_view(pairs))
        self._has_begun = True

    def finish(self) -> None:
        if not self._has_begun and not self._output.is_for_people:
            self._output.show(_batch_view([]))
        elif self._output.format == "json":
            self._output.show("]\n")


def _batch_view(pairs: Iterable[tuple[str, Decision | UsageError]]) -> View:
    return View(
        lambda: (outcome_record(*pair) for pair in pairs),
        ("VERDICT", "QUESTION"),
        lambda: ([verdict_word(outcome), question] for question, outcome in pairs),
    )


def expectations_view(failed: Sequence[FailedExpectation]) -> View:
    def record(one: FailedExpectation) -> Record:
        expectation = {"line": one.line, "expected": one.expected, "reason": one.reason}
        return outcome_record(one.question, one.outcome) | expectation

    def lines(_: Output) -> Iterator[Line]:
        for one in failed:
            start, now = f"line {one.line}: expected {one.expected}, now ", verdict_word(one.outcome)
            yield [(start, ""), (now, VERDICT_STYLES[now]), (f": {echoed(one.question)}", "")]
            yield [(f"    {one.reason}", "dim")]

    return View(
        lambda: map(record, failed),
        ("LINE", "EXPECTED", "VERDICT", "QUESTION", "REASON"),
        lambda: ([str(one.line), one.expected, verdict_word(one.outcome), one.question, one.reason] for one in failed),
        lines,
    )
