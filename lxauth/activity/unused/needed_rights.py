"""Works out which rights a recorded use needs today. Where that is in doubt, it takes more to be needed."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.activity.recording.history import MatchedRecording
from lxauth.activity.recording.rows import UseCount
from lxauth.simulation.api.steps.waiting import may_need_server_operations
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State
from lxauth.state.types import IN_PROJECT, NESTED, TYPES, VOLUMES


class NeededRight(NamedTuple):
    """An entitlement that recorded work needs: on an entity, or on all of a type that are or will be below it."""

    entity: Entity
    type: str
    entitlement: str
    is_list: bool = False
    """Whether the work was a list, which also needs each grant below the entity that gives this entitlement."""


def rights_needed_by(state: State, matched: MatchedRecording, use: UseCount, start: float) -> Iterator[NeededRight]:
    """Yield the rights that it would take to repeat a recorded use today. `start` is that of the judged period.

    An entity that is gone or new may be made by the work itself, so then the right is needed higher up.
    """
    address = parse_url(use.url) if use.url else None
    if address is not None:
        entities = list(_entities_deciding(state, matched, address))
    elif use.project and use.type in IN_PROJECT:
        entities = _projects_deciding(state, use.type, use.project)
    else:
        entities = [SERVER]
    named_project = state.project(address.project if address else use.project)
    if named_project:  # Newer servers ask for its view each time.
        yield NeededRight(named_project, "project", "can_view")
    # LXD checks this right on every event stream, so the recording does not tell who needed it.
    if may_need_server_operations(state.server, (use.type, use.entitlement)):
        yield NeededRight(SERVER, "server", "can_view_operations")
    for entity in entities:
        yield NeededRight(entity, use.type, use.entitlement, is_list=address is None)
        if entity.owner:
            project_seen = matched.first_seen(entity.owner)
            if project_seen is None or project_seen > start:
                yield NeededRight(SERVER, use.type, use.entitlement)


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


def _entities_at(state: State, address: Address) -> list[Entity]:
    """Return the entities with the address's name in its project, on any member. An image may be named by a prefix."""
    index = state.inventory[address.type]
    if address.type == "image":
        images = index.by_project.get(address.project, ())
        return [image for image in images if image.name.startswith(address.key[0])]
    namesakes = index.by_name.get(address.key[-1], ())
    return [entity for entity in namesakes if entity.key == address.key and entity.project == address.project]
