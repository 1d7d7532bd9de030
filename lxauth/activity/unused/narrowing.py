"""Finds the least of a group's grants that still gives all that its members need.

A group keeps a right even where another group gives it too, since LXD may not say which of them a person is in.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, unviewable_entities, unviewable_projects
from lxauth.activity.unused.needed_rights import NeededRight
from lxauth.model.model import Model, Pair
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped


def narrow_grants(
    context: Context, judged: Sequence[Granted], kept: Sequence[Granted], needed: Collection[NeededRight]
) -> dict[Granted, list[Granted]]:
    """Return, for each judged grant that could go or shrink, the grants to replace it. An empty list means it can go.

    The `kept` grants stay as they are.
    """
    model = context.model
    purposes = _GrantPurposes(model, judged)
    for right in needed:
        purposes.add(right)
    # A grant that remains is of no use without the view of its entity and of its project.
    remaining = list(kept)
    for grant in judged:
        remaining += purposes.replacement(grant)
    for entity in (
        *unviewable_projects(model, remaining),
        *unviewable_entities(context.state.server, model, remaining),
    ):
        purposes.add(NeededRight(entity, entity.type, "can_view"))

    unchanged = list(kept)
    replacements: dict[Granted, list[Granted]] = {}
    for grant in judged:
        replacement = purposes.replacement(grant)
        if replacement == [grant]:
            unchanged.append(grant)
        else:
            replacements[grant] = replacement
    for grant, replacement in replacements.items():
        replacements[grant] = [narrower for narrower in replacement if not _any_covers(model, unchanged, narrower)]
    return replacements


class _GrantPurposes:
    """Records which needed rights each of a group's grants provides."""

    def __init__(self, model: Model, grants: Sequence[Granted]) -> None:
        self._model = model
        self._grants = grants
        self._grants_on = grouped((entity.ref, (entity, entitlement)) for entity, entitlement in grants)
        self._purposes: dict[Granted, set[tuple[Entity, Pair]]] = {grant: set() for grant in grants}

    def add(self, needed: NeededRight) -> None:
        """Attribute a needed right to the narrowest grant that surely gives it, or else to every grant that may.

        A list is also attributed to each grant below its entity that may give the right.
        """
        model, right = self._model, (needed.type, needed.entitlement)
        above = [grant for ancestor in needed.entity.lineage for grant in self._grants_on.get(ancestor.ref, ())]
        sure = [grant for grant in above if right in _implied(model, grant)]
        if sure:
            narrowest = min(sure, key=lambda grant: _breadth(model, grant))
            self._purposes[narrowest].add((needed.entity, right))
        else:
            for grant in self._possibly_giving(above, right):
                self._purposes[grant].add((needed.entity, right))
        if needed.is_list:
            below = [grant for grant in self._grants if needed.entity in grant[0].lineage[1:]]
            for entity, entitlement in self._possibly_giving(below, right):
                self._purposes[entity, entitlement].add((entity, right))

    def _possibly_giving(self, grants: Iterable[Granted], right: Pair) -> list[Granted]:
        """Return the grants that give the right, counting the rules that are only inferred for a newer server."""
        model = self._model.inferred_model or self._model
        return [grant for grant in grants if right in _implied(model, grant)]

    def replacement(self, grant: Granted) -> list[Granted]:
        """Return the narrowest grants that give all that this grant is needed for: itself, if nothing less will do."""
        model, granted_on = self._model, grant[0]
        needs = {(_where_to_grant(granted_on, entity), right) for entity, right in self._purposes[grant]}
        chosen: set[Granted] = set()
        for entity, right in needs:
            offers = [(entity, entitlement) for entitlement in model.grantable(entity.type)]
            fitting = [offer for offer in offers if right in _implied(model, offer) and _covers(model, grant, offer)]
            if not fitting:
                return [grant]
            chosen.add(min(fitting, key=lambda offer: _breadth(model, offer)))
        least = [narrower for narrower in chosen if not _any_covers(model, chosen - {narrower}, narrower)]
        if least and _gives_as_much(model, least, grant):
            return [grant]
        return sorted(least, key=lambda narrower: (len(narrower[0].lineage), narrower[0].name, narrower[1]))


def _where_to_grant(granted_on: Entity, needed_on: Entity) -> Entity:
    """Return the entity for a narrower grant: the needed entity's project in place of the server, else as before.

    No grant moves down to an instance, which would lose it if it were made again.
    """
    project = needed_on.owner
    if granted_on.type == "server" and project and can_carry_grants(project):
        return project
    return granted_on


def _implied(model: Model, grant: Granted) -> frozenset[Pair]:
    """Return every right that a grant gives, as pairs of a type and an entitlement."""
    entity, entitlement = grant
    return model.implied(entity.type, entitlement)


def _breadth(model: Model, grant: Granted) -> tuple[int, int, str]:
    """Return a sort key that puts the narrowest grant first: on the lowest entity, and then with the fewest rights."""
    entity, entitlement = grant
    return -len(entity.lineage), len(model.implied(entity.type, entitlement)), entitlement


def _covers(model: Model, wider: Granted, grant: Granted) -> bool:
    """Return whether holding the wider grant already gives the other grant."""
    entity, entitlement = grant
    return wider[0] in entity.lineage and (entity.type, entitlement) in _implied(model, wider)


def _any_covers(model: Model, held: Iterable[Granted], grant: Granted) -> bool:
    """Return whether any of the held grants already gives this grant."""
    return any(_covers(model, wider, grant) for wider in held)


def _gives_as_much(model: Model, replacement: Iterable[Granted], grant: Granted) -> bool:
    """Return whether the replacement's grants on the grant's own entity give every `can_` right that it gives."""
    rights: set[Pair] = set()
    for narrower in replacement:
        if narrower[0] == grant[0]:
            rights |= _implied(model, narrower)
    return all(right in rights for right in _implied(model, grant) if right[1].startswith("can_"))
