"""Reads identities, groups and grants from the public API, and works out how much of them the caller sees."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from lxauth.errors import ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.tls import pem_fingerprint, read_pem
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.state import principals
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at, raw_ref
from lxauth.state.features import Feature
from lxauth.state.principals import Grant, Group, Identity, IdentityKind, IdpGroup, Power
from lxauth.state.server import Caller, parse_time
from lxauth.state.state import CAPPED, LIST_CAP, State
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_SEEN_WITH = {
    "can_view_permissions": {"admin", "permission_manager"},
    "can_view_identities": {"admin", "viewer", "permission_manager"},
    "can_view_groups": {"admin", "viewer", "permission_manager"},
    "can_view_identity_provider_groups": {"admin", "viewer", "permission_manager"},
    "can_view_projects": {"admin", "viewer", "project_manager"},
    "can_view_cluster_links": {"admin", "viewer"},
    "can_view_image_registries": {"admin", "viewer"},
    "can_edit": {"admin"},
}


@dataclass(frozen=True)
class Visibility:
    """What the caller's own rights let it see."""

    rights: frozenset[str] = frozenset(_SEEN_WITH)
    fine_grained: bool = False
    restricted: bool = False

    def lacks(self, right: str) -> Note:
        """Why something is out of sight, or nothing when it is in sight."""
        if right in self.rights:
            return NO_NOTE
        cause = f"lacks server {right}"
        if self.restricted:
            cause = "is a restricted certificate, which sees only its own projects"
        return Note(f"lxauth's credential {cause}", NoteKind.PARTIAL_VIEW)


def read_access(client: Client, server_info: ServerInfo) -> tuple[State, Visibility]:
    """The state has no project yet."""
    with understanding("the identities and groups"):
        read = _with_groups if server_info.server.has(Feature.GROUPS) else _trust_store_only
        state, visibility = read(client, server_info)
    if visibility.lacks("can_edit"):
        state = replace(state, server=replace(state.server, settings=None))
    return state, visibility


def _with_groups(client: Client, server_info: ServerInfo) -> tuple[State, Visibility]:
    has_entry = server_info.method not in ("unix", "pki", "cluster")
    current = client.get("/1.0/auth/identities/current") if has_entry else None
    visibility = _visibility(dict(current or {})) if has_entry else Visibility()
    recursion = 2 if server_info.server.has(Feature.EFFECTIVE_GROUPS) else 1
    listed = client.get_list(f"/1.0/auth/identities?recursion={recursion}")
    known_by_url: dict[str, Entity] = {}
    group_rows = client.get_list("/1.0/auth/groups?recursion=1")
    groups = {text(row, "name"): _group(row, known_by_url) for row in group_rows}
    idp_groups = list(_idp_groups(client, group_rows, groups))

    gaps = {
        type: visibility.lacks(right) or (CAPPED if visibility.fine_grained and count >= LIST_CAP else NO_NOTE)
        for type, right, count in (
            ("identity", "can_view_identities", len(listed)),
            ("certificate", "can_view_identities", len(listed)),
            ("group", "can_view_groups", len(groups)),
            ("identity_provider_group", "can_view_identity_provider_groups", len(idp_groups)),
        )
    }
    rows = {(text(row, "authentication_method"), text(row, "id")): row for row in (*listed, *filter(None, [current]))}
    if not gaps["identity"]:
        for row in group_rows:
            members = row.get("identities") or {}
            _require(all((method, id) in rows for method, ids in members.items() for id in ids or ()))
    certificates = _certificates(client) if any(_kind(row).legacy for row in rows.values()) else {}
    identities = [_identity(row, groups, certificates, bool(gaps["group"])) for row in rows.values()]
    if server_info.server.has(Feature.EFFECTIVE_GROUPS):
        pairs = zip(identities, rows.values(), strict=True)
        identities = [_with_mapped_groups(one, row, groups, bool(gaps["group"])) for one, row in pairs]

    caller = Caller(label=f"{server_info.method}/{server_info.user}")
    if current:
        me = _identity(current, groups, certificates, bool(gaps["group"]))
        mapped = _refs(texts(current, "effective_groups"), groups, False)
        caller = replace(caller, ref=me.entity.ref, mapped_groups=tuple(ref for ref in mapped if ref not in me.groups))
    state = State.begin(server_info.server, caller, known_by_url)
    state = state.with_principals(identities, groups.values(), idp_groups)
    capped = frozenset(type for type, gap in gaps.items() if gap.kind is NoteKind.LIST_CAP)
    return replace(state, gaps={type: gap for type, gap in gaps.items() if gap}, unlisted=capped), visibility


