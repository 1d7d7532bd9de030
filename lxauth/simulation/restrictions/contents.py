"""What a project holds already, as far as it is in sight."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.errors import UnknownName
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity
from lxauth.state.state import State
from lxauth.words.names import Names
from lxauth.words.phrase import Phrase


class Contents(NamedTuple):
    """The entities of one type that lxauth sees in a project."""

    entities: list[Entity]
    is_whole: bool
    """Whether the project has no others."""


def contents(names: Names, type: str, project: str) -> Contents:
    """Return the project's entities of one type that are in sight, and whether those are all that it has."""
    entities = names.state.inventory[type].by_project.get(project, [])
    if type not in names.state.gaps:
        return Contents(entities, is_whole=True)
    try:
        # Nothing can have this name. It is known to be missing only if LXD lists the whole project to the caller.
        names.target(Phrase(type, "?", keys={"project": project}))
    except UnknownName:
        return Contents(entities, is_whole=True)
    return Contents(entities, is_whole=False)


def root_volume(state: State, project: str, instance: str) -> Entity | None:
    """Return the root volume of an instance, or None if it is not in sight."""
    for volume in state.inventory["storage_volume"].by_name.get(instance, []):
        if volume.project == project and volume.volume_type in (CONTAINER, VM):
            return volume
    return None


def instance_type(state: State, project: str, instance: str) -> str:
    """Return `container` or `virtual-machine`, going by the instance's root volume, or "" if that is not in sight."""
    volume = root_volume(state, project, instance)
    return volume.volume_type if volume else ""


def count_of_type(state: State, project: str, instances: list[Entity], type: str) -> tuple[int, int]:
    """Return how many of the instances are of this type, at least and at most. An empty type counts them all.

    The two differ by the instances whose root volume, and so whose type, is not in sight.
    """
    if not type:
        return len(instances), len(instances)
    types = [instance_type(state, project, instance.name) for instance in instances]
    return types.count(type), types.count(type) + types.count("")
