"""The limits of LXD's own OpenFGA: too many groups, and entity names that it does not accept.

Beyond them, LXD answers a fine-grained caller with 500, whatever the grants.
"""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.state.entity import Entity
from lxauth.state.percent_names import has_percent

MOST_GROUPS = 98
"""The most groups of one identity. A check takes 100 contextual tuples: one a group, and two for the identity."""
_MAX_OBJECT_LENGTH = 256
_SURELY_SHORT = 50
"""So many ASCII characters fit in any URL, even if each is escaped."""


def name_flaw(entity: Entity) -> str:
    """Return why OpenFGA would refuse the entity's `TYPE:URL` as an object (a `:`, or its length), or "" if not."""
    key_text = "/".join(entity.key)
    if ":" in key_text and not entity.is_raw:
        return "has `:` in its URL"
    is_short = len(key_text) + len(entity.project) + len(entity.location) <= _SURELY_SHORT
    if is_short and (key_text + entity.project).isascii():
        return ""  # This saves building the URL.
    excess = len(f"{entity.type}:{entity.url}") - _MAX_OBJECT_LENGTH
    return f"has a URL that is too long, by {excess:,}" if excess > 0 else ""


def flawed_refs(entities: Sequence[Entity]) -> set[str]:
    """Return the refs of the entities whose name OpenFGA would refuse, or has a `%`. All must be in one project."""
    project = entities[0].project
    names = ["/".join(entity.key) + entity.location for entity in entities]
    # One look at all the names together usually rules out any flaw.
    all_text = "".join(names) + project
    are_short = max(map(len, names)) + len(project) <= _SURELY_SHORT
    if are_short and all_text.isascii() and ":" not in all_text and "%" not in all_text:
        return set()
    return {entity.ref for entity in entities if name_flaw(entity) or has_percent(entity)}


def name_failure(entity: Entity) -> str:
    """Return a sentence that says why LXD answers 500 for an entity of this name, or "" if the name is fine."""
    flaw = name_flaw(entity)
    if not flaw:
        return ""
    return f"{entity} {flaw}, so LXD answers 500 when any fine-grained identity asks for it"


def detached_from_invalid_project(entity: Entity) -> Entity | None:
    """Return the entity detached from its project if OpenFGA would refuse that project's name, or else None.

    Nothing is inherited from or through such a project.
    """
    project = entity.owner if entity.project else None
    if project is None or not name_flaw(project):
        return None
    return _detach_from(entity, project)


def _detach_from(entity: Entity, ancestor: Entity) -> Entity:
    """Return a copy of the entity whose chain of parents ends just below this ancestor."""
    if entity.parent is None or entity.parent is ancestor:
        return entity._replace(parent=None)
    return entity._replace(parent=_detach_from(entity.parent, ancestor))