def _trust_store_only(client: Client, server_info: ServerInfo) -> tuple[State, Visibility]:
    identities = []
    for id, row in (certificates := _certificates(client)).items():
        listed = {"id": id, "type": _trust_kind(row).text, "authentication_method": "tls", "name": row["name"]}
        listed |= {"groups": None, "tls_certificate": row.get("certificate")}
        identities.append(_identity(listed, {}, certificates, False))
    fingerprint = server_info.user
    if not fingerprint and not client.remote.is_socket:
        fingerprint = pem_fingerprint(read_pem(client.remote.folder / "client.crt"))
    me = next((identity for identity in identities if identity.identifier == fingerprint), None)
    visibility = Visibility(frozenset(), restricted=True) if me and me.kind.power is not Power.ROOT else Visibility()
    caller = Caller(me.entity.ref if me else "", f"{server_info.method}/{fingerprint or 'root'}")
    return State.begin(server_info.server, caller).with_principals(identities, [], []), visibility


def _certificates(client: Client) -> dict[str, Json]:
    return {text(row, "fingerprint"): row for row in client.get_list("/1.0/certificates?recursion=1")}


def _visibility(current: Json) -> Visibility:
    kind = _kind(current)
    if kind.power is Power.ROOT:
        return Visibility()
    if kind.legacy:
        return Visibility(frozenset(), restricted=True)
    permissions = items(current["effective_permissions"])
    held = {text(row, "entitlement") for row in permissions if row["entity_type"] == "server"}
    rights = frozenset(right for right, roles in _SEEN_WITH.items() if held & {right, *roles})
    return Visibility(rights, fine_grained=True)


def _kind(row: Json) -> IdentityKind:
    return principals.kind_named(text(row, "type"), text(row, "authentication_method"))


def _trust_kind(row: Json) -> IdentityKind:
    restricted = bool(row["restricted"])
    if text(row, "type") == "metrics":
        return principals.RESTRICTED_METRICS if restricted else principals.METRICS
    if text(row, "type") == "server":
        return principals.CLUSTER_MEMBER
    return principals.RESTRICTED if restricted else principals.UNRESTRICTED


def _identity(row: Json, groups: Mapping[str, Group], certificates: Mapping[str, Json], partial: bool) -> Identity:
    kind, id, name = _kind(row), text(row, "id"), text(row, "name", "")
    _require(id in certificates or not kind.legacy)
    projects = texts(certificates[id], "projects") if kind.legacy else ()
    return Identity(
        entity_at(principals.identity_address(kind, id), principals.entity_name(kind, id, name)),
        kind,
        name,
        _refs(texts(row, "groups"), groups, partial),
        tuple(entity_at(Address("project", (project,))).ref for project in projects),
        text(row, "tls_certificate", ""),
        parse_time(text(row, "expires_at")) if kind.method == "bearer" and row.get("expires_at") else None,
    )


def _with_mapped_groups(identity: Identity, row: Json, groups: Mapping[str, Group], partial: bool) -> Identity:
    if identity.kind.method != "oidc" or "effective_groups" not in row:
        return identity
    effective = _refs(texts(row, "effective_groups"), groups, partial)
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


def _idp_groups(client: Client, group_rows: list[Json], groups: Mapping[str, Group]) -> Iterator[IdpGroup]:
    rows = client.get_list("/1.0/auth/identity-provider-groups?recursion=1")
    mapped = {text(row, "name"): texts(row, "groups") for row in rows}
    _require(all(name in mapped for row in group_rows for name in texts(row, "identity_provider_groups")))
    for name, targets in mapped.items():
        yield IdpGroup(entity_at(Address("identity_provider_group", (name,))), _refs(targets, groups, False))


def _refs(names: Sequence[str], groups: Mapping[str, Group], partial: bool) -> tuple[str, ...]:
    _require(partial or all(name in groups for name in names))
    return tuple(groups[name].entity.ref for name in dict.fromkeys(names) if name in groups)


class ListsDisagree(ServerError):
    """The lists come from separate requests. A verdict from lists that disagree could be wrong."""


def _require(consistent: bool) -> None:
    if not consistent:
        raise ListsDisagree("LXD's lists of identities and groups disagree, as when they change meanwhile", "try again")
