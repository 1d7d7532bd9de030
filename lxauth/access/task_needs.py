"""What a task needs in general: its command's needs, on an example server of this version."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from lxauth.access.authorizer import project_to_view
from lxauth.language.names import Names
from lxauth.language.phrase_actions import action_on
from lxauth.language.tasks import Task
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, entity_at
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import TYPES

_KEYS = {"image": "base", "network": "bridge", "target_project": "other"}
_EXAMPLES = {
    "server": SERVER,
    "project": entity_at(Address("project", ("default",))),
    "target_project": entity_at(Address("project", ("other",))),
    "instance": entity_at(Address("instance", ("app",), "default")),
    "alias": entity_at(Address("image_alias", ("base",), "default")),
    "image": entity_at(Address("image", ("0" * 64,), "default")),
    "network": entity_at(Address("network", ("bridge",), "default")),
}
"""By the role that each has in a task."""


class TaskNeed(NamedTuple):
    role: str
    entitlement: str


def task_needs(names: Names, task: Task, on: str = "") -> list[TaskNeed]:
    """`on` is the type that the task follows, by default its first."""
    on = on or task.on[0]
    example = Names(_example(names.state), names.model, "default", lambda _: True)
    roles = {entity: role for role, entity in _EXAMPLES.items()}
    if on != "instance":
        roles[_EXAMPLES["instance"]] = "each_instance"
    action = action_on(example, Target(_EXAMPLES[on]), task.name, _KEYS)
    needs = [TaskNeed(roles[one.target.entity], one.entitlement) for one in action.requirements]
    if names.state.server.has(Feature.PROJECT_VIEW_CHECK):
        projects = (project_to_view(Power.GROUPS, one.target, one.entitlement) for one in action.requirements)
        needs = [*(TaskNeed(roles[project], "can_view") for project in projects if project), *needs]
    return list(dict.fromkeys(needs))


def _example(state: State) -> State:
    indexes = {type: EntityIndex(one for one in _EXAMPLES.values() if one.type == type) for type in TYPES}
    return State(
        replace(state.server, clustered=False),
        state.caller,
        state.read_at,
        Inventory(indexes),
        identities={},
        groups={},
        idp_groups={},
        project_settings={"default": {}, "other": {}},
        public_images=frozenset(),
        is_final=True,
    )
