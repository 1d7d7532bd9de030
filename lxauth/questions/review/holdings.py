"""Puts one group's or certificate's rights in one place to the authorizer, a class of entities at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from lxauth.access.actor import Actor
from lxauth.access.batches import classes
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED
from lxauth.questions.review.answer import Holding
from lxauth.simulation.requirements import UNGRANTED
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.target import Target
from lxauth.state.types import CREATES, GRANTABLE, IN_PROJECT, TYPES

Relations = Mapping[Entity, frozenset[str]]
"""What a group or certificate holds directly."""
_IN_PROJECT = [type for type in TYPES if type in GRANTABLE and type in IN_PROJECT]
_ON_SERVER = [type for type in TYPES if type in GRANTABLE and type not in IN_PROJECT and type != "project"]
_NOTHING: frozenset[str] = frozenset()


class Assessor:
    def __init__(self, context: Context) -> None:
        self._state, self._model, self._verdict = context.state, context.model, context.authorizer.verdict
        self._classes: dict[tuple[str, str], list[Sequence[Entity]]] = {}
        self._class_of: dict[str, int] = {}
        self._implied: dict[tuple[str, frozenset[str]], dict[str, list[str]]] = {}

    def implied(self, type: str, relations: frozenset[str]) -> dict[str, list[str]]:
        """By type, all that they may give. Nothing else need be asked."""
        if (type, relations) not in self._implied:
            model = self._model.generous or self._model
            self._implied[type, relations] = grouped({pair for one in relations for pair in model.implied(type, one)})
        return self._implied[type, relations]

    def on_server(self, actor: Actor, held: Relations) -> Iterator[Holding]:
        for type in _ON_SERVER:
            yield from self._of_type(actor, held, type, SERVER)

    def in_project(self, actor: Actor, held: Relations, project: Entity) -> Iterator[Holding]:
        names = self._candidates(held, "project", SERVER, project)
        yield from self._judged(actor, [project], Target(project), names)
        for type in _IN_PROJECT:
            yield from self._of_type(actor, held, type, project)

    def borrowed(self, actor: Actor, held: Relations, default: Entity, through: Entity) -> Iterator[Holding]:
        """What is reached in `default`, or made there, by naming a project that borrows from it."""
        for type in (type for type in _IN_PROJECT if TYPES[type].flag):
            yield from self._of_type(actor, held, type, default, through)
        for name in sorted(self._candidates(held, "project", through) & CREATES.keys()):
            borrows = self._state.borrows(through.name, CREATES[name])
            if borrows is not False and (verdict := self._verdict(actor, Target(through), name)) is not DENIED:
                yield Holding(CREATES[name], (), (name,), bool(borrows and verdict), through=through.name)

    def _candidates(self, held: Relations, type: str, *levels: Entity | None) -> set[str]:
        found = (self.implied(one.type, held[one]).get(type, ()) for one in levels if one and one in held)
        return {name for names in found for name in names}

    def _of_type(
        self, actor: Actor, held: Relations, type: str, place: Entity, through: Entity | None = None
    ) -> Iterator[Holding]:
        wide = self._candidates(held, type, SERVER, place, through)
        own = [one for one in held if one.type == type and one.project == place.name]
        if not wide and not own:
            return
        known = self._classes_of(type, place.name)
        alike = grouped(((self._class_of.get(one.ref, one.ref), one.volume_type, held[one]), one) for one in own)
        parts: list[Sequence[Entity]] = list(alike.values())
        if wide:
            special = {one.ref for one in own}
            parts += filter(None, ([x for x in part if x.ref not in special] if own else part for part in known))
        for part in parts:
            borrows = self._state.borrows(through.name, type, part[0].volume_type or "custom") if through else True
            if borrows is not False:
                names = wide | self._candidates(held, type, part[0])
                yield from self._judged(actor, part, Target(part[0], through), names, is_sure=bool(borrows))
        is_unseen = type in self._state.gaps
        is_expected = is_unseen or (type == "instance" and not known)
        if wide and is_expected and not through and not (place.name and self._state.borrows(place.name, type)):
            stand_in = Entity(type, f"{type}:{UNGRANTED}", "any", ("any",) * 3, place, place.name)
            yield from self._judged(actor, (), Target(stand_in, in_list=True), wide, is_sure=not is_unseen)

    def _classes_of(self, type: str, project: str) -> list[Sequence[Entity]]:
        if (type, project) not in self._classes:
            found = list(classes(self._state.inventory[type].by_project.get(project, ()), ()))
            self._classes[type, project] = found
            self._class_of |= {one.ref: number for number, part in enumerate(found) for one in part}
        return self._classes[type, project]

    def _judged(
        self, actor: Actor, entities: Sequence[Entity], target: Target, names: Iterable[str], is_sure: bool = True
    ) -> Iterator[Holding]:
        type, model = target.entity.type, self._model
        verdicts = {name: self._verdict(actor, target, name) for name in sorted(names) if name in model.types[type]}
        sure = [name for name, verdict in verdicts.items() if verdict is ALLOWED and is_sure]
        # One new entitlement must not make every review incomplete. A note names those.
        unsure = [
            x for x, v in verdicts.items() if v is not DENIED and x not in sure and (type, x) not in model.guessed
        ]
        through = target.through.name if target.through else None
        for found in filter(None, (sure, unsure)):
            yield Holding(type, entities, tuple(found), found is sure, through=through)
