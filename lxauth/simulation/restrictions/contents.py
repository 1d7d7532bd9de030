"""What a project holds already, as far as it is in sight."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.errors import UnknownName
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity
from lxauth.state.state import State
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase


class Holdings(NamedTuple):
    entities: list[Entity]
    is_whole: bool


def contents(names: Names, type: str, project: str) -> Holdings:
    entities = names.state.inventory[type].by_project.get(project, [])
    if type not in names.state.gaps:
        return Holdings(entities, is_whole=True)
    try:
        # Nothing can have this name. It is known to be missing only if LXD lists the whole project to the caller.
        names.target(Phrase(type, "?", keys={"project": project}))
    except UnknownName:
        return Holdings(entities, is_whole=True)
    return Holdings(entities, is_whole=False)


def root_volume(state: State, project: str, instance: str) -> Entity | None:
    volumes = state.inventory["storage_volume"].by_name.get(instance, [])
    return next((one for one in volumes if one.project == project and one.volume_type in (CONTAINER, VM)), None)


def instance_type(state: State, project: str, instance: str) -> str:
    """Empty if its root volume is not in sight."""
    volume = root_volume(state, project, instance)
    return volume.volume_type if volume else ""
