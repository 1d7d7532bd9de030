"""The keys that narrow a list of entities: `project=`, `pool=`, `type=`, `location=` and `id=`."""

from collections.abc import Iterator, Mapping

from lxauth.errors import UnknownName
from lxauth.language.names import Names
from lxauth.language.words import Phrase
from lxauth.state.entity import Entity
from lxauth.state.types import IN_PROJECT, VOLUME_TYPES
from lxauth.text.spelling import series


def places(
    names: Names, type: str, project: Entity | None, alone: bool = True
) -> Iterator[tuple[list[Entity], Entity | None]]:
    """The entities of a type, a project at a time, with the named project if it borrows them."""
    index = names.state.inventory[type]
    if project is None or (alone and type not in (*IN_PROJECT, "project")):
        yield from ((index.by_project[name], None) for name in sorted(index.by_project))
    elif type == "project":
        yield [project], None
    elif type in IN_PROJECT:
        yield index.by_project.get(project.name, []), None
        lendable = (one for one in index.by_project.get("default", []) if one.volume_type != "image")
        yield [one for one in lendable if names.state.borrows(project.name, type, one.volume_type or "custom")], project


def require_known(names: Names, type: str, keys: Mapping[str, str]) -> None:
    """A filter that nothing could match is a slip, not an empty answer."""
    if "id" in keys:
        names.target(Phrase(type, None, None, keys))
    if "pool" in keys:
        names.target(Phrase("storage_pool", keys["pool"]))
    if keys.get("location"):
        names.target(Phrase("cluster_member", keys["location"]))
    if keys.get("type", "custom") not in VOLUME_TYPES:
        raise UnknownName(f"no volume type `{keys['type']}`", f"use {series(VOLUME_TYPES, 'or')}")


def matching(entities: list[Entity], keys: Mapping[str, str]) -> list[Entity]:
    for key, field in (("pool", "pool"), ("type", "volume_type"), ("location", "location"), ("id", "id")):
        if key in keys:
            entities = [entity for entity in entities if getattr(entity, field) == keys[key]]
    return entities
