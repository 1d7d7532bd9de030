"""The answers of `check`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.errors import UsageError
from lxauth.language.words import split_line
from lxauth.questions.check import Decision
from lxauth.render.formats import Record, entity_record
from lxauth.render.output import Output, View
from lxauth.render.terminal import VERDICT_STYLES, Line
from lxauth.text.spelling import printable, shell_words

HEADER = ("VERDICT", "SUBJECT", "TYPE", "NAME", "PROJECT", "ENTITLEMENT")
Outcome = Decision | UsageError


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
    return View(
        lambda: decision_record(decision),
        HEADER,
        lambda: [decision_row(decision)],
        lambda _: [[(word, VERDICT_STYLES[word])]],
    )


def verdict_word(outcome: Outcome) -> str:
    return "error" if isinstance(outcome, UsageError) else str(outcome.verdict)


def outcome_record(question: str, outcome: Outcome) -> Record:
    if isinstance(outcome, UsageError):
        return {
            "verdict": "error",
            "subject": None,
            "entity": None,
            "entitlement": None,
            "notes": [str(outcome)],
            "question": question,
        }
    return decision_record(outcome) | {"question": question}


def echoed(question: str) -> str:
    """The question as it was typed, or quoted anew if it has characters that a terminal would obey."""
    if question.isprintable():
        return question
    try:
        return shell_words(split_line(question))
    except UsageError:
        return printable(question)


def show_batch(output: Output, questions: Sequence[str], outcomes: Sequence[Outcome]) -> None:
    pairs = list(zip(questions, outcomes, strict=True))
    if output.is_for_people:
        output.terminal.write(f"{verdict_word(outcome)}\t{echoed(question)}\n" for question, outcome in pairs)
    else:
        rows = ([verdict_word(outcome), question] for question, outcome in pairs)
        output.show(View(lambda: (outcome_record(*pair) for pair in pairs), ("VERDICT", "QUESTION"), lambda: rows))


def mismatch_view(mismatches: Sequence[tuple[int, str, str, Outcome, str]]) -> View:
    """Each is a line number, the expected verdict, the question, its outcome and the reason."""

    def lines(_: Output) -> Iterator[Line]:
        for number, expected, question, outcome, reason in mismatches:
            now = verdict_word(outcome)
            yield [
                (f"line {number}: expected {expected}, now ", ""),
                (now, VERDICT_STYLES[now]),
                (f": {echoed(question)}", ""),
            ]
            yield [(f"    {reason}", "dim")]

    return View(
        lambda: [
            outcome_record(q, outcome) | {"line": n, "expected": was, "reason": why}
            for n, was, q, outcome, why in mismatches
        ],
        ("LINE", "EXPECTED", "VERDICT", "QUESTION", "REASON"),
        lambda: ([str(n), was, verdict_word(outcome), q, why] for n, was, q, outcome, why in mismatches),
        lines,
    )
