"""Says a path's steps, and what it gets, in sentences."""

from __future__ import annotations

from lxauth.access.paths.estate import is_new
from lxauth.access.paths.search import Chain, Search, Taken
from lxauth.access.paths.step import Gets
from lxauth.state.entity import Entity

_NOUNS = {"storage_volume": "volume", "identity_provider_group": "IdP group"}
_VERBS = {
    Gets.ADMINISTRATOR: "become an administrator",
    Gets.HOST: "take over the host",
    Gets.ENTER: "get inside {}",
    Gets.READ: "read {}",
}


def noun_for(entity: Entity) -> str:
    """Return the everyday word for an entity's type, such as `volume`."""
    return _NOUNS.get(entity.type, entity.type)


def entity_words(entity: Entity, with_project: bool = True) -> str:
    """Return an entity as a sentence names it, such as `volume data in project web`."""
    name = f"a new {noun_for(entity)}" if is_new(entity) else f"{noun_for(entity)} {entity.name}"
    return f"{name} in project {entity.project}" if entity.project and with_project else name


def step_sentence(taken: Taken, target: Entity) -> str:
    """Return the sentence for one step. It does not name the path's own target, so it fits all that are like that."""

    def words(entity: Entity | None) -> str:
        """Return how the sentence refers to an entity."""
        if entity is None:
            return ""
        if entity != target:
            return entity_words(entity)
        return f"the {noun_for(entity)}"

    sentence = taken.text.format(it=words(taken.entity), other=words(taken.other), detail=taken.detail)
    return sentence[:1].upper() + sentence[1:]


def granting_right_words(search: Search) -> str:
    """Return a right with which the subject can hand out any other, in words. Empty if it holds none."""
    right = search.granting_right
    if right is None:
        return ""
    entity = right.target.entity
    return f"server {right.entitlement}" if entity.type == "server" else f"{right.entitlement} on {entity}"


def outcome_words(gets: Gets, is_certain: bool, means: str, what: str = "") -> str:
    """Return what a path lets its subject do, such as `can read volume data, from a copy`. `what` names the entity."""
    modal = "can" if is_certain else "may be able to"
    return f"{modal} {_VERBS[gets].format(what)}, {means}"


def chain_outcome(found: Chain, entity: Entity) -> str:
    """Return what a chain lets its subject do to an entity, which is named in full."""
    return outcome_words(found.gets, found.is_certain, found.means, entity_words(entity))
