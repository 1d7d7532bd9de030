"""Chains the steps of the table into the best path from one subject to each thing that it can get."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from msgspec import Struct

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.paths import steps
from lxauth.access.paths.estate import DATA_TYPES, Estate
from lxauth.access.paths.rights import Rights
from lxauth.access.paths.step import STEPS, Gets, Step, Way
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.simulation.requirements import Obstacle, Requirement
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import OIDC, Identity

_COUNT_LIMITS = ("limits.instances", "limits.containers", "limits.virtual-machines")
_UNSURE_RIGHT = "lxauth cannot be sure that {right} on {entity} is held, or is not needed"
_BY_WAY_OF_SERVER = {
    Gets.ADMINISTRATOR: ("as an administrator", "An administrator can get into {it}"),
    Gets.HOST: ("as root on the host", "Root on the host can use LXD's socket, and so get into {it}"),
}
"""For each way to hold the server: the means of a path that goes on from there, and the sentence of its last step."""


class Taken(Struct, frozen=True):
    """One step as a path takes it."""

    rule: str
    text: str
    """The sentence of its `Way`, still with `{it}`, `{other}` and `{detail}`."""
    entity: Entity
    other: Entity | None = None
    detail: str = ""
    rights: tuple[Requirement, ...] = ()
    """The entitlements that it uses."""
    doubts: tuple[str, ...] = ()
    opened_by: Entity | None = None


class Chain(Struct, frozen=True):
    """The steps by which one subject gets one thing."""

    gets: Gets
    steps: tuple[Taken, ...]
    means: str
    is_outright: bool = False
    """Whether it is no more than the use of a right for what that is meant for."""
    is_by_server: bool = False
    """Whether it leads into a project by way of the host, or of becoming an administrator."""

    @property
    def is_certain(self) -> bool:
        """Whether no step depends on something that lxauth cannot see."""
        return not any(taken.doubts for taken in self.steps)

    @property
    def rank(self) -> tuple[bool, bool, int]:
        """A sort key by which the best chain comes first: a certain one, then an outright one, then the shortest."""
        return not self.is_certain, not self.is_outright, len(self.steps)


def best_of(chains: Iterable[Chain | None]) -> Chain | None:
    """Return the best of the chains, or None if there is none. It stops at one that nothing could better."""
    best = None
    for found in filter(None, chains):
        if best is None or found.rank < best.rank:
            best = found
        if best.is_certain and len(best.steps) == 1:
            break
    return best


def crowds(context: Context) -> Iterator[tuple[Actor, list[str]]]:
    """Yield everybody once: an actor, with its label and those of all the people who are in just the same groups."""
    state = context.state

    def likeness(identity: Identity) -> object:
        """Return a key that only people with the same paths share. Other logins differ in their credentials."""
        if identity.kind != OIDC or identity.entity.ref == state.caller.ref:
            return identity.entity.ref
        return identity.groups, identity.idp_groups, identity.mapped_groups, identity.open_idp_groups

    for crowd in grouped((likeness(identity), identity) for identity in state.identities.values()).values():
        yield context.actor_of(context.subjects.of(crowd[0])), list(map(state.label, crowd))
    for idp_group in state.idp_groups.values():
        actor = context.actor_of(context.subjects.of(idp_group))
        yield actor, [actor.subject.label]


class Search:
    """Finds one subject's paths, and remembers what it has found."""

    def __init__(self, rights: Rights) -> None:
        self.rights = rights
        self._best: dict[tuple[Gets, Entity], Chain | None] = {}

    @classmethod
    def of(cls, estate: Estate, actor: Actor) -> Search:
        """Return the search for an actor's paths in an estate."""
        return cls(Rights(estate, actor))

    # To the server.

    @cached_property
    def is_administrator(self) -> bool:
        """Whether the subject is an administrator already."""
        return any(self.chains_by(steps.administrator, SERVER))

    @cached_property
    def granting_right(self) -> Requirement | None:
        """A right with which the subject can hand out any other, if it holds one."""
        found = best_of(chain for row in steps.GRANTING_STEPS for chain in self.chains_by(row, SERVER))
        return found.steps[0].rights[0] if found else None

    @cached_property
    def to_server(self) -> Chain | None:
        """The best path to becoming an administrator, or to root on the host. Either gives the other."""
        return best_of(self.best(gets, SERVER) for gets in (Gets.ADMINISTRATOR, Gets.HOST))

    def has_path_to_server(self) -> bool:
        """Return whether `to_server` would find a path. This stops at the first, so it is quicker."""
        rows = (*STEPS[Gets.ADMINISTRATOR, "server"], *STEPS[Gets.HOST, "server"])
        return any(any(self.chains_by(row, SERVER)) for row in rows)

    def by_way_of_server(self, entity: Entity) -> Chain | None:
        """Return the path to the server with a last step into a project, an instance or a volume, if there is one."""
        if self.to_server is None:
            return None
        means, text = _BY_WAY_OF_SERVER[self.to_server.gets]
        gets = Gets.READ if entity.type == "storage_volume" else Gets.ENTER
        return Chain(gets, (*self.to_server.steps, Taken("everything", text, entity)), means, is_by_server=True)

    # Into an instance or a volume.

    def into(self, entity: Entity, by_server: bool = True) -> list[Chain]:
        """Return the best path inside an instance, and the best to its or a volume's data if that adds anything.

        Without `by_server`, paths by way of the server are left out.
        """
        detour = self.by_way_of_server(entity) if by_server else None
        if entity.type == "storage_volume":
            return list(filter(None, [best_of([self.best(Gets.READ, entity), detour])]))
        entering = best_of([self.best(Gets.ENTER, entity), detour])
        if entering and entering.is_certain:
            return [entering]
        reading = self.best(Gets.READ, entity)
        if entering and reading and not reading.is_certain:
            return [entering]
        return list(filter(None, (reading, entering)))

    @cached_property
    def projects_in_reach(self) -> list[str]:
        """The sorted names of the only projects that can have a path into them, other than by way of the server."""
        return sorted(steps.projects_in_reach(self.rights))

    def classes(self, project: str) -> Iterator[Sequence[Entity]]:
        """Split a project's instances and volumes into classes whose members all have the same paths."""
        held = self.rights.held
        for entities in self.rights.estate.classes(project):
            ungranted = [entity for entity in entities if entity.ref not in held]
            if len(ungranted) < len(entities):
                yield from ([entity] for entity in entities if entity.ref in held)
            if ungranted:
                yield ungranted

    def outcome_classes(self, project: str) -> Iterator[Sequence[Entity]]:
        """Return `classes`, but join those instances in which the same rights give a shell, though by other grants."""
        held = self.rights.held
        for entities in self.rights.estate.classes(project):
            for relations, alike in grouped((held.get(entity.ref), entity) for entity in entities).items():
                if relations is None or self.rights.may_hold(alike[0], "can_exec"):
                    yield alike
                else:
                    yield from ([entity] for entity in alike)

    @cached_property
    def projects_with_data_in_reach(self) -> frozenset[str]:
        """The names of the only projects for which `classes_used_by` yields anything."""
        borrowers = self.rights.estate.borrowed_volumes if "default" in self.projects_in_reach else ()
        return frozenset((*self.projects_in_reach, *borrowers))

    def classes_used_by(self, project: str, by_outcome: bool = True) -> Iterator[Sequence[Entity]]:
        """Yield the classes of a project's data that a path may lead to, with the borrowed volumes that it uses.

        Its own are the `outcome_classes`, or without `by_outcome` the `classes`.
        """
        if project in self.projects_in_reach:
            yield from self.outcome_classes(project) if by_outcome else self.classes(project)
        if "default" in self.projects_in_reach:
            yield from ([volume] for volume in self.rights.estate.borrowed_volumes.get(project, ()))

    def direct_paths(self, project: str) -> Iterator[tuple[Entity, Chain]]:
        """Yield the paths into one member of each class of a project, other than by way of the server."""
        if project in self.projects_in_reach:
            for first, *_ in self.classes(project):
                yield from ((first, found) for found in self.into(first, by_server=False))

    # What is held outright.

    def is_outright_on(self, entity: Entity) -> bool:
        """Return whether the subject holds a right that is meant for getting inside the entity, or at its data."""
        rows = (row for gets in (Gets.ENTER, Gets.READ) for row in STEPS.get((gets, entity.type), ()))
        return any(any(self.chains_by(row, entity)) for row in rows if row.is_outright)

    def is_outright_in(self, project: str) -> bool:
        """Return whether `is_outright_on` holds for anything in the project, or would for a new instance."""
        rights = self.rights
        for type in DATA_TYPES:
            rows = (row for gets in (Gets.ENTER, Gets.READ) for row in STEPS.get((gets, type), ()) if row.is_outright)
            for row in rows:
                if row.gives is Gets.ENTER and rights.is_project_wide(type, row.right, project):
                    entities: Sequence[Entity] = [rights.estate.new(type, project)]
                else:
                    entities = rights.entities_with(type, row.right, project)
                if any(any(self.chains_by(row, entity)) for entity in entities):
                    return True
        return False

    # The search itself: from a goal back to the rights that lead there.

    def best(self, gets: Gets, entity: Entity) -> Chain | None:
        """Return the best chain that gets this on the entity, or None if there is none."""
        if (gets, entity) not in self._best:
            self._best[gets, entity] = best_of(self.chains(gets, entity))
        return self._best[gets, entity]

    def chains(self, gets: Gets, entity: Entity) -> Iterator[Chain]:
        """Yield a chain for each step that gives this on the entity, and that the subject can take."""
        for row in STEPS.get((gets, entity.type), ()):
            if found := best_of(self.chains_by(row, entity)):
                yield found

    def chains_by(self, row: Step, entity: Entity) -> Iterator[Chain]:
        """Yield a chain for each way in which the subject can take this step on the entity.

        It ends with the first that is certain, since the other ways of one step are seldom shorter, and can be many.
        """
        if row.right and not self.rights.may_hold(entity, row.right):
            return
        for way in row.ways(self.rights, entity):
            if found := self.chain_of(row, entity, way):
                yield found
                if found.is_certain:
                    return

    def chain_of(self, row: Step, entity: Entity, way: Way) -> Chain | None:
        """Return the chain for one way to take a step, with what must come before and after. None if any part fails."""
        before = self.best(*way.first) if way.first else None
        after = self.best(*way.then) if way.then else None
        if (way.first and not before) or (way.then and not after):
            return None
        taken = self._take(row, entity, way)
        if taken is None:
            return None
        all_steps = [*(before.steps if before else ()), *taken, *(after.steps if after else ())]
        said_once = tuple(dict.fromkeys(link for link in all_steps if link.text))
        return Chain(row.gives, said_once, row.means, row.is_outright and len(said_once) == 1)

    def _take(self, row: Step, entity: Entity, way: Way) -> list[Taken] | None:
        """Judge a way's rights and request. Return its step, after any that lift a setting, or None if it fails."""
        needs = list(way.rights)
        obstacles: Sequence[Obstacle] = ()
        if row.right and not way.first:
            needs.insert(0, self.rights.requirement(entity, row.right))
        if way.request:
            required = self.rights.estate.required(way.request)
            needs += required.requirements
            obstacles = required.obstacles

        doubts = [way.doubt] if way.doubt else []
        for need in needs:
            verdict = self.rights.verdict(need)
            if verdict is DENIED:
                return None
            if verdict is UNKNOWN:
                doubts.append(_UNSURE_RIGHT.format(right=need.entitlement, entity=need.target.entity.type))

        clearing: list[Taken] = []
        for obstacle in obstacles:
            verdict = self.rights.verdict(obstacle)
            if verdict is ALLOWED or (way.sets_config and obstacle.is_about_details):
                continue
            if lifting := self._lifting(obstacle):
                clearing.append(lifting)
            elif verdict is UNKNOWN or self._may_get_round(obstacle, way):
                doubts.append(obstacle.text)
            else:
                return None
        used = tuple(need for need in needs if not need.is_project_view)
        return [*clearing, Taken(row.rule, way.text, entity, way.other, way.detail, used, tuple(doubts), way.opened_by)]

    def _lifting(self, obstacle: Obstacle) -> Taken | None:
        """Return the step by which the subject changes the project's setting that is in its way, if it can."""
        project = self.rights.estate.projects.get(obstacle.setting.project) if obstacle.setting else None
        if project is None or obstacle.setting is None:
            return None
        need = self.rights.requirement(project, "can_edit")
        if self.rights.verdict(need) is not ALLOWED:
            return None
        text = "They can change the settings of {it}, and so lift {detail}"
        return Taken("lift-setting", text, project, detail=obstacle.setting.key, rights=(need,))

    def _may_get_round(self, obstacle: Obstacle, way: Way) -> bool:
        """Return whether the subject may avoid a refusal by other details in the request, or by making room first."""
        if obstacle.is_breach:
            return True
        if obstacle.setting is None:
            return False
        key, project = obstacle.setting.key, obstacle.setting.project
        if key in _COUNT_LIMITS:
            return bool(self.rights.entities_with("instance", "can_delete", project))
        return key.startswith("limits.") or way.sets_config
