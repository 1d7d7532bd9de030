"""A union-only OpenFGA model: each relation is held directly, through another relation, or through the parent."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

MEMBERS = "group#member"
Pair = tuple[str, str]
"""A type and one of its relations."""


class Relation(NamedTuple):
    direct: tuple[str, ...] = ()
    """The kinds of user that a tuple may name."""
    implied_by: tuple[str, ...] = ()
    """Relations of the same entity."""
    inherited: tuple[str, ...] = ()
    """Relations of the parent."""


class Model:
    """The relation from an entity to its parent is named after the parent's type, and is not in `types`."""

    def __init__(
        self,
        name: str,
        types: Mapping[str, Mapping[str, Relation]],
        parents: Mapping[str, str],
        guessed: frozenset[Pair] = frozenset(),
        generous: Model | None = None,
    ) -> None:
        self.name = name
        self.types = types
        self.parents = parents
        self.guessed = guessed
        """Entitlements of a newer server, of which it is not known what gives them."""
        self.generous = generous
        """This model with the rules that are only inferred. Where only those allow something, it is unknown."""
        self._sources: dict[Pair, dict[str, frozenset[str]]] = {}
        self._grantable: dict[str, tuple[str, ...]] = {}
        self._entitlements: dict[str, tuple[str, ...]] = {}

    def grantable(self, type: str) -> tuple[str, ...]:
        if type not in self._grantable:
            names = self.entitlements(type)
            self._grantable[type] = tuple(name for name in names if MEMBERS in self.types[type][name].direct)
        return self._grantable[type]

    @cached_property
    def grantable_pairs(self) -> frozenset[Pair]:
        return frozenset((type, name) for type in self.types for name in self.grantable(type))

    def entitlements(self, type: str) -> tuple[str, ...]:
        """What can be asked about: what can be granted, and the derived rights on snapshots and backups."""
        if type not in self._entitlements:
            relations = self.types.get(type, {})
            granted = [name for name, relation in relations.items() if MEMBERS in relation.direct]
            self._entitlements[type] = tuple(sorted(granted or (name for name in relations if name.startswith("can_"))))
        return self._entitlements[type]

    def givers(self, type: str, relation: str) -> Iterator[Pair]:
        """The relations that give this one in a single step."""
        rule = self.types[type][relation]
        yield from ((type, name) for name in rule.implied_by)
        yield from ((self.parents[type], name) for name in rule.inherited)

    def sources(self, type: str, relation: str) -> Mapping[str, frozenset[str]]:
        """Every relation that gives this one, itself included, by the type of the entity or ancestor that has it."""
        found = self._sources.get((type, relation))
        if found is None:
            reached, frontier = {(type, relation)}, [(type, relation)]
            while frontier:
                fresh = set(self.givers(*frontier.pop())) - reached
                reached |= fresh
                frontier += fresh
            found = {kind: frozenset(name for other, name in reached if other == kind) for kind, _ in reached}
            self._sources[type, relation] = found
        return found

    @cached_property
    def inferred(self) -> frozenset[Pair]:
        """The entitlements that the generous model gives in more ways."""
        if not (generous := self.generous):
            return frozenset()
        pairs = ((type, name) for type in self.types for name in self.entitlements(type))
        return frozenset(pair for pair in pairs if generous.sources(*pair) != self.sources(*pair))

    def from_ancestor(self, type: str, relation: str, ancestor: str) -> list[str]:
        """The relations of an ancestor through which this one is inherited."""
        sources = self.sources(type, relation)
        children = [kind for kind in sources if self.parents.get(kind) == ancestor]
        return sorted({name for kind in children for own in sources[kind] for name in self.types[kind][own].inherited})

    def implied(self, type: str, relation: str) -> frozenset[Pair]:
        """Every entitlement that the relation gives on the entity and below it, itself included."""
        return self._implied.get((type, relation), frozenset())

    @cached_property
    def _implied(self) -> dict[Pair, frozenset[Pair]]:
        implied: dict[Pair, set[Pair]] = {}
        for type in self.types:
            for entitlement in self.entitlements(type):
                for kind, relations in self.sources(type, entitlement).items():
                    for relation in relations:
                        implied.setdefault((kind, relation), set()).add((type, entitlement))
        return {pair: frozenset(given) for pair, given in implied.items()}
