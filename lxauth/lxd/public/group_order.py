"""Puts a group's record in the order in which LXD shows it. That follows row IDs, which a state does not hold."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.shapes import items, understanding
from lxauth.state.address import Address, parse_url
from lxauth.text.shapes import Record


def in_servers_order(client: Client, record: Record) -> Record:
    """Only the order is taken from the reply, so the record stays as it is if LXD gives none."""
    members = record["identities"]
    if all(len(one) < 2 for one in (record["permissions"], record["identity_provider_groups"], *members.values())):
        return record
    with suppress(ServerError), understanding("the group"):
        shown = client.get(Address("group", (record["name"],)).path)
        listed = shown["identities"] or {}
        return record | {
            "permissions": _like(shown["permissions"], record["permissions"], _grant),
            "identities": {method: _like(listed.get(method), names) for method, names in members.items()},
            "identity_provider_groups": _like(shown["identity_provider_groups"], record["identity_provider_groups"]),
        }
    return record


def _grant(permission: Record) -> Hashable:
    return parse_url(permission["url"]) or permission["url"], permission["entitlement"]


def _like(pattern: object, values: list[Any], key: Callable[[Any], Hashable] = str) -> list[Any]:
    places = {key(one): place for place, one in enumerate(items(pattern))}
    return sorted(values, key=lambda one: places.get(key(one), len(places)))
