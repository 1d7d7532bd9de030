"""A policy's `expect` lines, checked against the planned state."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

from lxauth.errors import UsageError
from lxauth.policy.file import Item
from lxauth.questions.question import parse_question, resolve
from lxauth.questions.scene import Scene
from lxauth.questions.verdict import Verdict
from lxauth.questions.why import Explanation, explain
from lxauth.state.words import split_line, without_dashes
from lxauth.text.documents import Problem

_VERDICTS = [verdict.value for verdict in Verdict]


class Failure(NamedTuple):
    line: int
    text: str
    explanation: Explanation


class Checked(NamedTuple):
    failures: list[Failure]
    problems: list[Problem]
    unchecked: list[Item]
    """About a member who is waiting, and so has no verdict yet."""


def check_expectations(scene: Scene, items: Collection[Item], waiting: Collection[str]) -> Checked:
    checked = Checked([], [], [])
    for item in items:
        try:
            expected, *words = without_dashes(split_line(item.text)) or [""]
            if expected.lower() not in _VERDICTS:
                raise UsageError(f"`{expected}` is no verdict", "start the line with `allowed`, `denied` or `unknown`")
            asked = parse_question(words)
            if f"oidc/{asked.subject.removeprefix('oidc/')}" in waiting:
                checked.unchecked.append(item)
            elif (explanation := explain(scene, resolve(scene, asked))).decision.verdict != expected.lower():
                checked.failures.append(Failure(item.line, item.text, explanation))
        except UsageError as error:
            checked.problems.append(Problem(item.line, str(error)))
    return checked
