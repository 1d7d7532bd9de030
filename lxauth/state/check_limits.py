"""What LXD cannot put to its own OpenFGA. It then answers a fine-grained caller with 500, whatever the grants."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.state.entity import Entity
from lxauth.state.percent_names import has_percent

MOST_GROUPS = 98
"""A check takes 100 contextual tuples: one for each group, and two for the identity itself."""
_LONGEST_OBJECT = 256
_SURELY_SHORT = 50
"""So many ASCII characters fit in any URL, even if each is escaped."""


def name_flaw(entity: Entity) -> str:
    """Why `TYPE:URL` is no valid object. Empty if it is one."""
    text = "/".join(entity.key)
    if ":" in text and not entity.is_raw:
        return "has `:` in its URL"
    if len(text) + len(entity.project) + len(entity.location) <= _SURELY_SHORT and (text + entity.project).isascii():
        return ""
    excess = len(f"{entity.type}:{entity.url}") - _LONGEST_OBJECT
    return f"has a URL that is too long, by {excess:,}" if excess > 0 else ""


def flawed_refs(entities: Sequence[Entity]) -> set[str]:
    """Return those with a flaw or a `%`, of entities in one project. One look at all names usually rules that out."""
    texts = ["/".join(entity.key) + entity.location for entity in entities]
    whole = "".join(texts) + entities[0].project
    is_short = max(map(len, texts)) + len(entities[0].project) <= _SURELY_SHORT
    if is_short and whole.isascii() and ":" not in whole and "%" not in whole:
        return set()
    return {entity.ref for entity in entities if name_flaw(entity) or has_percent(entity)}


def name_failure(entity: Entity) -> str:
    """The flaw and its effect, as a sentence."""
    flaw = name_flaw(entity)
    return flaw and f"{entity} {flaw}, so LXD answers 500 when any fine-grained identity asks for it"


def cut_off(entity: Entity) -> Entity | None:
    """If its project has such a name: the entity without the project, since nothing is inherited from or through it."""
    owner = entity.owner if entity.project else None
    return _without(entity, owner) if owner and name_flaw(owner) else None


def _without(entity: Entity, ancestor: Entity) -> Entity:
    parent = entity.parent
    return entity._replace(parent=_without(parent, ancestor) if parent and parent is not ancestor else None)
