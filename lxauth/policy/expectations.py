"""A policy's `expect` lines, checked against the planned state."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.context import Context, Question
from lxauth.access.verdict import Verdict
from lxauth.actions.echo import shown_question
from lxauth.actions.pasted import split_question
from lxauth.actions.question import parse_question
from lxauth.errors import UsageError
from lxauth.policy.file import Item
from lxauth.policy.wanted import Waiting
from lxauth.questions.why.explanation import Explanation, explain
from lxauth.state.changes import CreateIdentity
from lxauth.state.draft import applied
from lxauth.state.principals import OIDC
from lxauth.text.documents import Problem


class Failure(NamedTuple):
    line: int
    text: str
    explanation: Explanation


def failed_expectations(
    context: Context, items: Collection[Item], problems: list[Problem], holders: set[str]
) -> Iterator[Failure]:
    """Yield the lines that do not hold. It adds a bad line to `problems`, and whoever is allowed to `holders`."""
    for item in items:
        try:
            expected, question = (*item.text.split(maxsplit=1), "", "")[:2]
            if expected.lower() not in list(Verdict):
                raise UsageError(f"`{expected}` is no verdict", "start the line with `allowed`, `denied` or `unknown`")
            asked = parse_question(split_question(question, has_subject=True))
            actor, action = context.question(asked)
            explanation = explain(context, Question(actor.without_token_doubt(), action))
            if explanation.decision.verdict is Verdict.ALLOWED:
                holders.add(actor.subject.label)
            if explanation.decision.verdict != expected.lower():
                yield Failure(item.line, f"{expected} {shown_question(question, context.lxc_config)}", explanation)
        except UsageError as error:
            problems.append(Problem(item.line, str(error)))


def after_first_logins(context: Context, waiting: Collection[Waiting]) -> Context:
    """A member who is waiting is judged as they will be once added, in no IdP group."""
    groups: dict[str, list[str]] = {}
    for member, group in waiting:
        groups.setdefault(member.removeprefix("oidc/"), []).append(group)
    logins = [CreateIdentity(OIDC, email, tuple(own), fingerprint=email) for email, own in groups.items()]
    state, known = applied(context.state, logins), context.state.identities
    identities = {ref: one if ref in known else one._replace(idp_groups=()) for ref, one in state.identities.items()}
    return context.of(replace(state, identities=identities))
