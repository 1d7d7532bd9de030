"""Puts a group's record in the order in which LXD shows it. That follows row IDs, which a state does not hold."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

from msgspec import Struct

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.records import Permission
from lxauth.lxd.shapes import convert
from lxauth.state.address import Address, parse_url


class _GroupLists(Struct):
    """The lists in LXD's record of a group."""

    permissions: list[Permission] | None
    identities: dict[str, list[str] | None] | None
    identity_provider_groups: list[str] | None


def in_servers_order(client: Client, record: dict[str, Any]) -> dict[str, Any]:
    """Return lxauth's record of a group with its permissions, members and IdP groups in the order that LXD shows.

    Only the order is taken from the reply, so the record stays as it is if the request fails.
    """
    members = record["identities"]
    lists = (record["permissions"], record["identity_provider_groups"], *members.values())
    if all(len(entries) < 2 for entries in lists):
        return record
    try:
        shown = convert(client.get(Address("group", (record["name"],)).path), _GroupLists, "the group")
    except ServerError:
        return record
    shown_grants = [_grant_key(permission.url, permission.entitlement) for permission in shown.permissions or ()]
    shown_members = shown.identities or {}
    return record | {
        "permissions": _sorted_like(
            shown_grants, record["permissions"], lambda row: _grant_key(row["url"], row["entitlement"])
        ),
        "identities": {method: _sorted_like(shown_members.get(method), names) for method, names in members.items()},
        "identity_provider_groups": _sorted_like(shown.identity_provider_groups, record["identity_provider_groups"]),
    }


def _grant_key(url: str, entitlement: str) -> Hashable:
    """Return a key that is equal for two spellings of one grant."""
    return parse_url(url) or url, entitlement


def _sorted_like(
    order: Iterable[Hashable] | None, values: list[Any], key: Callable[[Any], Hashable] = str
) -> list[Any]:
    """Sort the values by where their keys come in `order`. Those that it lacks come last."""
    positions = {ordered_key: position for position, ordered_key in enumerate(order or ())}
    return sorted(values, key=lambda value: positions.get(key(value), len(positions)))
