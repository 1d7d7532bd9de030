"""The verdict on an action: all of its requirements together."""

from lxauth.access.actor import Actor
from lxauth.access.authorizer import Holds
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict, all_of
from lxauth.language.action import Action, Requirement
from lxauth.state.principals import Power


def judge(context: Context, actor: Actor, action: Action, holds: Holds | None = None) -> Verdict:
    if action.task is None and action.requirements:
        return context.authorizer.verdict(actor, action.target, action.entitlement, holds)
    if actor.power is Power.UNKNOWN or not (action.task or action.requirements):
        return UNKNOWN
    if actor.login_refusal or lists_one_project_only(actor, action):
        return DENIED
    verdict = all_of(met(context, actor, requirement, holds) for requirement in action.requirements)
    return UNKNOWN if action.doubt and verdict is ALLOWED else verdict


def met(context: Context, actor: Actor, requirement: Requirement, holds: Holds | None = None) -> Verdict:
    verdict = context.authorizer.verdict(actor, requirement.target, requirement.entitlement, holds)
    return UNKNOWN if requirement.unconfirmed and verdict is DENIED else verdict


def lists_one_project_only(actor: Actor, action: Action) -> bool:
    """LXD refuses `--all-projects` to a certificate that is not an administrator's."""
    return action.entitlement == "list-all" and actor.power not in (Power.GROUPS, Power.ROOT)
