"""`entitlements`: what can be asked and granted on this server."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.access.task_needs import task_needs
from lxauth.language.names import Names
from lxauth.language.tasks import TASKS, tasks_on
from lxauth.model.callers import OWN_RELATIONS
from lxauth.model.descriptions import describe
from lxauth.state.types import TYPES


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
