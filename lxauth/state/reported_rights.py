"""What LXD itself says that the caller holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from lxauth.state.entity import Entity
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note


class ReportedType(NamedTuple):
    asked: tuple[str, ...]
    held: Mapping[Entity, frozenset[str]]
    """Every entity that LXD listed, with the entitlements that it reported."""
    places: tuple[ListedPlace, ...] | None = None
    """Those that were listed, for a type with no list across them."""
    may_omit_entities: bool = False
    may_omit_rights: bool = False
    doubt: Note = NO_NOTE
    """Why LXD may have cut its answer. What it then leaves out is no difference."""

    def covers(self, entity: Entity) -> bool:
        return not self.may_omit_entities and (self.places is None or place_of(entity) in self.places)


class ReportedRights(NamedTuple):
    types: Mapping[str, ReportedType]
    gaps: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()


class ListedPlace(NamedTuple):
    """What one request lists, for a type with no sound list across projects."""

    project: str
    pool: str = ""


def place_of(entity: Entity) -> ListedPlace:
    return ListedPlace(entity.project, entity.pool)


def known_entities(state: State, type: str) -> list[Entity]:
    """The entities that were listed, and those that only a grant names."""
    granted = {ref: entity for ref, entity in state.inventory.known_by_url.items() if entity.type == type}
    return list((granted | state.inventory[type].by_ref).values())
