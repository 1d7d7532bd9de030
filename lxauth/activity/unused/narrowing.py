"""Finds the least of a group's grants that still gives all that its members need.

A group keeps a right even where another group gives it too, since LXD may not say which of them a person is in.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, unviewable_entities, unviewable_projects
from lxauth.activity.unused.needed_rights import NeededRight
from lxauth.model.model import Model, Pair
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Group


class Narrowing(NamedTuple):
    """A group's grant, with the narrower grants to replace it. There are none if it is to go."""

    group: Group
    grant: Granted
    replacement: list[Granted]


def narrow_grants(
    context: Context, group: Group, judged: Sequence[Granted], kept: Sequence[Granted], needed: Iterable[NeededRight]
) -> list[Narrowing]:
    """Return a narrowing of each judged grant that could go or shrink. The `kept` grants stay as they are."""
    model = context.model
    purposes = _GrantPurposes(model, judged)
    purposes.add(needed)
    replacements = purposes.replacements()
    # A grant that remains is of no use without the view of its entity and of its project.
    remaining = [*kept, *(grant for replacement in replacements for grant in replacement)]
    unviewable = [*unviewable_projects(model, remaining), *unviewable_entities(context.state.server, model, remaining)]
    if unviewable:
        purposes.add(NeededRight(entity, (entity.type, "can_view")) for entity in unviewable)
        replacements = purposes.replacements()

    pairs = list(zip(judged, replacements, strict=True))
    unchanged = Holdings(model, [*kept, *(grant for grant, replacement in pairs if replacement == [grant])])
    return [
        Narrowing(group, grant, [narrower for narrower in replacement if not unchanged.give(narrower)])
        for grant, replacement in pairs
        if replacement != [grant]
    ]


class Holdings:
    """Some grants, with all that they imply."""

    def __init__(self, model: Model, grants: Iterable[Granted]) -> None:
        self._implied_on = grouped((entity.ref, model.implied(entity.type, name)) for entity, name in grants)

    def give(self, grant: Granted) -> bool:
        """Return whether whoever holds these grants has the other one already."""
        right = (grant[0].type, grant[1])
        level: Entity | None = grant[0]
        while level is not None:
            for implied in self._implied_on.get(level.ref, ()):
                if right in implied:
                    return True
            level = level.parent
        return False


class _Purpose(NamedTuple):
    """A grant, and the rights that it is needed for."""

    entity: Entity
    entitlement: str
    gives: frozenset[Pair]
    may_give: frozenset[Pair]
    """What it gives if the rules that are only inferred for a newer server hold."""
    rights: set[Pair]
    """The rights that it is needed for on its own entity."""
    rights_by_project: dict[Entity, set[Pair]]
    """Those that a grant on the server is needed for in one project."""

    def serve(self, entity: Entity, right: Pair) -> None:
        """Note that the grant is needed for a right on an entity.

        A grant may move from the server to a project, but not to an instance, which would lose it if made again.
        """
        project = entity.owner if self.entity.type == "server" else None
        if project and can_carry_grants(project):
            self.rights_by_project.setdefault(project, set()).add(right)
        else:
            self.rights.add(right)


class _GrantPurposes:
    """Records which needed rights each of a group's grants provides."""

    def __init__(self, model: Model, grants: Sequence[Granted]) -> None:
        self._model = model
        inferred = model.inferred_model or model
        self._purposes = [
            _Purpose(entity, name, model.implied(entity.type, name), inferred.implied(entity.type, name), set(), {})
            for entity, name in grants
        ]
        narrowest_first = sorted(self._purposes, key=lambda purpose: (len(purpose.gives), purpose.entitlement))
        self._on = grouped((purpose.entity.ref, purpose) for purpose in narrowest_first)
        self._inherited = {
            right for purpose in self._purposes for right in purpose.may_give if right[0] != purpose.entity.type
        }
        """The rights that the grants may give on entities below their own."""
        self._below = grouped(
            (level.ref, purpose) for purpose in narrowest_first for level in purpose.entity.lineage[1:]
        )

    def add(self, rights: Iterable[NeededRight]) -> None:
        """Attribute each needed right to its grants. A list also needs each grant below its entity that may give it."""
        for entity, right, is_list in rights:
            # Most of the members' work is done through their other groups.
            if entity.ref in self._on or right in self._inherited:
                for purpose in self._giving(entity, right):
                    purpose.serve(entity, right)
            for purpose in self._below.get(entity.ref, ()) if is_list else ():
                if right in purpose.may_give:
                    purpose.serve(purpose.entity, right)

    def _giving(self, entity: Entity, right: Pair) -> list[_Purpose]:
        """Return the narrowest grant that surely gives the right on the entity, or else every grant that may."""
        possible = []
        level: Entity | None = entity
        while level is not None:
            for purpose in self._on.get(level.ref, ()):
                if right in purpose.gives:
                    return [purpose]
                if right in purpose.may_give:
                    possible.append(purpose)
            level = level.parent
        return possible

    def replacements(self) -> list[list[Granted]]:
        """Return for each grant the narrowest that give all that it is needed for: itself, if nothing less will do."""
        return list(map(self._replacement, self._purposes))

    def _replacement(self, purpose: _Purpose) -> list[Granted]:
        """Return the narrowest grants that serve one grant's purpose."""
        model, entity = self._model, purpose.entity
        whole = [(entity, purpose.entitlement)]
        granted = (entity.type, purpose.entitlement)
        names = _least_entitlements(model, granted, entity.type, frozenset(purpose.rights))
        if names is None:
            return whole
        own = [(entity, name) for name in names]
        in_projects: list[Granted] = []
        for project in sorted(purpose.rights_by_project, key=lambda project: project.name):
            names = _least_entitlements(model, granted, "project", frozenset(purpose.rights_by_project[project]))
            if names is None:
                return whole
            held = Holdings(model, own)
            in_projects += [(project, name) for name in names if not held.give((project, name))]
        return own + in_projects


@lru_cache(maxsize=4096)
def _least_entitlements(model: Model, granted: Pair, type: str, rights: frozenset[Pair]) -> Sequence[str] | None:
    """Return the narrowest entitlements on a type that give the rights, and nothing that `granted` does not.

    Return None if there are none, or if they give every `can_` right that `granted` gives.
    """
    chosen = set()
    for right in rights:
        fitting = list(_fitting_entitlements(model, granted, type, right))
        if not fitting:
            return None
        chosen.add(min(fitting, key=lambda name: (len(model.implied(type, name)), name)))
    least = [name for name in chosen if (type, name) not in _implied_by_any(model, type, chosen - {name})]
    given = _implied_by_any(model, type, least)
    if least and all(right in given for right in model.implied(*granted) if right[1].startswith("can_")):
        return None
    return sorted(least)


def _fitting_entitlements(model: Model, granted: Pair, type: str, right: Pair) -> Iterator[str]:
    """Yield the entitlements on a type that give the right, and that `granted` gives."""
    for name in model.grantable(type):
        if right in model.implied(type, name) and (type, name) in model.implied(*granted):
            yield name


def _implied_by_any(model: Model, type: str, entitlements: Collection[str]) -> set[Pair]:
    """Return every right that one of these entitlements on a type gives."""
    return {right for name in entitlements for right in model.implied(type, name)}
