"""What stops each command of a script, and which lines each grant is for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.context import Context, Question
from lxauth.access.granting import need_text
from lxauth.access.judging import judge, met, passes
from lxauth.access.notes import obstacle_text
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.language.action import Action


class LineFinding(NamedTuple):
    line: int
    command: str
    """Empty for a line that cannot be followed."""
    verdict: Verdict
    causes: tuple[str, ...]
    """Why it is not allowed."""


def line_findings(context: Context, question: Question) -> Iterator[LineFinding]:
    actor = question.actor
    for line, show, action in question.action.commands:
        verdict = judge(context, actor, action)
        causes = () if verdict is ALLOWED else tuple(dict.fromkeys(_causes(context, actor, action)))
        yield LineFinding(line, show(), verdict, causes)


def _causes(context: Context, actor: Actor, action: Action) -> Iterator[str]:
    if action.doubt:
        yield action.doubt
    if actor.login_refusal:
        return
    for obstacle in action.obstacles:
        if passes(context, actor, obstacle) is not ALLOWED:
            yield obstacle_text(obstacle)
    for verdict, verb in ((DENIED, "needs"), (UNKNOWN, "may lack")):
        for requirement in action.requirements:
            if met(context, actor, requirement) is verdict:
                yield f"{'may need' if requirement.unconfirmed else verb} {need_text(context, requirement)}"
