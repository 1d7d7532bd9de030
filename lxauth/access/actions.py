"""The verdict on a whole action, from the verdicts on its requirements and obstacles.

An action that has every right can still go wrong, because LXD decodes a name with `%` twice. That is judged here too.
"""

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
from lxauth.state.principals import CLUSTER_LINK, RightsSource
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.notes import Note, NoteKind

_ANCESTOR_TYPES = {
    "project": ("project",),
    "instance": ("project",),
    "storage_volume": ("storage_volume", "project"),
}
"""By the parent type of a listed type: the types that pass rights down to it, and whose names can have a `%`."""


def judge(context: Context, actor: Actor, action: Action, holds: Holds | None = None) -> Verdict:
    """Return whether the actor may perform the action: one entitlement, or a task, command, script or request.

    `holds` answers the tuple checks. By default the engine does.
    """
    if not action.is_compound:
        return context.authorizer.verdict(actor, action.target, action.entitlement, holds)
    if not action.reaches_server:
        return UNKNOWN if action.doubt else ALLOWED
    if actor.power is RightsSource.UNKNOWN:
        return UNKNOWN
    if actor.login_refusal:
        return UNKNOWN if _may_go_unchecked(actor, action) else DENIED
    on_requirements = (judge_requirement(context, actor, requirement, holds) for requirement in action.requirements)
    on_obstacles = (judge_obstacle(context, actor, obstacle, holds) for obstacle in action.obstacles)
    verdict = all_of(chain(on_requirements, on_obstacles))
    if verdict is ALLOWED and (action.doubt or actor.login_doubt or percent_doubt(context, actor, action)):
        return UNKNOWN
    return verdict


def _may_go_unchecked(actor: Actor, action: Action) -> bool:
    """Return whether LXD may serve an identity whose rights it cannot check, because the request needs no right.

    With too many groups, LXD fails only when it checks a right. `lxc` always makes it check one.
    """
    is_request = bool(action.pasted and action.pasted.request)
    return actor.login_refusal.kind is NoteKind.CHECK_LIMIT and is_request and not action.requirements


def judge_requirement(context: Context, actor: Actor, requirement: Requirement, holds: Holds | None = None) -> Verdict:
    """Return whether the actor meets one requirement. Lacking a right that may not be needed gives `unknown`."""
    acts_on_itself = actor.subject.entity == requirement.target.entity and actor.power is not RightsSource.UNKNOWN
    if requirement.spares_itself and acts_on_itself and not actor.login_refusal:
        return ALLOWED
    verdict = context.authorizer.verdict(actor, requirement.target, requirement.entitlement, holds)
    may_be_needless = requirement.unconfirmed or requirement.unconfirmed_for is actor.power
    if verdict is DENIED and may_be_needless:
        return UNKNOWN
    return verdict


def judge_obstacle(context: Context, actor: Actor, obstacle: Obstacle, holds: Holds | None = None) -> Verdict:
    """Return whether the actor gets past an obstacle, which is a cause of refusal other than a missing grant."""
    if not obstacle.applies_to(actor.power):
        return ALLOWED
    if actor.admin_by_ca is not DENIED and not obstacle.applies_to(RightsSource.ROOT):
        return actor.admin_by_ca
    if obstacle.may_spare_link and actor.principal:
        identity = context.state.identities.get(actor.principal.user)
        if identity and identity.kind == CLUSTER_LINK:
            return UNKNOWN
    exemption = judge_requirement(context, actor, obstacle.unless, holds) if obstacle.unless else DENIED
    if exemption is DENIED and not obstacle.certain:
        return UNKNOWN
    return exemption


def with_token_doubt(actor: Actor, verdict: Verdict) -> Verdict:
    """Turn `allowed` into `unknown` if the actor is a bearer whose token is not known to work."""
    if verdict is ALLOWED and actor.token_doubt:
        return UNKNOWN
    return verdict


def percent_doubt(context: Context, actor: Actor, action: Action) -> str:
    """Return why a `%` in some name may make the action fail although the actor has every right, or "" if none can."""
    if actor.power is not RightsSource.GROUPS or not action.is_compound:
        return ""
    for part in (action, *(command.action for command in action.commands)):
        entity = part.target.entity
        if has_percent(entity) and is_undecodable(entity.address):  # LXD also tries rights that it does not insist on.
            return f"LXD may answer 500, since {entity} has a `%` in its URL"
    for listing in action.listings:
        if doubt := _percent_doubt_of_list(context, actor, listing):
            return doubt
    return ""


def _percent_doubt_of_list(context: Context, actor: Actor, listing: Listing) -> str:
    """Return why a `%` in some name may make LXD fail this list or leave entries out of it, or "" if none can.

    LXD makes a list by walking down from the caller, through its groups and all that they have a right on.
    """
    state = context.state
    principal = actor.possible or actor.principal
    if principal is None:
        return ""
    groups = [state.groups[ref].entity for ref in possible_groups(state, actor)]
    walked = [actor.subject.entity, listing.project, *groups]
    culprits = [entity for entity in walked if entity and has_percent(entity)]
    held = context.embedded.held(principal)
    for type in _ANCESTOR_TYPES.get(TYPES[listing.type].parent, ()):
        for entity in context.authorizer.undecodable(type):
            if any(level.ref in held for level in entity.lineage):
                culprits.append(entity)
    if not culprits:
        return ""
    return f"LXD may fail a list, or leave entries out of it, since {min(map(str, culprits))} has a `%` in its name"


def namesake_notes(state: State, gained: Sequence[EntityBatch]) -> Iterator[Note]:
    """Yield a note for each entity with a `%` in its name that LXD mistakes for one on which rights are gained."""
    for type in sorted({batch.entities[0].type for batch in gained}):
        entities = state.inventory.indexes.get(type, ())
        by_mistaken_address = {decoded_again(entity): entity for entity in entities if has_percent(entity)}
        if not by_mistaken_address:
            continue
        batches = [batch for batch in gained if batch.entities[0].type == type]
        gained_addresses = {entity.address for batch in batches for entity in batch.entities}
        for address, entity in by_mistaken_address.items():
            if address in gained_addresses and entity.address not in gained_addresses:
                text = f"LXD takes {entity} for `{address.key[-1]}`, so a gain on that may reach it too"
                yield Note(text, NoteKind.CHECK_LIMIT)
