"""Groups, identities and permissions in the form in which LXD's API and `lxc auth` give them."""

from __future__ import annotations

import math
from collections.abc import Iterator

from lxauth.access.actor import idp_refs
from lxauth.access.context import Context
from lxauth.access.groups import Granted, all_grants, projects_of
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.principals import Group, Identity, IdpGroup, RightsSource
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.records import Record
from lxauth.text.times import format_timestamp

_METHOD_ORDER = {"tls": 0, "oidc": 1, "bearer": 2}


def group_record(state: State, group: Group, alone: bool = False) -> Record:
    """Return a group as LXD's API gives it: in a list or, with `alone`, by itself.

    LXD lists a group's grants as they were stored, but shows one group's by type, entitlement and ID.
    """
    grants = all_grants(state, group)
    if alone:
        grants.sort(key=lambda grant: (_type_code(grant[0]), grant[1], _row_id(state, grant[0])))
    members: dict[str, list[str]] = {}
    for member in sorted(state.members[group.entity.ref], key=lambda member: member.kind.method):
        members.setdefault(member.kind.method, []).append(member.identifier)
    return {
        "name": group.name,
        "description": group.description,
        "permissions": [_permission_record(*grant) for grant in grants],
        "identities": members,
        "identity_provider_groups": [idp_group.name for idp_group in state.mappings[group.entity.ref]],
    }


def idp_group_record(state: State, idp_group: IdpGroup) -> Record:
    """Return an IdP group as LXD's API gives it."""
    return {"name": idp_group.name, "groups": [state.groups[ref].name for ref in idp_group.groups]}


def identity_order(identity: Identity) -> tuple[int, str]:
    """Return a sort key that puts identities in the order of LXD's list: by method, and then by identifier."""
    return _METHOD_ORDER.get(identity.kind.method, len(_METHOD_ORDER)), identity.identifier


def identity_record(state: State, identity: Identity, effective: bool = False) -> Record:
    """Return an identity as LXD's API gives it.

    `effective` adds the expiry date, the last login, and the groups with those of its IdP groups, where known.
    """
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
        record["last_login"] = format_timestamp(identity.last_login)
    return record


def caller_record(state: State) -> Record:
    """Return lxauth's own login as `identity info` shows it, with its effective groups and permissions."""
    identity = state.identities.get(state.caller.ref)
    groups: list[Group] = []
    if identity:
        groups = _effective_groups(state, identity) or []
        record = identity_record(state, identity)
    else:  # The socket, and a certificate trusted through its CA, have no identity.
        method, _, name = state.caller.label.partition("/")
        kind = "Unix socket (unrestricted)" if method == "unix" else "CA-signed certificate (unrestricted)"
        record = {"authentication_method": method, "type": kind, "id": name, "name": name}
        record |= {"groups": [], "tls_certificate": ""}
    grants = dict.fromkeys(grant for group in groups for grant in all_grants(state, group))
    return record | {
        "effective_groups": [group.name for group in groups],
        "effective_permissions": [_permission_record(*grant) for grant in grants],
        "fine_grained": identity is not None and identity.kind.power is RightsSource.GROUPS,
    }


def certificate_record(state: State, certificate: Identity) -> Record:
    """Return a trust-store certificate as LXD's API gives it, with its expiry date."""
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
    """Yield every entitlement of every entity, each with the groups that hold that very grant.

    A type or a project narrows the entities. With a group, only that group's grants are listed.
    """
    state = context.state
    holders: dict[tuple[str, str], list[str]] = {}
    for holder in state.groups.values():
        for grant in holder.grants:
            holders.setdefault(grant, []).append(holder.name)
    permissions = all_grants(state, group) if group else _all_permissions(context, type)
    wanted = {
        entity.ref: entity
        for entity, _ in permissions
        if type in (None, entity.type) and project in (None, entity.project)
    }
    # Each URL is built once, and not for each of the entity's entitlements.
    entity_fields = {ref: {"entity_type": entity.type, "url": entity.url} for ref, entity in wanted.items()}
    for entity, entitlement in permissions:
        if entity.ref in entity_fields:
            groups = holders.get((entitlement, entity.ref))
            yield {**entity_fields[entity.ref], "entitlement": entitlement, "groups": groups}


def _all_permissions(context: Context, only_type: str | None) -> list[Granted]:
    """Return every grant that can be made on one type or on all, and then the existing grants on unknown types."""
    state = context.state
    permissions: list[Granted] = []
    for type in sorted(GRANTABLE):
        if only_type in (None, type):
            entitlements = context.model.grantable(type)
            permissions += [(entity, entitlement) for entity in state.inventory[type] for entitlement in entitlements]
    permissions += dict.fromkeys(grant for group in state.groups.values() for grant in group.raw_grants)
    return permissions


def _type_code(entity: Entity) -> float:
    """Return the number of the entity's type in LXD's database. A type that lxauth does not know sorts last."""
    if entity.is_raw:
        return math.inf
    return TYPES[entity.type].code or 0


def _row_id(state: State, entity: Entity) -> int:
    """Return the entity's ID in LXD's database, or 0 if that is not known, which leaves a sort's order as it was."""
    return int(entity.id) if state.server.ids == "database" and entity.id.isdecimal() else 0


def _permission_record(entity: Entity, entitlement: str) -> Record:
    """Return a grant as LXD's API gives it."""
    return {"entity_type": entity.type, "url": entity.url, "entitlement": entitlement}


def _expiry(identity: Identity) -> str | None:
    """Return when the identity's certificate or token ends, in RFC 3339, or None if that is not known."""
    _, end = identity.validity
    return end.isoformat().replace("+00:00", "Z") if end else None


def _effective_groups(state: State, identity: Identity) -> list[Group] | None:
    """Return the identity's own groups and those that its IdP groups give, or None if the latter are not known."""
    mapped: tuple[str, ...] = ()
    if identity.entity.ref == state.caller.ref and state.caller.mapped_groups is not None:
        mapped = state.caller.mapped_groups
    elif identity.idp_groups is not None:
        idp_groups = [state.idp_groups[ref] for ref in idp_refs(state, identity.idp_groups)]
        mapped = tuple(ref for idp_group in idp_groups for ref in idp_group.groups)
    elif identity.mapped_groups is not None:
        mapped = identity.mapped_groups
    elif identity.kind.method == "oidc" and any(idp_group.groups for idp_group in state.idp_groups.values()):
        return None
    return [state.groups[ref] for ref in dict.fromkeys((*identity.groups, *mapped))]
