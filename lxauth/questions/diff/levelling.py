"""Two states may have been read in different ways. What only one of them knows is taken to hold for both."""

from __future__ import annotations

from dataclasses import replace

from lxauth.state.address import parse_url
from lxauth.state.entity import is_raw_ref, raw_ref
from lxauth.state.principals import Grant, Group, Identity
from lxauth.state.server import Caller
from lxauth.state.state import State
from lxauth.state.types import TYPES

_RAW_TYPES = {raw_ref(row.code, ""): row.name for row in TYPES.values() if row.code}


def levelled(state: State, other: State) -> State:
    server = state.server
    if server.authority is None and server.ids == "url":
        server = replace(server, authority=other.server.authority)
    identities = {ref: _informed(one, other.identities.get(ref), state) for ref, one in state.identities.items()}
    groups = {ref: _with_known_types(one, other) for ref, one in state.groups.items()} if state.has_raw_grants else None
    return replace(state, server=server, caller=Caller(), identities=identities, groups=groups or state.groups)


def _informed(identity: Identity, twin: Identity | None, state: State) -> Identity:
    if twin is None or twin == identity:
        return identity
    if identity.has_token is None and identity.token_expiry is None and identity.kind == twin.kind:
        identity = identity._replace(has_token=twin.has_token)
    if identity.idp_groups is None and identity.mapped_groups is None:
        mapped = twin.mapped_groups and tuple(ref for ref in twin.mapped_groups if ref in state.groups)
        return identity._replace(idp_groups=twin.idp_groups, mapped_groups=mapped)
    return identity


def _with_known_types(group: Group, other: State) -> Group:
    """An earlier lxauth saved a grant raw, on a type that this one knows."""

    def known(ref: str) -> str:
        prefix, _, place = ref.partition(":")
        if type := _RAW_TYPES.get(f"{prefix}:"):
            entity = other.inventory.get(f"{type}:{place}")
        else:
            address = parse_url(place)
            entity = address and other.inventory.at(address)
        return entity.ref if entity else ref

    return group._replace(grants=tuple(Grant(x, known(ref) if is_raw_ref(ref) else ref) for x, ref in group.grants))
