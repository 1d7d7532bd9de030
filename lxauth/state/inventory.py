"""The entities that have been read, with indexes that are built when first used."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from typing import TypeVar

from lxauth.state.address import Address
from lxauth.state.entity import Entity, type_of
from lxauth.state.needs import Needs, Unread

K = TypeVar("K")
V = TypeVar("V")
_SEARCHES_WITHOUT_INDEX = 4


def grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    """Collect `(key, value)` pairs into a list of values for each key, keeping their order."""
    groups: dict[K, list[V]] = defaultdict(list)
    for key, value in pairs:
        groups[key].append(value)
    return dict(groups)


class EntityIndex:
    """The entities of one type, with look-ups by ref, name, project and address."""

    def __init__(self, entities: Iterable[Entity]) -> None:
        self._build: Callable[[], list[Entity]] = list(entities).copy
        self._searches = 0

    @classmethod
    def built_later(cls, build: Callable[[], list[Entity]]) -> EntityIndex:
        """Return an index that calls `build` for its entities when it is first used. Many are read and never used."""
        index = cls(())
        index._build = build
        return index

    @cached_property
    def entities(self) -> list[Entity]:
        """The entities, in the order in which they were read."""
        return self._build()

    def __iter__(self) -> Iterator[Entity]:
        return iter(self.entities)

    def __len__(self) -> int:
        return len(self.entities)

    def named(self, name: str) -> list[Entity]:
        """Return the entities with this name.

        The first few searches read the whole list, which takes a tenth of the time of building `by_name`.
        """
        self._searches += 1
        if self._searches <= _SEARCHES_WITHOUT_INDEX:
            return [entity for entity in self.entities if entity.name == name]
        return self.by_name.get(name, [])

    @cached_property
    def by_ref(self) -> dict[str, Entity]:
        """The entities, by ref."""
        return {entity.ref: entity for entity in self.entities}

    @cached_property
    def by_name(self) -> dict[str, list[Entity]]:
        """The entities of each name, in all projects."""
        return grouped((entity.name, entity) for entity in self.entities)

    @cached_property
    def by_project(self) -> dict[str, list[Entity]]:
        """The entities of each project. Those that are in none are under ""."""
        return grouped((entity.project, entity) for entity in self.entities)

    @cached_property
    def by_address(self) -> dict[Address, Entity]:
        """The entities, by their parsed URL."""
        return {entity.address: entity for entity in self.entities}


class Inventory:
    """The entities that have been read, by type. Asking for a type that has not been read raises `Unread`."""

    def __init__(
        self,
        indexes: Mapping[str, EntityIndex],
        known_by_url: Mapping[str, Entity] | None = None,
        portions: Mapping[tuple[str, str], EntityIndex] | None = None,
    ) -> None:
        self.indexes = indexes
        self.known_by_url = known_by_url or {}
        """Entities known by their URL alone, from a grant that names them."""
        self.project_indexes = portions or {}
        """The entities of single projects, by type and project, for types that were not read whole."""

    def __getitem__(self, type: str) -> EntityIndex:
        try:
            return self.indexes[type]
        except KeyError:
            raise Unread(Needs(frozenset({type}))) from None

    def named(self, type: str, name: str, project: str) -> list[Entity]:
        """Return the entities of this type and name. Those of `project` are all there, and others' may be."""
        if type not in self.indexes and (type, project) in self.project_indexes:
            return self.project_indexes[type, project].named(name)
        return self[type].named(name)

    def get(self, ref: str) -> Entity | None:
        """Return the entity with this ref, even one that is known only from a grant's URL, or None."""
        type = type_of(ref)
        if type not in self.indexes and ref in self.known_by_url:
            return self.known_by_url[ref]
        return self[type].by_ref.get(ref) or self.known_by_url.get(ref)

    def at(self, address: Address) -> Entity | None:
        """Return the listed entity at this address, or None."""
        entity = self[address.type].by_address.get(address)
        if entity is None and address.type == "storage_bucket":  # LXD prints a local bucket without its member.
            return next((bucket for bucket in self["storage_bucket"] if bucket.url == address.url), None)
        return entity
