"""The verdict on an action: all of its requirements and obstacles together."""

from itertools import chain

from lxauth.access.actor import Actor
from lxauth.access.authorizer import Holds
from lxauth.access.context import Context
from lxauth.access.percent_doubts import percent_doubt
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict, all_of
from lxauth.language.action import Action
from lxauth.language.requirements import Obstacle, Requirement
from lxauth.state.principals import CLUSTER_LINK, Power
from lxauth.text.notes import NoteKind


def judge(context: Context, actor: Actor, action: Action, holds: Holds | None = None) -> Verdict:
    if not action.is_compound:
        return context.authorizer.verdict(actor, action.target, action.entitlement, holds)
    if not action.reaches_server:
        return UNKNOWN if action.doubt else ALLOWED
    if actor.power is Power.UNKNOWN:
        return UNKNOWN
    if actor.login_refusal:
        return UNKNOWN if _may_go_unchecked(actor, action) else DENIED
    requirements = (met(context, actor, one, holds) for one in action.requirements)
    obstacles = (passes(context, actor, one, holds) for one in action.obstacles)
    verdict = all_of(chain(requirements, obstacles))
    if verdict is ALLOWED and (action.doubt or actor.login_doubt or percent_doubt(context, actor, action)):
        return UNKNOWN
    return verdict


def _may_go_unchecked(actor: Actor, action: Action) -> bool:
    """LXD fails only when it checks a right of an identity with too many groups. `lxc` always makes it check one."""
    is_request = bool(action.pasted and action.pasted.request)
    return actor.login_refusal.kind is NoteKind.CHECK_LIMIT and is_request and not action.requirements


def with_token_doubt(actor: Actor, verdict: Verdict) -> Verdict:
    """Return the verdict of `check`, for which a bearer's groups are not enough unless its token is known to work."""
    return UNKNOWN if verdict is ALLOWED and actor.token_doubt else verdict


def met(context: Context, actor: Actor, requirement: Requirement, holds: Holds | None = None) -> Verdict:
    is_itself = actor.subject.entity == requirement.target.entity and actor.power is not Power.UNKNOWN
    if requirement.spares_itself and is_itself and not actor.login_refusal:
        return ALLOWED
    verdict = context.authorizer.verdict(actor, requirement.target, requirement.entitlement, holds)
    may_be_needless = requirement.unconfirmed or requirement.unconfirmed_for is actor.power
    return UNKNOWN if may_be_needless and verdict is DENIED else verdict


def passes(context: Context, actor: Actor, obstacle: Obstacle, holds: Holds | None = None) -> Verdict:
    if not obstacle.applies_to(actor.power):
        return ALLOWED
    if actor.through_ca is not DENIED and not obstacle.applies_to(Power.ROOT):
        return actor.through_ca
    if obstacle.may_spare_link and actor.principal:
        identity = context.state.identities.get(actor.principal.user)
        if identity and identity.kind == CLUSTER_LINK:
            return UNKNOWN
    verdict = met(context, actor, obstacle.unless, holds) if obstacle.unless else DENIED
    return UNKNOWN if verdict is DENIED and not obstacle.certain else verdict
