"""Where a `%` in some name may fail a command that has every right, or carry a right further than it was given."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actor import Actor, possible_groups
from lxauth.access.batches import EntityBatch
from lxauth.access.context import Context
from lxauth.language.action import Action
from lxauth.language.requirements import Listing
from lxauth.state.percent_names import decoded_again, has_percent, is_undecodable
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.types import TYPES
from lxauth.text.notes import Note, NoteKind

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
