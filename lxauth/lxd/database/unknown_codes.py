"""Asks the public API for the names of the type codes that lxauth does not know."""

from __future__ import annotations

from dataclasses import replace

from lxauth.lxd.connection.client import Client
from lxauth.lxd.shapes import items, text
from lxauth.state.address import parse_url
from lxauth.state.entity import is_raw_ref, raw_ref
from lxauth.state.principals import Grant, Group, Identity, Power, kind_named
from lxauth.state.state import State


def with_codes_named(client: Client, state: State) -> State:
    """It takes one request if an identity has such a code, and one if a grant has."""
    if any(one.kind.power is Power.UNKNOWN for one in state.identities.values()):
        rows = client.get_list("/1.0/auth/identities?recursion=1")
        types = {(text(row, "authentication_method"), text(row, "id")): text(row, "type") for row in rows}
        state = replace(state, identities={ref: _typed(one, types) for ref, one in state.identities.items()})
    if state.has_raw_grants:
        rows = client.get_list("/1.0/auth/groups?recursion=1")
        listed = {text(row, "name"): items(row["permissions"]) for row in rows}
        groups = {ref: _with_urls(one, listed.get(one.name, [])) for ref, one in state.groups.items()}
        state = replace(state, groups=groups)
    return state


def _typed(identity: Identity, types: dict[tuple[str, str], str]) -> Identity:
    name = types.get((identity.kind.method, identity.identifier))
    if identity.kind.power is not Power.UNKNOWN or name is None:
        return identity
    kind = kind_named(name, identity.kind.method)
    if kind.legacy:
        raise ValueError("the trust store's codes are not the known ones")
    return identity._replace(kind=kind)


def _with_urls(group: Group, permissions: list[dict[str, str]]) -> Group:
    """The codes stay where the API does not show as many such grants as the database."""
    known = [grant for grant in group.grants if not is_raw_ref(grant.ref)]
    named = [
        Grant(text(one, "entitlement"), raw_ref(text(one, "entity_type"), text(one, "url")))
        for one in permissions
        if parse_url(text(one, "url")) is None
    ]
    return group._replace(grants=(*known, *named)) if len(known) + len(named) == len(group.grants) else group
