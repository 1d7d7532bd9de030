"""The entitlements that LXD itself reports for the caller, against which lxauth's verdicts are verified."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from lxauth.state.entity import Entity
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note


class ReportedType(NamedTuple):
    """What LXD reported about the caller's rights on the entities of one type."""

    asked: tuple[str, ...]
    """The entitlements that LXD was asked about."""
    held: Mapping[Entity, frozenset[str]]
    """Every entity that LXD listed, with the entitlements that it reported."""
    places: tuple[ListedPlace, ...] | None = None
    """The projects and pools that were listed, for a type with no list across them. None if one list has all."""
    may_omit_entities: bool = False
    """Whether an entity that the caller can view may be missing from `held`."""
    may_omit_rights: bool = False
    """Whether a right that the caller has on a listed entity may be missing."""
    doubt: Note = NO_NOTE
    """Why LXD may have cut its answer. What it then leaves out is no difference."""

    def covers(self, entity: Entity) -> bool:
        """Return whether LXD's lists would have had the entity if the caller could view it."""
        if self.may_omit_entities:
            return False
        return self.places is None or place_of(entity) in self.places


class ReportedRights(NamedTuple):
    """What LXD reported about the caller's rights, by type of entity."""

    types: Mapping[str, ReportedType]
    gaps: tuple[Note, ...] = ()
    notes: tuple[Note, ...] = ()


class ListedPlace(NamedTuple):
    """The project, and perhaps the pool, that one request lists, for a type with no sound list across projects."""

    project: str
    pool: str = ""


def place_of(entity: Entity) -> ListedPlace:
    """Return the project and pool in whose list the entity appears."""
    return ListedPlace(entity.project, entity.pool)


def known_entities(state: State, type: str) -> list[Entity]:
    """Return the entities of a type that were listed, and those that only a grant names."""
    granted = {ref: entity for ref, entity in state.inventory.known_by_url.items() if entity.type == type}
    return list((granted | state.inventory[type].by_ref).values())
