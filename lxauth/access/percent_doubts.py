"""Where a `%` in some name may fail a command or a request, although the caller has every right that it needs."""

from __future__ import annotations

from lxauth.access.actor import Actor, possible_groups
from lxauth.access.context import Context
from lxauth.language.action import Action
from lxauth.language.requirements import Listing
from lxauth.state.percent_names import has_percent, is_undecodable
from lxauth.state.principals import Power
from lxauth.state.types import TYPES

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
