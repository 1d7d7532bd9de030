"""The verdict on an action: all of its requirements and obstacles together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain

from lxauth.access.actor import Actor, possible_groups
from lxauth.access.authorizer import Holds
from lxauth.access.batches import EntityBatch
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict, all_of
from lxauth.actions.action import Action
from lxauth.simulation.requirements import Listing, Obstacle, Requirement
from lxauth.state.percent_names import decoded_again, has_percent, is_undecodable
from lxauth.state.principals import CLUSTER_LINK, Power
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.notes import Note, NoteKind

# MERGED (percent_doubts): Where a `%` in some name may fail a command that has every right, or carry a right further than it was given.  # noqa: E501

_PARENTS = {
    "project": ("project",),
    "instance": ("project",),
    "storage_volume": ("storage_volume", "project"),
}
"""By the parent of a listed type: the types that pass rights down to it, and whose names can have a `%`."""


def percent_doubt(context: Context, actor: Actor, action: Action) -> str:
    if actor.power is not Power.GROUPS or not action.is_compound:
        return ""
    for part in (action, *(command.action for command in action.commands)):
        entity = part.target.entity
        if has_percent(entity) and is_undecodable(entity.address):  # LXD also tries rights that it does not insist on.
            return f"LXD may answer 500, since {entity} has a `%` in its URL"
    causes = (_list_spoiler(context, actor, listing) for listing in action.listings)
    return next(filter(None, causes), "")


def _list_spoiler(context: Context, actor: Actor, listing: Listing) -> str:
    """LXD makes a list by walking down from the caller, through its groups and all that they have a right on."""
    principal, state = actor.possible or actor.principal, context.state
    if principal is None:
        return ""
    own = [actor.subject.entity, listing.project, *(state.groups[ref].entity for ref in possible_groups(state, actor))]
    spoilers = [entity for entity in own if entity and has_percent(entity)]
    held = context.embedded.held(principal)
    for type in _PARENTS.get(TYPES[listing.type].parent, ()):
        undecodable = context.authorizer.undecodable(type)
        spoilers += (entity for entity in undecodable if any(level.ref in held for level in entity.lineage))
    if not spoilers:
        return ""
    return f"LXD may fail a list, or leave entries out of it, since {min(map(str, spoilers))} has a `%` in its name"


def namesake_notes(state: State, gained: Sequence[EntityBatch]) -> Iterator[Note]:
    """Yield a note for each entity with a `%` that LXD takes for one on which somebody gains a right."""
    for type in sorted({batch.entities[0].type for batch in gained}):
        misread = {
            decoded_again(entity): entity for entity in state.inventory.indexes.get(type, ()) if has_percent(entity)
        }
        if not misread:
            continue
        reached = {entity.address for batch in gained if batch.entities[0].type == type for entity in batch.entities}
        for address, entity in misread.items():
            if address in reached and entity.address not in reached:
                text = f"LXD takes {entity} for `{address.key[-1]}`, so a gain on that may reach it too"
                yield Note(text, NoteKind.CHECK_LIMIT)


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
