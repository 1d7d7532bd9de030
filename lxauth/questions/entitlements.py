"""`entitlements`: the entitlements and tasks that can be asked about and granted on this server.

What a task needs in general is what its command needs on a small example server of this version.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from msgspec import Struct

from lxauth.access.authorizer import project_to_view
from lxauth.actions.phrases import action_on
from lxauth.model.callers import OWN_RELATIONS
from lxauth.model.descriptions import describe
from lxauth.model.model import Model
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, entity_at
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import RightsSource
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import TYPES
from lxauth.words.names import Names
from lxauth.words.tasks import TASKS, Task, tasks_on

_EXAMPLE_KEYS = {"image": "base", "network": "bridge", "target_project": "other"}
"""The `key=value` words that tasks take, for the example server."""
_EXAMPLE_ENTITIES = {
    "server": SERVER,
    "project": entity_at(Address("project", ("default",))),
    "target_project": entity_at(Address("project", ("other",))),
    "instance": entity_at(Address("instance", ("app",), "default")),
    "alias": entity_at(Address("image_alias", ("base",), "default")),
    "image": entity_at(Address("image", ("0" * 64,), "default")),
    "network": entity_at(Address("network", ("bridge",), "default")),
}
"""The example server's entities, by the role that each has in a task."""


class EntitlementRow(NamedTuple):
    """One row of `entitlements`: an entitlement or a task on one type."""

    type: str
    name: str
    kind: str
    """`entitlement`, `derived` for one that cannot be granted, or `task`."""
    description: str
    implies: tuple[str, ...] = ()
    """The other entitlements that it gives, each as `TYPE.NAME`."""
    given_by: tuple[str, ...] = ()
    """The other entitlements that give it, each as `TYPE.NAME`."""
    needs: tuple[str, ...] = ()
    """What a task needs, each as `ROLE.ENTITLEMENT`."""


class TaskNeed(Struct, frozen=True):
    """An entitlement that a task needs, on whichever entity has this role in it."""

    role: str
    entitlement: str


def entitlement_rows(names: Names, type: str | None) -> Iterator[EntitlementRow]:
    """Yield the entitlements and then the tasks of one type, or of each type in turn."""
    types = [type] if type else list(TYPES)
    for listed_type in types:
        for entitlement in names.model.entitlements(listed_type):
            yield _entitlement_offer(names.model, listed_type, entitlement)
        for task_name in tasks_on(listed_type):
            task = TASKS[task_name]
            needs = tuple(f"{need.role}.{need.entitlement}" for need in task_needs(names, task, listed_type))
            yield EntitlementRow(listed_type, task.name, "task", f"lxc {task.command}", needs=needs)


def _entitlement_offer(model: Model, type: str, entitlement: str) -> EntitlementRow:
    """Return the row for one entitlement, with what it gives and what gives it."""
    itself = (type, entitlement)
    implies = [".".join(implied) for implied in model.implied(type, entitlement) if implied != itself]
    given_by = []
    for source_type, relations in model.sources(type, entitlement).items():
        for relation in relations:
            if (source_type, relation) != itself and relation not in OWN_RELATIONS:
                given_by.append(f"{source_type}.{relation}")
    kind = "entitlement" if entitlement in model.grantable(type) else "derived"
    return EntitlementRow(
        type, entitlement, kind, describe(type, entitlement), tuple(sorted(implies)), tuple(sorted(given_by))
    )


def task_needs(names: Names, task: Task, on: str = "") -> list[TaskNeed]:
    """Return the entitlements that a task needs in general. `on` is the type that it acts on, by default its first."""
    on = on or task.on[0]
    example = Names(_example_state(names.state), names.model, "default", lambda _: True)
    roles = {entity: role for role, entity in _EXAMPLE_ENTITIES.items()}
    if on != "instance":
        roles[_EXAMPLE_ENTITIES["instance"]] = "each_instance"
    requirements = action_on(example, Target(_EXAMPLE_ENTITIES[on]), task.name, _EXAMPLE_KEYS).requirements
    needs = []
    if names.state.server.has(Feature.PROJECT_VIEW_CHECK):
        for requirement in requirements:
            if project := project_to_view(RightsSource.GROUPS, requirement.target, requirement.entitlement):
                needs.append(TaskNeed(roles[project], "can_view"))
    needs += [TaskNeed(roles[requirement.target.entity], requirement.entitlement) for requirement in requirements]
    return list(dict.fromkeys(needs))


def _example_state(state: State) -> State:
    """Return the state of an unclustered server of the same version that has only the example entities."""
    examples = _EXAMPLE_ENTITIES.values()
    indexes = {type: EntityIndex(entity for entity in examples if entity.type == type) for type in TYPES}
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
