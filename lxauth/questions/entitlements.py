"""`entitlements`: what can be asked and granted on this server."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.language.action import applies
from lxauth.language.tasks import TASKS, tasks_on
from lxauth.model.callers import OWN_RELATIONS
from lxauth.model.descriptions import describe
from lxauth.model.model import Model
from lxauth.state.server import Server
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


def offers(model: Model, server: Server, type: str | None) -> Iterator[Offer]:
    for kind in [type] if type else TYPES:
        for name in model.entitlements(kind):
            implies = sorted(".".join(pair) for pair in model.implied(kind, name) - {(kind, name)})
            sources = ((other, one) for other, names in model.sources(kind, name).items() for one in names)
            given_by = sorted(
                ".".join(pair) for pair in sources if pair != (kind, name) and pair[1] not in OWN_RELATIONS
            )
            label = "entitlement" if name in model.grantable(kind) else "derived"
            yield Offer(kind, name, label, describe(kind, name), tuple(implies), tuple(given_by))
        for task in (TASKS[name] for name in tasks_on(kind)):
            relevant = (
                need for need in task.needs if applies(need, server) and (need.role != "instance" or kind == "instance")
            )
            yield Offer(
                kind,
                task.name,
                "task",
                f"lxc {task.command}",
                needs=tuple(f"{n.role}.{n.entitlement}" for n in relevant),
            )
