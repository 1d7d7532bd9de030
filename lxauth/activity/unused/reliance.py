"""What a recorded use relies on today. Where that is in doubt, it relies on more."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lxauth.activity.recording.register import Matched
from lxauth.activity.recording.rows import UseCount
from lxauth.simulation.api.steps.waiting import may_need_server_operations
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State
from lxauth.state.types import IN_PROJECT, NESTED, TYPES, VOLUMES


class Reliance(NamedTuple):
    """On an entitlement for the anchor itself, or for any entity of the type that is or will be below it."""

    anchor: Entity
    type: str
    entitlement: str
    is_list: bool = False
    """It also relies on each grant below the anchor that gives this."""


def reliances(state: State, matched: Matched, use: UseCount, start: float) -> Iterator[Reliance]:
    """`start` is that of the period. An entity that is gone or new may be one that the work itself makes."""
    address = parse_url(use.url) if use.url else None
    if address is None:
        anchors = _projects(state, use.type, use.project) if use.project and use.type in IN_PROJECT else [SERVER]
    else:
        anchors = list(_anchors(state, matched, address))
    if named := state.project(address.project if address else use.project):  # Newer servers ask for it each time.
        yield Reliance(named, "project", "can_view")
    # LXD checks this right on every event stream, so the recording does not tell who needed it.
    if may_need_server_operations(state.server, (use.type, use.entitlement)):
        yield Reliance(SERVER, "server", "can_view_operations")
    for anchor in anchors:
        yield Reliance(anchor, use.type, use.entitlement, address is None)
        if anchor.owner and ((since := matched.since(anchor.owner)) is None or since > start):
            yield Reliance(SERVER, use.type, use.entitlement)


def _projects(state: State, type: str, name: str, volume_type: str = "image") -> list[Entity]:
    """The projects whose rights may decide on such an entity, when a request names this one."""
    project = state.project(name)
    if project is None:
        return [SERVER, *(_projects(state, type, "default") if TYPES[type].flag and name != "default" else ())]
    borrows = state.borrows(name, type, volume_type)
    # A borrowed ACL goes by the project that names it, and a list of volumes has those of instances and images too.
    is_own = not borrows or type == "network_acl" or (type in VOLUMES and volume_type == "image")
    return [one for one in (project if is_own else None, borrows is not False and state.project("default")) if one]


def _anchors(state: State, matched: Matched, address: Address) -> Iterator[Entity]:
    if address.type in NESTED:  # These take no grants.
        address = address._replace(type=TYPES[address.type].parent, key=address.key[:-1])
    if address.type not in IN_PROJECT:
        yield from filter(None, [*matched.once_at(address.url), state.inventory.at(address) or SERVER])
        return
    volume_type = address.key[1] if address.type in VOLUMES else ""
    for project in _projects(state, address.type, address.project, volume_type):
        stored = address._replace(project=project.name)
        found = _named(state, stored) if project.type == "project" else []
        yield from matched.once_at(stored.url)
        yield from found or [project]


def _named(state: State, address: Address) -> list[Entity]:
    index = state.inventory[address.type]
    if address.type == "image":  # It may be named by a prefix.
        return [one for one in index.by_project.get(address.project, ()) if one.name.startswith(address.key[0])]
    same = index.by_name.get(address.key[-1], ())
    return [one for one in same if (one.key, one.project) == (address.key, address.project)]
