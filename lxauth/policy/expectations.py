"""Checks a policy's `expect` lines against the planned state."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

from lxauth.access.context import Context, Question
from lxauth.access.verdict import Verdict
from lxauth.actions.echo import shown_question
from lxauth.actions.pasted import split_question
from lxauth.actions.question import parse_question
from lxauth.errors import UnknownName, UsageError
from lxauth.policy.contents import Item, Place, PolicyProblem
from lxauth.questions.why.explanation import Explanation, explain


class Failure(NamedTuple):
    """An `expect` line that would not hold, with the explanation of the verdict that it gets instead."""

    line: int
    text: str
    explanation: Explanation
    file: str

    @property
    def place(self) -> Place:
        """The policy file and line that have the failing `expect` line."""
        return Place(self.file, self.line)


def failed_expectations(
    context: Context,
    items: Collection[Item],
    problems: list[PolicyProblem],
    unknown: list[tuple[Item, UnknownName]],
    allowed_subjects: set[str],
) -> Iterator[Failure]:
    """Yield the `expect` lines that do not hold.

    A line with a name that matches nothing is added to `unknown`, and any other that cannot be understood to
    `problems`. The label of each subject that is allowed what its line asks is added to `allowed_subjects`.
    """
    for item in items:
        try:
            expected, question = _split_expectation(item.text)
            actor, action = context.question(parse_question(split_question(question, has_subject=True)))
            explanation = explain(context, Question(actor.without_token_doubt(), action))
            verdict = explanation.decision.verdict
            if verdict is Verdict.ALLOWED:
                allowed_subjects.add(actor.subject.label)
            if verdict is not Verdict(expected.lower()):
                text = f"{expected} {shown_question(question, context.lxc_config)}"
                yield Failure(item.place.line, text, explanation, item.place.file)
        except UnknownName as error:
            unknown.append((item, error))
        except UsageError as error:
            problems.append(PolicyProblem(item.place, str(error)))


def _split_expectation(text: str) -> tuple[str, str]:
    """Split an `expect` line into its verdict, as written, and its question. Raise `UsageError` for a bad verdict."""
    words = text.split(maxsplit=1)
    expected = words[0] if words else ""
    if expected.lower() not in list(Verdict):
        raise UsageError(f"`{expected}` is not a verdict", "start the line with `allowed`, `denied` or `unknown`")
    return expected, "".join(words[1:])
