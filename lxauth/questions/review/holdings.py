"""Finds what one group or certificate allows in one project or on the server, a class of entities at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from lxauth.access.actor import Actor
from lxauth.access.batches import equivalence_classes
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


class HoldingFinder:
    """Asks the authorizer about each entitlement that some held relations may give, and returns holdings."""

    def __init__(self, context: Context) -> None:
        self._state = context.state
        self._model = context.model
        self._verdict = context.authorizer.verdict
        self._classes: dict[tuple[str, str], list[Sequence[Entity]]] = {}
        self._class_number: dict[str, int] = {}
        """By an entity's ref, the position of its class among those of its type and project."""
        self._implied: dict[tuple[str, frozenset[str]], dict[str, list[str]]] = {}

    def implied(self, type: str, relations: frozenset[str]) -> dict[str, list[str]]:
        """Return, by type, every entitlement that these relations on an entity of this type may give."""
        if (type, relations) not in self._implied:
            model = self._model.inferred_model or self._model
            rights = {right for relation in relations for right in model.implied(type, relation)}
            self._implied[type, relations] = grouped(rights)
        return self._implied[type, relations]

    def on_server(self, actor: Actor, held: Relations) -> Iterator[Holding]:
        """Yield what the actor holds on the server, and on the entities that belong to no project."""
        for type in _ON_SERVER:
            yield from self._of_type(actor, held, type, SERVER)

    def in_project(self, actor: Actor, held: Relations, project: Entity) -> Iterator[Holding]:
        """Yield what the actor holds on the project, and on the entities in it."""
        entitlements = self._candidates(held, "project", SERVER, project)
        yield from self._judge(actor, [project], Target(project), entitlements)
        for type in _IN_PROJECT:
            yield from self._of_type(actor, held, type, project)

    def borrowed(self, actor: Actor, held: Relations, default: Entity, through: Entity) -> Iterator[Holding]:
        """Yield what the actor reaches in `default`, or creates there, by naming a project that borrows from it."""
        for type in _IN_PROJECT:
            if TYPES[type].flag:
                yield from self._of_type(actor, held, type, default, through)
        for entitlement in sorted(self._candidates(held, "project", through) & CREATES.keys()):
            created_type = CREATES[entitlement]
            borrows = self._state.borrows(through.name, created_type)  # None if the settings are unseen.
            if borrows is False:
                continue
            verdict = self._verdict(actor, Target(through), entitlement)
            if verdict is not DENIED:
                is_sure = bool(borrows) and verdict is ALLOWED
                yield Holding(created_type, (), (entitlement,), is_sure, through=through.name)

    def _candidates(self, held: Relations, type: str, *levels: Entity | None) -> set[str]:
        """Return the entitlements on this type that the relations held on any of these entities may give."""
        entitlements: set[str] = set()
        for level in levels:
            if level and level in held:
                entitlements.update(self.implied(level.type, held[level]).get(type, ()))
        return entitlements

    def _of_type(
        self, actor: Actor, held: Relations, type: str, place: Entity, through: Entity | None = None
    ) -> Iterator[Holding]:
        """Yield what the actor holds on the entities of one type in a project, or on the server."""
        inherited = self._candidates(held, type, SERVER, place, through)
        granted_on = [entity for entity in held if entity.type == type and entity.project == place.name]
        if not inherited and not granted_on:
            return
        stored_classes = self._classes_of(type, place.name)
        by_grants = grouped(
            ((self._class_number.get(entity.ref, entity.ref), entity.volume_type, held[entity]), entity)
            for entity in granted_on
        )
        classes: list[Sequence[Entity]] = list(by_grants.values())
        if inherited:
            granted_refs = {entity.ref for entity in granted_on}
            for alike in stored_classes:
                remaining = [entity for entity in alike if entity.ref not in granted_refs] if granted_on else alike
                if remaining:
                    classes.append(remaining)
        for alike in classes:
            first = alike[0]
            borrows = self._state.borrows(through.name, type, first.volume_type or "custom") if through else True
            if borrows is not False:
                entitlements = inherited | self._candidates(held, type, first)
                yield from self._judge(actor, alike, Target(first, through), entitlements, is_sure=bool(borrows))

        # An inherited right also counts for entities that lxauth cannot see, and for an empty project's first instance.
        is_unseen = type in self._state.gaps
        has_no_instances = type == "instance" and not stored_classes
        if not inherited or through or not (is_unseen or has_no_instances):
            return
        if place.name and self._state.borrows(place.name, type):
            return
        placeholder = Entity(type, f"{type}:{UNGRANTED}", "any", ("any",) * 3, place, place.name)
        yield from self._judge(actor, (), Target(placeholder, in_list=True), inherited, is_sure=not is_unseen)

    def _classes_of(self, type: str, project: str) -> list[Sequence[Entity]]:
        """Return the project's entities of this type, in classes that get the same verdicts from inherited rights."""
        if (type, project) not in self._classes:
            classes = list(equivalence_classes(self._state.inventory[type].by_project.get(project, ()), ()))
            self._classes[type, project] = classes
            self._class_number |= {entity.ref: number for number, alike in enumerate(classes) for entity in alike}
        return self._classes[type, project]

    def _judge(
        self,
        actor: Actor,
        entities: Sequence[Entity],
        target: Target,
        entitlements: Iterable[str],
        is_sure: bool = True,
    ) -> Iterator[Holding]:
        """Judge the target for a class of entities, and yield one holding for what is sure and one for what is not.

        Without `is_sure`, even what is allowed counts as unsure.
        """
        type = target.entity.type
        sure, unsure = [], []
        for entitlement in sorted(entitlements):
            if entitlement not in self._model.types[type]:
                continue
            verdict = self._verdict(actor, target, entitlement)
            if verdict is ALLOWED and is_sure:
                sure.append(entitlement)
            # One new entitlement must not make every review incomplete. A note names those.
            elif verdict is not DENIED and (type, entitlement) not in self._model.guessed:
                unsure.append(entitlement)
        through = target.through.name if target.through else None
        if sure:
            yield Holding(type, entities, tuple(sure), is_sure=True, through=through)
        if unsure:
            yield Holding(type, entities, tuple(unsure), is_sure=False, through=through)
