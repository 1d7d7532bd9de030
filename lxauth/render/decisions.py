"""The answers of `check`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.language.words import split_line
from lxauth.questions.check import Decision
from lxauth.render.formats import entity_record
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
    return {
        "verdict": str(decision.verdict),
        "subject": decision.subject,
        "entity": entity_record(decision.entity, decision.through),
        "entitlement": decision.entitlement,
        "notes": list(decision.notes),
    }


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
        return shell_words(split_line(question))
    except UsageError:
        return printable(question)


def batch_view(output: Output, questions: Sequence[str], outcomes: Sequence[Decision | UsageError]) -> View | str:
    def pairs() -> Iterator[tuple[str, Decision | UsageError]]:
        return zip(questions, outcomes, strict=True)

    if output.is_for_people:
        return "".join([f"{verdict_word(outcome)}\t{echoed(question)}\n" for question, outcome in pairs()])
    return View(
        lambda: (outcome_record(*pair) for pair in pairs()),
        ("VERDICT", "QUESTION"),
        lambda: ([verdict_word(outcome), question] for question, outcome in pairs()),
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
