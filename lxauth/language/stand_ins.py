"""Targets that stand for any entity of a type, as a name does that is not known or does not exist yet."""

from __future__ import annotations

from lxauth.language.names import Names
from lxauth.language.requirements import UNGRANTED
from lxauth.language.words import Phrase
from lxauth.state.entity import SERVER, Entity, child
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, POOLED, TYPES, VOLUMES


def stand_in(names: Names, phrase: Phrase, reason: str) -> Target:
    """Return a target with no grants of its own, on which only a right over all of its type counts."""
    type, name, keys = phrase.type, phrase.name or "", phrase.keys
    if type in NESTED:
        parent_name, _, part = name.partition("/")
        return part_of(names.target(phrase._replace(type=TYPES[type].parent, name=parent_name)), type, part)
    place = [keys.get("pool", "")] if type in POOLED else []
    if type in VOLUMES:
        place.append(keys.get("type", "custom"))
    key = name.partition("/")[::2] if type == "identity" else (*place, name)
    entity = Entity(type, f"{type}:{UNGRANTED}", name, key, SERVER, location=keys.get("location", ""))
    if type not in IN_PROJECT:
        return Target(entity, why_any=reason)
    named = names.project(keys.get("project") or names.default_project).entity
    own = Target(entity._replace(parent=named, project=named.name), why_any=reason)
    borrows = names.state.borrows(named.name, type, keys.get("type", "custom"))
    if borrows is False:
        return own
    in_default = entity._replace(parent=names.project("default").entity, project="default")
    borrowed = Target(in_default, named, why_any=reason)
    return borrowed if borrows else own._replace(otherwise=borrowed)


def part_of(parent: Target, type: str, name: str) -> Target:
    """Return a snapshot, backup or other part of the parent, whose rights decide who may do what to it."""
    return parent._replace(entity=child(parent.entity, type, UNGRANTED, name))
