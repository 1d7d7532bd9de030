"""Splits entities into classes whose members get the same verdicts, so that one member can answer for all."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actor import Actor
from lxauth.access.authorizer import IMAGES
from lxauth.access.context import Context
from lxauth.access.groups import Granted, projects_of
from lxauth.state.check_limits import flawed_refs
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.state.types import NESTED, TYPES, VOLUMES

_JUDGED_SINGLY = ("network", "project", *IMAGES)
"""A project can hide one network, and one image can be public."""


class EntityBatch(NamedTuple):
    """Entities of one type and project, with the same entitlements."""

    entities: Sequence[Entity]
    entitlements: tuple[str, ...]
    whole: bool = False
    """Whether they are all that the project has of the type."""
    through: str = ""
    """The borrowing project through which they must be named."""

    @property
    def size(self) -> int:
        return len(self.entities) * len(self.entitlements)


def classes(entities: Sequence[Entity], special: Collection[str]) -> Iterator[Sequence[Entity]]:
    """The entities are of one type and project. `special` has every ref that a tuple of the subject's names."""
    if not entities:
        return
    if entities[0].type in _JUDGED_SINGLY:
        yield from ([entity] for entity in entities)
        return
    alike: dict[tuple[str, ...], list[Entity]] = {}
    is_nested, is_volume, flawed = entities[0].type in NESTED, entities[0].type in VOLUMES, flawed_refs(entities)
    for entity in entities:
        parent = entity.parent.ref if is_nested and entity.parent else ""
        nearest = entity.ref if entity.ref in special or entity.ref in flawed else parent if parent in special else ""
        # Whether a volume can be borrowed depends on its type.
        alike.setdefault((nearest, entity.key[1] if is_volume else ""), []).append(entity)
    yield from alike.values()


def merged(batches: Sequence[EntityBatch], total: int) -> Iterator[EntityBatch]:
    """Joins batches of one type and project that have the same entitlements. The project has `total` such entities."""
    joined: dict[tuple[tuple[str, ...], str], list[Entity]] = {}
    for batch in batches:
        if batch.entitlements:
            joined.setdefault((batch.entitlements, batch.through), []).extend(batch.entities)
    for (entitlements, through), entities in joined.items():
        yield EntityBatch(entities, entitlements, len(entities) == total, through)


def raw_batches(grants: Iterable[Granted]) -> list[EntityBatch]:
    """For grants on types that lxauth does not know: what they give beyond themselves is not known."""
    return [EntityBatch([entity], tuple(names)) for entity, names in grouped(sorted(set(grants))).items()]


def borrowed_names(context: Context, actor: Actor, entity: Entity) -> Iterator[Target]:
    """The other names by which a restricted certificate reaches an entity of `default`."""
    if actor.power is Power.PROJECTS and actor.principal and entity.project == "default" and TYPES[entity.type].flag:
        for project in projects_of(context.state, context.state.identities[actor.principal.user]):
            if context.state.borrows(project.name, entity.type, entity.volume_type or "custom"):
                yield Target(entity, project)
