"""`entitlements`: what can be asked and granted on this server."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lxauth.access.authorizer import project_to_view
from lxauth.actions.phrases import action_on
from lxauth.model.callers import OWN_RELATIONS
from lxauth.model.descriptions import describe
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, entity_at
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import TYPES
from lxauth.words.names import Names
from lxauth.words.tasks import TASKS, Task, tasks_on

# MERGED (task_needs): What a task needs in general: its command's needs, on an example server of this version.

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


class Offer(NamedTuple):
    type: str
    name: str
    kind: str
    """`entitlement`, `derived` for one that cannot be granted, or `task`."""
    description: str
    implies: tuple[str, ...] = ()
    given_by: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()


def offers(names: Names, type: str | None) -> Iterator[Offer]:
    model = names.model
    for kind in [type] if type else TYPES:
        for name in model.entitlements(kind):
            implies = sorted(".".join(pair) for pair in model.implied(kind, name) - {(kind, name)})
            sources = ((other, one) for other, given in model.sources(kind, name).items() for one in given)
            given_by = sorted(
                ".".join(pair) for pair in sources if pair != (kind, name) and pair[1] not in OWN_RELATIONS
            )
            label = "entitlement" if name in model.grantable(kind) else "derived"
            yield Offer(kind, name, label, describe(kind, name), tuple(implies), tuple(given_by))
        for task in (TASKS[name] for name in tasks_on(kind)):
            needs = tuple(f"{need.role}.{need.entitlement}" for need in task_needs(names, task, kind))
            yield Offer(kind, task.name, "task", f"lxc {task.command}", needs=needs)
