"""Groups, identities and permissions in the form in which LXD's API and `lxc auth` give them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from lxauth.access.actor import idp_refs
from lxauth.access.context import Context
from lxauth.access.groups import all_grants, projects_of
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Identity, IdpGroup, Power
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.shapes import Record
from lxauth.text.times import timestamp

_METHOD_ORDER = {"tls": 0, "oidc": 1, "bearer": 2}


def group_record(state: State, group: Group, alone: bool = False) -> Record:
    """LXD lists a group's grants as they were stored, but shows one group's by type, entitlement and ID."""
    grants = all_grants(state, group)
    if alone:
        grants.sort(key=lambda grant: (_type_code(grant[0]), grant[1], _row_id(state, grant[0])))
    members: dict[str, list[str]] = {}
    for member in sorted(state.members[group.entity.ref], key=lambda member: member.kind.method):
        members.setdefault(member.kind.method, []).append(member.identifier)
    return {
        "name": group.name,
        "description": group.description,
        "permissions": [_permission(*grant) for grant in grants],
        "identities": members,
        "identity_provider_groups": [one.name for one in state.mappings[group.entity.ref]],
    }


def idp_group_record(state: State, idp_group: IdpGroup) -> Record:
    return {"name": idp_group.name, "groups": [state.groups[ref].name for ref in idp_group.groups]}


def identity_order(identity: Identity) -> tuple[int, str]:
    """That of LXD's list."""
    return _METHOD_ORDER.get(identity.kind.method, len(_METHOD_ORDER)), identity.identifier


def identity_record(state: State, identity: Identity, effective: bool = False) -> Record:
    """`effective` adds the expiry date, the last login, and the groups with those of its IdP groups, where known."""
    record: Record = {
        "authentication_method": identity.kind.method,
        "type": identity.kind.text,
        "id": identity.identifier,
        "name": identity.name,
        "groups": sorted(state.groups[ref].name for ref in identity.groups),
        "tls_certificate": identity.certificate,
    }
    if effective or (state.server.has(Feature.CREDENTIAL_EXPIRY) and _expiry(identity)):
        record["expires_at"] = _expiry(identity)
    if effective:
        groups = _effective_groups(state, identity)
        record["effective_groups"] = None if groups is None else [group.name for group in groups]
        record["last_login"] = timestamp(identity.last_login)
    return record


def caller_record(state: State) -> Record:
    """What `identity info` shows. The socket, and a certificate trusted through its CA, have no identity."""
    if identity := state.identities.get(state.caller.ref):
        groups, record = _effective_groups(state, identity) or [], identity_record(state, identity)
    else:
        method, _, name = state.caller.label.partition("/")
        groups, kind = [], "Unix socket (unrestricted)" if method == "unix" else "CA-signed certificate (unrestricted)"
        record = {"authentication_method": method, "type": kind, "id": name, "name": name}
        record |= {"groups": [], "tls_certificate": ""}
    grants = dict.fromkeys(grant for group in groups for grant in all_grants(state, group))
    return record | {
        "effective_groups": [group.name for group in groups],
        "effective_permissions": [_permission(*grant) for grant in grants],
        "fine_grained": identity is not None and identity.kind.power is Power.GROUPS,
    }


def certificate_record(state: State, certificate: Identity) -> Record:
    return {
        "name": certificate.name,
        "type": certificate.kind.text.split()[0].lower(),
        "restricted": certificate.kind.power.has_projects,
        "projects": sorted(project.name for project in projects_of(state, certificate)),
        "certificate": certificate.certificate,
        "fingerprint": certificate.identifier,
        "expires_at": _expiry(certificate),
    }


def permission_records(
    context: Context, type: str | None, project: str | None, group: Group | None
) -> Iterator[Record]:
    """Every entitlement of every entity, with the groups that hold that very grant. With a group, only its own."""
    state, holders = context.state, dict[tuple[str, str], list[str]]()
    for one in state.groups.values():
        for grant in one.grants:
            holders.setdefault(grant, []).append(one.name)
    if group:
        offered = all_grants(state, group)
    else:
        types = {name: context.model.grantable(name) for name in sorted(GRANTABLE) if type in (None, name)}
        offered = [(entity, name) for of, names in types.items() for entity in state.inventory[of] for name in names]
        offered += dict.fromkeys(grant for one in state.groups.values() for grant in one.raw_grants)
    entities = {one.ref: one for one, _ in offered if type in (None, one.type) and project in (None, one.project)}
    located = {ref: {"entity_type": entity.type, "url": entity.url} for ref, entity in entities.items()}
    for entity, name in offered:
        if entity.ref in located:
            yield {**located[entity.ref], "entitlement": name, "groups": holders.get((name, entity.ref))}


def _type_code(entity: Entity) -> float:
    """A type that lxauth does not know is newer than all that it does."""
    return math.inf if entity.is_raw else TYPES[entity.type].code or 0


def _row_id(state: State, entity: Entity) -> int:
    """0 where LXD's own ID is not known, which leaves a sorted list in the order that it had."""
    return int(entity.id) if state.server.ids == "database" and entity.id.isdecimal() else 0


def _permission(entity: Entity, entitlement: str) -> Record:
    return {"entity_type": entity.type, "url": entity.url, "entitlement": entitlement}


def _expiry(identity: Identity) -> str | None:
    _, end = identity.validity
    return end.isoformat().replace("+00:00", "Z") if end else None


def _effective_groups(state: State, identity: Identity) -> list[Group] | None:
    mapped: tuple[str, ...] = ()
    if identity.entity.ref == state.caller.ref and state.caller.mapped_groups is not None:
        mapped = state.caller.mapped_groups
    elif identity.idp_groups is not None:
        mapped = tuple(ref for one in idp_refs(state, identity.idp_groups) for ref in state.idp_groups[one].groups)
    elif identity.mapped_groups is not None:
        mapped = identity.mapped_groups
    elif identity.kind.method == "oidc" and any(one.groups for one in state.idp_groups.values()):
        return None
    return [state.groups[ref] for ref in dict.fromkeys((*identity.groups, *mapped))]
