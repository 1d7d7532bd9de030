"""Adds the answer of `why`, with its fixes, to a denial that would happen again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from lxauth.access.context import Context, Question
from lxauth.access.verdict import ALLOWED, DENIED
from lxauth.actions.action import Action
from lxauth.activity.denials.report import Denial
from lxauth.activity.events.roles import address_of
from lxauth.errors import UnknownName
from lxauth.session.session import Session
from lxauth.simulation.requirements import Requirement, part_of, wildcard_target
from lxauth.state.needs import Hints, Needs
from lxauth.words.phrase import Phrase, split_keys

if TYPE_CHECKING:
    from lxauth.questions.why.explanation import Explanation

Why = Callable[[Sequence[str]], "Explanation"]
"""A function that explains the question with these words, with fixes, as `lxauth why` does."""


def problem_key(denial: Denial) -> tuple[str, ...] | None:
    """Return a key that is equal for denials which need the same fix, or None if the denial surely needs none.

    The instances of a project that are gone share a key.
    """
    if denial.verdict is DENIED or denial.is_unsettled:
        return denial.question
    address = address_of(denial.url)
    if denial.gone == ("entity",) and address.type.startswith("instance"):
        return denial.subject, address.type, address.project, denial.entitlement
    return None


def with_explanation(session: Session, why: Why, denial: Denial) -> Denial:
    """Return the denial with the answer of `why`. For an instance that is gone, that is about a new instance there."""
    if not denial.gone:
        return denial._replace(explanation=why(denial.question))
    needs = Needs(hints=Hints(read_ahead=True))
    explanation = session.ask(needs, lambda context: _explain_for_new_instance(context, denial))
    return denial._replace(explanation=explanation)


def _explain_for_new_instance(context: Context, denial: Denial) -> Explanation | None:
    """Explain why a new instance in place of the deleted instance would or may be refused too, or return None."""
    from lxauth.questions.why.explanation import explain, with_fixes

    address = address_of(denial.url)
    if denial.entitlement not in context.model.entitlements(address.type) or not context.state.project(address.project):
        return None
    instance = Phrase("instance", address.key[0], keys={"project": address.project})
    try:
        target = context.names.target(instance)  # Only a snapshot or a backup of it may be gone.
    except UnknownName:
        target = wildcard_target(
            context.names, instance, "that instance is gone, and a new one would have no grants of its own"
        )
    if address.type != "instance":
        target = part_of(target, address.type, address.key[-1])
    action = Action(target, denial.entitlement, (Requirement(target, denial.entitlement),))
    _, keys = split_keys(denial.question, names=3)
    question = Question(context.actor(denial.subject, keys.get("idp_groups")).without_token_doubt(), action)
    explanation = explain(context, question)
    if explanation.decision.verdict is ALLOWED:
        return None
    if explanation.decision.verdict is not DENIED:
        return explanation
    return with_fixes(context, question, explanation)
