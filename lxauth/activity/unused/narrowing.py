"""The least of a group's grants that still gives all that its members rely on.

A group keeps a right even where another group gives it too, since LXD may not say which of them a person is in.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants, unviewable_entities, unviewable_projects
from lxauth.activity.unused.reliance import Reliance
from lxauth.model.model import Model, Pair
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped


def narrowed(
    context: Context, judged: Sequence[Granted], kept: Sequence[Granted], relied: Collection[Reliance]
) -> dict[Granted, list[Granted]]:
    """For each judged grant that could go or shrink, what is to replace it. The `kept` ones stay as they are."""
    model, server = context.model, context.state.server
    served = _Served(model, judged)
    for reliance in relied:
        served.add(reliance)
    left = [*kept, *(one for grant in judged for one in served.replacement(grant))]
    for entity in (*unviewable_projects(model, left), *unviewable_entities(server, model, left)):
        served.add(Reliance(entity, entity.type, "can_view"))
    replacements = {grant: served.replacement(grant) for grant in judged}
    staying = [*kept, *(grant for grant, parts in replacements.items() if parts == [grant])]
    return {
        grant: [part for part in parts if not any(_covers(model, one, part) for one in staying)]
        for grant, parts in replacements.items()
        if parts != [grant]
    }


class _Served:
    """What each grant is needed for."""

    def __init__(self, model: Model, grants: Sequence[Granted]) -> None:
        self._model = model
        self._grants = grants
        self._on = grouped((grant[0].ref, grant) for grant in grants)
        self._needs: dict[Granted, set[tuple[Entity, Pair]]] = {grant: set() for grant in grants}

    def add(self, reliance: Reliance) -> None:
        anchor, pair = reliance.anchor, (reliance.type, reliance.entitlement)
        above = [grant for level in anchor.lineage for grant in self._on.get(level.ref, ())]
        sure = [grant for grant in above if pair in _given(self._model, grant)]
        if sure:
            narrowest = min(sure, key=lambda one: (-len(one[0].lineage), len(_given(self._model, one)), one[1]))
            self._needs[narrowest].add((anchor, pair))
        else:
            for grant in self._giving(above, pair):
                self._needs[grant].add((anchor, pair))
        if reliance.is_list:
            for grant in self._giving((one for one in self._grants if anchor in one[0].lineage[1:]), pair):
                self._needs[grant].add((grant[0], pair))

    def _giving(self, grants: Iterable[Granted], pair: Pair) -> Iterator[Granted]:
        """Also by a rule that is only inferred."""
        model = self._model.generous or self._model
        return (grant for grant in grants if pair in _given(model, grant))

    def replacement(self, grant: Granted) -> list[Granted]:
        """Itself, if nothing less will do."""
        model, parts = self._model, set[Granted]()
        for anchor, pair in {(_level(grant[0], anchor), pair) for anchor, pair in self._needs[grant]}:
            offered = [(anchor, name) for name in model.grantable(anchor.type)]
            fitting = [one for one in offered if pair in _given(model, one) and _covers(model, grant, one)]
            if not fitting:
                return [grant]
            parts.add(min(fitting, key=lambda one: (len(_given(model, one)), one[1])))
        least = [one for one in parts if not any(other != one and _covers(model, other, one) for other in parts)]
        given = {pair for one in least if one[0] == grant[0] for pair in _given(model, one)}
        if all(pair in given for pair in _given(model, grant) if pair[1].startswith("can_")) and least:
            return [grant]
        return sorted(least, key=lambda one: (len(one[0].lineage), one[0].name, one[1]))


def _level(granted: Entity, anchor: Entity) -> Entity:
    """A grant on the server may move down to a project. None moves to an instance, which would lose it if remade."""
    project = anchor.owner
    return project if granted.type == "server" and project and can_carry_grants(project) else granted


def _given(model: Model, grant: Granted) -> frozenset[Pair]:
    return model.implied(grant[0].type, grant[1])


def _covers(model: Model, wider: Granted, other: Granted) -> bool:
    return wider[0] in other[0].lineage and (other[0].type, other[1]) in _given(model, wider)
