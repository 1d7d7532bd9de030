"""Reads identities, groups and grants from the public API, and works out how much of them the caller sees."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.tls import pem_fingerprint, read_pem
from lxauth.lxd.public.access_lists import (
    GROUP,
    IDENTITY,
    IDP_GROUP,
    SEEN_WITH,
    AccessLists,
    Key,
    key_of,
    read_certificates,
    read_lists,
)
from lxauth.lxd.public.cuts import joined
from lxauth.lxd.public.permissions import Permissions
from lxauth.lxd.public.visibility import Visibility, kind_of
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.state import principals
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at, raw_ref
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.needs import Needs
from lxauth.state.principals import Grant, Group, Identity, IdentityKind, IdpGroup, Power
from lxauth.state.server import Caller, parse_time
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE


def read_access(
    client: Client, server_info: ServerInfo, permissions: Permissions, first: Needs
) -> tuple[State, Visibility]:
    """The state has no project yet. `first` is what will be read next."""
    with understanding("the identities and groups"):
        if server_info.server.has(Feature.GROUPS):
            lists = read_lists(client, server_info, permissions, first)
            state, visibility = _with_groups(lists, server_info), lists.visibility
        else:
            state, visibility = _trust_store_only(client, server_info)
    if visibility.lacks("can_edit"):
        state = replace(state, server=replace(state.server, settings=None))
    return state, visibility


def _with_groups(lists: AccessLists, server_info: ServerInfo) -> State:
    known_by_url: dict[str, Entity] = {}
    groups = {name: _group(row, known_by_url) for (name,), row in lists.rows[GROUP].items()}
    mapped, joined_by = _links(lists, IDP_GROUP, groups), _links(lists, IDENTITY, groups)
    idp_groups = [IdpGroup(entity_at(Address(IDP_GROUP, key)), mapped.get(key, ())) for key in lists.rows[IDP_GROUP]]
    identities = {
        key: _identity(row, joined_by.get(key, ()), lists.certificates)
        for key, row in lists.rows[IDENTITY].items()
        if not kind_of(row).legacy or key[1] in lists.certificates
    }
    # No other list has these, so a slow one, which may have lost some, leaves them unknown.
    if server_info.server.has(Feature.EFFECTIVE_GROUPS) and IDENTITY not in lists.slow:
        identities = {
            key: _with_mapped_groups(one, lists.rows[IDENTITY][key], groups) for key, one in identities.items()
        }

    caller = Caller(label=f"{server_info.method}/{server_info.user}")
    if lists.current:
        me = identities[key_of(IDENTITY, lists.current)]
        effective = _refs(texts(lists.current, "effective_groups"), groups)
        caller = replace(caller, ref=me.entity.ref, mapped_groups=tuple(x for x in effective if x not in me.groups))
    state = State.begin(server_info.server, caller, known_by_url)
    state = state.with_principals(identities.values(), groups.values(), idp_groups)
    for type in (IDENTITY, "certificate", GROUP, IDP_GROUP):
        source = IDENTITY if type == "certificate" else type
        cut = lists.cuts.get(source, NO_NOTE)
        state = state.with_gap(type, joined(lists.visibility.lacks(SEEN_WITH[source]), cut), unlisted=bool(cut))
    return state


def _links(lists: AccessLists, type: str, groups: Mapping[str, Group]) -> dict[Key, tuple[str, ...]]:
    """The groups of each identity or IdP group. Either side's list of them may be cut, so both count."""
    links = [*lists.own_links[type], *(lists.groups_links[type] if lists.visibility.fine_grained else ())]
    return {key: _refs(names, groups) for key, names in grouped(links).items()}


def _trust_store_only(client: Client, server_info: ServerInfo) -> tuple[State, Visibility]:
    identities = []
    for id, row in (certificates := read_certificates(client)).items():
        listed = {"id": id, "type": _trust_kind(row).text, "authentication_method": "tls", "name": row["name"]}
        listed |= {"tls_certificate": row.get("certificate")}
        identities.append(_identity(listed, (), certificates))
    fingerprint = server_info.user
    if not fingerprint and not client.remote.is_socket:
        fingerprint = pem_fingerprint(read_pem(client.remote.folder / "client.crt"))
    me = next((identity for identity in identities if identity.identifier == fingerprint), None)
    visibility = Visibility(frozenset(), restricted=True) if me and me.kind.power is not Power.ROOT else Visibility()
    caller = Caller(me.entity.ref if me else "", f"{server_info.method}/{fingerprint or 'root'}")
    return State.begin(server_info.server, caller).with_principals(identities, [], []), visibility


def _trust_kind(row: Json) -> IdentityKind:
    restricted = bool(row["restricted"])
    if text(row, "type") == "metrics":
        return principals.RESTRICTED_METRICS if restricted else principals.METRICS
    if text(row, "type") == "server":
        return principals.CLUSTER_MEMBER
    return principals.RESTRICTED if restricted else principals.UNRESTRICTED


def _identity(row: Json, groups: tuple[str, ...], certificates: Mapping[str, Json]) -> Identity:
    kind, id, name = kind_of(row), text(row, "id"), text(row, "name", "")
    projects = texts(certificates[id], "projects") if kind.legacy else ()
    return Identity(
        entity_at(principals.identity_address(kind, id), principals.entity_name(kind, id, name)),
        kind,
        name,
        groups,
        tuple(entity_at(Address("project", (project,))).ref for project in projects),
        text(row, "tls_certificate", ""),
        parse_time(text(row, "expires_at")) if kind.method == "bearer" and row.get("expires_at") else None,
    )


def _with_mapped_groups(identity: Identity, row: Json, groups: Mapping[str, Group]) -> Identity:
    if identity.kind.method != "oidc" or "effective_groups" not in row:
        return identity
    effective = _refs(texts(row, "effective_groups"), groups)
    return identity._replace(mapped_groups=tuple(ref for ref in effective if ref not in identity.groups))


def _group(row: Json, known_by_url: dict[str, Entity]) -> Group:
    grants = []
    for permission in items(row["permissions"]):
        entitlement, url = text(permission, "entitlement"), text(permission, "url")
        if address := parse_url(url):
            entity = entity_at(address)
            known_by_url[entity.ref] = entity
            grants.append(Grant(entitlement, entity.ref))
        else:
            grants.append(Grant(entitlement, raw_ref(text(permission, "entity_type"), url)))
    return Group(entity_at(Address("group", (text(row, "name"),))), text(row, "description", ""), tuple(grants))


def _refs(names: Iterable[str], groups: Mapping[str, Group]) -> tuple[str, ...]:
    return tuple(groups[name].entity.ref for name in dict.fromkeys(names) if name in groups)
