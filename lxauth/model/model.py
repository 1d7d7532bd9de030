"""A union-only OpenFGA model: each relation is held directly, through another relation, or through the parent."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

MEMBERS = "group#member"
Pair = tuple[str, str]
"""A type and one of its relations."""


class Relation(NamedTuple):
    """The ways in which a relation can be held."""

    direct: tuple[str, ...] = ()
    """The kinds of user that a tuple may name."""
    implied_by: tuple[str, ...] = ()
    """The relations on the same entity that give it."""
    inherited: tuple[str, ...] = ()
    """The relations on the parent that give it."""


class Model:
    """An authorization model: each type's relations and its parent type.

    The relation from an entity to its parent is named after the parent's type, and is not in `types`.
    """

    def __init__(
        self,
        name: str,
        types: Mapping[str, Mapping[str, Relation]],
        parents: Mapping[str, str],
        guessed: frozenset[Pair] = frozenset(),
        inferred_model: Model | None = None,
    ) -> None:
        self.name = name
        self.types = types
        self.parents = parents
        self.guessed = guessed
        """Entitlements of a newer server, of which it is not known what gives them."""
        self.inferred_model = inferred_model
        """This model with the rules that are only inferred. Where only those allow something, it is unknown."""
        self._sources: dict[Pair, dict[str, frozenset[str]]] = {}
        self._grantable: dict[str, tuple[str, ...]] = {}
        self._entitlements: dict[str, tuple[str, ...]] = {}

    def grantable(self, type: str) -> tuple[str, ...]:
        """Return the sorted entitlements that a group can be granted on an entity of this type."""
        if type not in self._grantable:
            names = self.entitlements(type)
            self._grantable[type] = tuple(name for name in names if MEMBERS in self.types[type][name].direct)
        return self._grantable[type]

    @cached_property
    def grantable_pairs(self) -> frozenset[Pair]:
        """Every type and entitlement that a group can be granted."""
        return frozenset((type, name) for type in self.types for name in self.grantable(type))

    def entitlements(self, type: str) -> tuple[str, ...]:
        """Return the sorted entitlements that a question can name for this type.

        These are the grantable ones. A type with none, such as a snapshot, has its `can_*` relations instead.
        """
        if type not in self._entitlements:
            relations = self.types.get(type, {})
            names = [name for name, relation in relations.items() if MEMBERS in relation.direct]
            if not names:
                names = [name for name in relations if name.startswith("can_")]
            self._entitlements[type] = tuple(sorted(names))
        return self._entitlements[type]

    def direct_sources(self, type: str, relation: str) -> Iterator[Pair]:
        """Yield the relations, on the same entity or its parent, that give this one in a single step."""
        rule = self.types[type][relation]
        yield from ((type, name) for name in rule.implied_by)
        yield from ((self.parents[type], name) for name in rule.inherited)

    def sources(self, type: str, relation: str) -> Mapping[str, frozenset[str]]:
        """Return every relation that gives this one, itself included, by type: its own, or an ancestor's."""
        sources = self._sources.get((type, relation))
        if sources is None:
            sources = self._sources[type, relation] = self._find_sources(type, relation)
        return sources

    def _find_sources(self, type: str, relation: str) -> dict[str, frozenset[str]]:
        """Walk up from a relation, and return it and all the relations that give it, by type."""
        reached = {(type, relation)}
        unvisited = [(type, relation)]
        while unvisited:
            new_pairs = set(self.direct_sources(*unvisited.pop())) - reached
            reached |= new_pairs
            unvisited += new_pairs
        names_by_type: dict[str, list[str]] = {}
        for source_type, name in reached:
            names_by_type.setdefault(source_type, []).append(name)
        return {source_type: frozenset(names) for source_type, names in names_by_type.items()}

    @cached_property
    def inferred(self) -> frozenset[Pair]:
        """The entitlements that the inferred rules give in more ways than the sure ones do."""
        inferred_model = self.inferred_model
        if inferred_model is None:
            return frozenset()
        pairs = ((type, name) for type in self.types for name in self.entitlements(type))
        return frozenset(pair for pair in pairs if inferred_model.sources(*pair) != self.sources(*pair))

    def from_ancestor(self, type: str, relation: str, ancestor: str) -> list[str]:
        """Return the sorted relations of the ancestor type through which this one is inherited from it.

        The relations that only give those, such as the ancestor's roles, are left out.
        """
        inherited: set[str] = set()
        for source_type, names in self.sources(type, relation).items():
            if self.parents.get(source_type) == ancestor:
                for name in names:
                    inherited.update(self.types[source_type][name].inherited)
        return sorted(inherited)

    def implied(self, type: str, relation: str) -> frozenset[Pair]:
        """Return every entitlement that the relation gives on the entity and below it, itself included."""
        return self._implied.get((type, relation), frozenset())

    def acts_in_projects(self, type: str, relation: str) -> bool:
        """Return whether the relation gives more than views on a project, or on anything in one."""
        return (type, relation) in self._acting

    @cached_property
    def _acting(self) -> frozenset[Pair]:
        """The relations for which `acts_in_projects` is true."""
        in_projects = {"project", *(type for type, parent in self.parents.items() if parent != "server")}
        return frozenset(
            source
            for source, implied in self._implied.items()
            if any(type in in_projects and name.startswith("can_") and "can_view" not in name for type, name in implied)
        )

    @cached_property
    def _implied(self) -> dict[Pair, frozenset[Pair]]:
        """The entitlements that each relation gives: the inverse of `sources`."""
        implied: dict[Pair, set[Pair]] = {}
        for type in self.types:
            for entitlement in self.entitlements(type):
                for source_type, relations in self.sources(type, entitlement).items():
                    for relation in relations:
                        implied.setdefault((source_type, relation), set()).add((type, entitlement))
        return {source: frozenset(entitlements) for source, entitlements in implied.items()}
