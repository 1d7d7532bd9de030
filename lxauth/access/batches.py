"""Batches: entities that get the same verdicts, so that one of them can be judged for all."""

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
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target
from lxauth.state.types import NESTED, TYPES, VOLUMES

_JUDGED_SINGLY = ("network", "project", *IMAGES)
"""The types whose entities can differ without any grant: a project can hide one network, and an image be public."""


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
        """The number of rights in the batch: entities times entitlements."""
        return len(self.entities) * len(self.entitlements)


def equivalence_classes(entities: Sequence[Entity], granting_refs: Collection[str]) -> Iterator[Sequence[Entity]]:
    """Split entities of one type and project into classes whose members all get the same verdicts for one subject.

    `granting_refs` has every ref that a tuple of the subject's names.
    """
    if not entities:
        return
    type = entities[0].type
    if type in _JUDGED_SINGLY:
        yield from ([entity] for entity in entities)
        return
    is_nested, is_volume = type in NESTED, type in VOLUMES
    flawed = flawed_refs(entities)
    classes: dict[tuple[str, ...], list[Entity]] = {}
    for entity in entities:
        if entity.ref in granting_refs or entity.ref in flawed:
            deciding_ref = entity.ref
        elif is_nested and entity.parent and entity.parent.ref in granting_refs:
            deciding_ref = entity.parent.ref
        else:
            deciding_ref = ""
        volume_type = entity.key[1] if is_volume else ""  # Whether a volume can be borrowed depends on its type.
        classes.setdefault((deciding_ref, volume_type), []).append(entity)
    yield from classes.values()


def merge_batches(batches: Sequence[EntityBatch], total: int) -> Iterator[EntityBatch]:
    """Join the batches that have the same entitlements and borrowing project, and drop those with no entitlement.

    The batches are all of one type and project, and the project has `total` such entities.
    """
    joined: dict[tuple[tuple[str, ...], str], list[Entity]] = {}
    for batch in batches:
        if batch.entitlements:
            joined.setdefault((batch.entitlements, batch.through), []).extend(batch.entities)
    for (entitlements, through), entities in joined.items():
        yield EntityBatch(entities, entitlements, len(entities) == total, through)


def raw_batches(grants: Iterable[Granted]) -> list[EntityBatch]:
    """Return one batch per entity for grants on types that lxauth does not know, with just the granted entitlements."""
    by_entity = grouped(sorted(set(grants)))
    return [EntityBatch([entity], tuple(entitlements)) for entity, entitlements in by_entity.items()]


def borrowed_targets(context: Context, actor: Actor, entity: Entity) -> Iterator[Target]:
    """Yield an entity of `default` as named through each of a restricted certificate's projects that borrows it."""
    if actor.power is not RightsSource.PROJECTS or actor.principal is None:
        return
    if entity.project != "default" or not TYPES[entity.type].flag:
        return
    state = context.state
    for project in projects_of(state, state.identities[actor.principal.user]):
        if state.borrows(project.name, entity.type, entity.volume_type or "custom"):
            yield Target(entity, project)
