"""What one subject holds, arranged so that a step can find where it applies without a look at every entity."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property

from lxauth.access.actions import judge_obstacle, judge_requirement
from lxauth.access.actor import Actor
from lxauth.access.batches import borrowed_targets
from lxauth.access.paths.estate import Estate
from lxauth.access.verdict import DENIED, Verdict
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.model.model import Model
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, TYPES
from lxauth.text.notes import NO_NOTE


def gives(model: Model, held: Held, on: Entity, type: str, entitlement: str) -> bool:
    """Return whether the held relations give the entitlement on this entity, or on all of that type below it."""
    if entitlement not in model.types.get(type, ()):
        return False
    sources = model.sources(type, entitlement)
    level: Entity | None = on
    while level is not None:
        if level.ref in held and not held[level.ref].isdisjoint(sources.get(level.type, ())):
            return True
        level = level.parent
    return False


class Rights:
    """The rights that a subject is known to hold, as if it could log in.

    The methods that list projects and entities are quick, and may list too many. `verdict` has the last word.
    """

    def __init__(self, estate: Estate, actor: Actor) -> None:
        self.estate = estate
        self.actor = actor._replace(
            possible=None, unseen_grants="", login_refusal=NO_NOTE, login_doubt="", admin_by_ca=DENIED
        )
        self.admin_by_ca = actor.admin_by_ca
        self.held: Held = estate.context.embedded.held(actor.principal) if actor.principal else {}
        # What is only inferred to be granted must reach `verdict`, which calls it unknown.
        self._model = estate.context.model.inferred_model or estate.context.model
        self._projects: dict[tuple[str, str], list[str]] = {}
        self._granted: dict[tuple[str, str], dict[str, list[Entity]]] = {}

    def reduced(self, estate: Estate, held: Held) -> Rights:
        """Return the subject's rights in a changed estate, and with only these relations. The lists are shared."""
        rights = copy(self)
        rights.estate = estate
        rights.held = held
        return rights

    # Verdicts.

    def requirement(self, entity: Entity, entitlement: str) -> Requirement:
        """Return the requirement of an entitlement on an entity, as the subject would have to name it."""
        return Requirement(self.target(entity), entitlement)

    def target(self, entity: Entity) -> Target:
        """Return the entity as the subject names it. A certificate names what it borrows through its own project."""
        if self.actor.power is not RightsSource.PROJECTS or (entity.parent and entity.parent.ref in self.held):
            return Target(entity)
        targets = borrowed_targets(self.estate.context, self.actor, entity)
        return next(
            (target for target in targets if target.through and target.through.ref in self.held), Target(entity)
        )

    def verdict(self, need: Requirement | Obstacle) -> Verdict:
        """Return whether the subject meets a requirement, or gets past an obstacle."""
        if isinstance(need, Obstacle):
            return judge_obstacle(self.estate.context, self.actor, need, self._holds)
        return judge_requirement(self.estate.context, self.actor, need, self._holds)

    def _holds(self, _: Principal, relation: str, entity: Entity) -> bool:
        """Answer a tuple check from the held relations, in place of an engine."""
        return gives(self.estate.context.model, self.held, entity, entity.type, relation)

    def may_hold(self, entity: Entity, entitlement: str) -> bool:
        """Return whether a grant gives the entitlement on the entity. It is a quick test ahead of `verdict`."""
        if self.actor.power is RightsSource.PROJECTS:
            return gives(self._model, self.held, self.target(entity).through or entity, entity.type, entitlement)
        return gives(self._model, self.held, entity, entity.type, entitlement)

    # Where the subject holds a right.

    def projects_with(self, type: str, entitlement: str) -> list[str]:
        """Return the sorted names of the projects that store an entity with this right, or would store a new one."""
        if (type, entitlement) not in self._projects:
            self._projects[type, entitlement] = self._find_projects(type, entitlement)
        return self._projects[type, entitlement]

    def _find_projects(self, type: str, entitlement: str) -> list[str]:
        """Work out `projects_with`, from the tuples on the server, on projects and on single entities."""
        if gives(self._model, self.held, SERVER, type, entitlement):
            return list(self.estate.projects)
        names = {project.name for project in self._granting("project", type, entitlement)}
        if self.actor.power is RightsSource.PROJECTS and TYPES[type].flag:
            names |= {self.estate.state.home_of(name, type) for name in names}
        if type != "project":
            names |= self._granted_by_project(type, entitlement).keys()
        return sorted(names & self.estate.projects.keys())

    def entities_with(self, type: str, entitlement: str, project: str) -> Sequence[Entity]:
        """Return the project's entities of a type on which the subject holds the entitlement."""
        if self.is_project_wide(type, entitlement, project):
            return self.estate.entities(type, project)
        return self._granted_by_project(type, entitlement).get(project, ())

    def is_project_wide(self, type: str, entitlement: str, project: str) -> bool:
        """Return whether the subject holds the entitlement on all that the project stores of a type, now and later."""
        if project not in self.estate.projects:
            return False
        if self.actor.power is RightsSource.PROJECTS:
            return project in self.projects_with(type, entitlement)
        return gives(self._model, self.held, self.estate.projects[project], type, entitlement)

    def granted(self, type: str, entitlement: str) -> Iterator[Entity]:
        """Return the entities of a type on which a tuple of their own gives the entitlement."""
        return self._granting(type, type, entitlement)

    def _granted_by_project(self, type: str, entitlement: str) -> dict[str, list[Entity]]:
        """Return the entities of `granted`, by the name of their project. Of volumes, those are the custom ones."""
        if (type, entitlement) not in self._granted:
            entities = (entity for entity in self.granted(type, entitlement) if entity.volume_type in ("", "custom"))
            self._granted[type, entitlement] = grouped((entity.project, entity) for entity in entities)
        return self._granted[type, entitlement]

    def _granting(self, granted_type: str, type: str, entitlement: str) -> Iterator[Entity]:
        """Yield the entities of `granted_type` whose tuples give the entitlement on `type`: their own, or one below."""
        if granted_type not in self._refs or entitlement not in self._model.types.get(type, ()):
            return
        sources = self._model.sources(type, entitlement).get(granted_type, frozenset())
        for relations, refs in self._refs[granted_type].items():
            if not relations.isdisjoint(sources):
                yield from self._entities(refs)

    @cached_property
    def acts_in(self) -> set[str]:
        """The names of the projects in which the subject may do more than look."""
        projects: set[str] = set()
        for type, refs_by_relations in self._refs.items():
            for relations, refs in refs_by_relations.items():
                if not any(self._model.acts_in_projects(type, relation) for relation in relations):
                    continue
                if type == "server":
                    return set(self.estate.projects)
                projects.update(
                    entity.project if type in IN_PROJECT else entity.name for entity in self._entities(refs)
                )
        return projects

    @cached_property
    def _refs(self) -> dict[str, dict[frozenset[str], list[str]]]:
        """The refs of the subject's tuples, by their type and then by the relations that are held on them."""
        refs: dict[str, dict[frozenset[str], list[str]]] = {}
        for ref, relations in self.held.items():
            refs.setdefault(type_of(ref), {}).setdefault(relations, []).append(ref)
        return refs

    def _entities(self, refs: Iterable[str]) -> Iterator[Entity]:
        """Return the entities with these refs, without those that are gone."""
        return filter(None, map(self.estate.state.inventory.get, refs))
