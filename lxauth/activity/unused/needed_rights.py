"""Works out which rights a recorded use needs today. Where that is in doubt, it takes more to be needed."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from typing import NamedTuple

from lxauth.activity.recording.rows import OPEN_TO_ALL
from lxauth.activity.recording.tracking import MatchedRecording
from lxauth.model.model import Model, Pair
from lxauth.simulation.api.steps.waiting import may_need_server_operations
from lxauth.simulation.requirements import UNGRANTED
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import IN_PROJECT, NESTED, TYPES, VOLUMES

Use = tuple[str, str, str, str]
"""What a `UseCount` says was used: its entitlement, type, URL and project."""


class NeededRight(NamedTuple):
    """A right that recorded work needs: on an entity, or on all of the right's type that are or will be below it."""

    entity: Entity
    right: Pair
    is_list: bool = False
    """Whether the work was a list, which also needs each grant below the entity that gives this right."""

    @property
    def target(self) -> Target:
        """What `check` would be asked about: the entity, or one below it that has no grants of its own."""
        return Target(_at_or_below(self.entity, self.right[0]))

    def can_be_given_on(self, entity: Entity) -> bool:
        """Return whether the entity is of the right's type, or of a type that holds such entities."""
        type = self.right[0]
        while type not in (entity.type, "server"):
            type = TYPES[type].parent
        return type == entity.type


def _at_or_below(entity: Entity, type: str) -> Entity:
    """Return the entity if it is of the type, and otherwise a wildcard of that type below it."""
    if type in (entity.type, "server"):
        return entity
    parent = _at_or_below(entity, TYPES[type].parent)
    key = ("any",) * TYPES[type].path.count("{}")
    project = parent.owner.name if parent.owner else ""
    return Entity(type, f"{type}:{UNGRANTED}", "any", key, parent, project)


class _Place(NamedTuple):
    """Where a use was made, as the server is today."""

    entities: Collection[Entity]
    """The entities on which the right is needed."""
    views: Collection[NeededRight]
    """The view of the project that the request named, if any. Newer servers ask for it each time."""


class NeededRights:
    """Finds the rights that it would take to repeat recorded uses today. `start` is that of the judged period."""

    def __init__(self, state: State, model: Model, matched: MatchedRecording, start: float) -> None:
        self._state, self._matched, self._start = state, matched, start
        known_types = model.types.keys() & TYPES
        self._known_rights = {(type, name) for type in known_types for name in model.types[type]} - model.guessed
        self._may_hang = {right for right in self._known_rights if may_need_server_operations(state.server, right)}
        self.unknown: set[Use] = set()
        """The uses so far of rights whose rules lxauth does not know."""
        # Many people make the same use, and many uses have the same place.
        self._of_use = cache(self._needed_by)
        self._place = cache(self._place_of)
        self._views = cache(self._views_of)

    def of(self, uses: Iterable[Use]) -> set[NeededRight]:
        """Return the rights that the uses need."""
        needed: set[NeededRight] = set()
        return needed.union(*map(self._of_use, uses))

    def _needed_by(self, use: Use) -> frozenset[NeededRight]:
        """Return the rights that one use needs."""
        entitlement, type, url, project = use
        right = (type, entitlement)
        if right not in self._known_rights:
            if right not in OPEN_TO_ALL:
                self.unknown.add(use)
            return frozenset()
        place = self._place(type, url, project)
        needed = [NeededRight(entity, right, not url) for entity in place.entities]
        needed += place.views
        # LXD checks this right on every event stream, so the recording does not tell who needed it.
        if right in self._may_hang:
            needed.append(NeededRight(SERVER, ("server", "can_view_operations")))
        return frozenset(needed)

    def _place_of(self, type: str, url: str, project: str) -> _Place:
        """Return where a use was made. What is gone or new may be made by the work itself, and so counts higher up."""
        state = self._state
        address = parse_url(url) if url else None
        if address is not None:
            entities = list(_entities_deciding(state, self._matched, address))
        elif project and type in IN_PROJECT:
            entities = _projects_deciding(state, type, project)
        else:
            entities = [SERVER]
        if any(map(self._is_in_new_project, entities)):
            entities.append(SERVER)
        return _Place(set(entities), self._views(address.project if address else project))

    def _views_of(self, project_name: str) -> list[NeededRight]:
        """Return a list with the view of a project, or an empty list if there is no such project."""
        project = self._state.project(project_name)
        return [NeededRight(project, ("project", "can_view"))] if project else []

    def _is_in_new_project(self, entity: Entity) -> bool:
        """Return whether the entity is, or is in, a project that was not there when the period began."""
        project = entity.owner
        if project is None:
            return False
        first_seen = self._matched.first_seen(project)
        return first_seen is None or first_seen > self._start


def _projects_deciding(state: State, type: str, project_name: str, volume_type: str = "image") -> list[Entity]:
    """Return the projects whose grants may decide on an entity of the type, when a request names this project.

    The server stands for a project that is gone.
    """
    project = state.project(project_name)
    if project is None:
        if TYPES[type].flag and project_name != "default":
            return [SERVER, *_projects_deciding(state, type, "default")]
        return [SERVER]
    borrows = state.borrows(project_name, type, volume_type)  # None if it is not known.
    projects = []
    # A borrowed ACL goes by the project that names it, and a list of volumes has those of instances and images too.
    if not borrows or type == "network_acl" or (type in VOLUMES and volume_type == "image"):
        projects.append(project)
    if borrows is not False and (default := state.project("default")):
        projects.append(default)
    return projects


def _entities_deciding(state: State, matched: MatchedRecording, address: Address) -> Iterator[Entity]:
    """Yield today's entities that a logged address may mean or, if there is none, its project or the server."""
    if address.type in NESTED:  # These take no grants.
        address = address._replace(type=TYPES[address.type].parent, key=address.key[:-1])
    if address.type not in IN_PROJECT:
        yield from matched.entities_ever_at(address.url)
        yield state.inventory.at(address) or SERVER
        return
    volume_type = address.key[1] if address.type in VOLUMES else ""
    for project in _projects_deciding(state, address.type, address.project, volume_type):
        stored = address._replace(project=project.name)
        entities = _entities_at(state, stored) if project.type == "project" else []
        yield from matched.entities_ever_at(stored.url)
        yield from entities or [project]
        if address.type == "storage_volume" and any(volume.address != address for volume in entities):
            # Some requests check a volume just as they name it, and then no grant on the volume itself counts.
            yield from filter(None, (project, state.project(address.project)))


def _entities_at(state: State, address: Address) -> list[Entity]:
    """Return the entities with the address's name in its project, on any member. An image may be named by a prefix."""
    index = state.inventory[address.type]
    if address.type == "image":
        images = index.by_project.get(address.project, ())
        return [image for image in images if image.name.startswith(address.key[0])]
    namesakes = index.by_name.get(address.key[-1], ())
    return [entity for entity in namesakes if entity.key == address.key and entity.project == address.project]
