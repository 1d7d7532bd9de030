"""Builds a state's identities, groups and grants from the public API, and works out how much the caller sees."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from msgspec import UNSET

from lxauth.lxd.connection.client import Client
from lxauth.lxd.connection.tls import pem_fingerprint, read_pem
from lxauth.lxd.public.access_lists import (
    ACCESS_LISTS,
    GROUP,
    IDENTITY,
    IDP_GROUP,
    RIGHT_TO_VIEW,
    AccessLists,
    Key,
    read_certificates,
    read_lists,
)
from lxauth.lxd.public.cuts import join_gaps
from lxauth.lxd.public.permissions import Permissions
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.records import CertificateProjects, CertificateRecord, GroupRecord, IdentityRecord
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import convert_time, unexpected_reply
from lxauth.state import principals
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at, raw_ref
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.needs import Needs
from lxauth.state.principals import Grant, Group, Identity, IdentityKind, IdpGroup, RightsSource
from lxauth.state.server import Caller
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE


def read_access(
    client: Client, server_info: ServerInfo, permissions: Permissions, first: Needs
) -> tuple[State, Visibility]:
    """Read the identities, groups and grants into a state that has no project yet, and say how much the caller sees.

    `first` has the facts that the first question needs, so that the cheapest way to read both can be chosen.
    """
    if server_info.server.has(Feature.GROUPS):
        lists = read_lists(client, server_info, permissions, first)
        state, visibility = _state_from_lists(lists, server_info), lists.visibility
    else:
        state, visibility = _read_trust_store_only(client, server_info)
    if visibility.lacks("can_edit"):
        state = replace(state, server=replace(state.server, settings=None))
    return state, visibility


def _state_from_lists(lists: AccessLists, server_info: ServerInfo) -> State:
    """Build a state from the lists of identities, groups and IdP groups, with a gap for each that is incomplete."""
    known_by_url: dict[str, Entity] = {}
    groups = {name: _group(record, known_by_url) for (name,), record in lists.groups.items()}
    mapped_groups = _group_refs_by_holder(lists, IDP_GROUP, groups)
    idp_groups = [IdpGroup(entity_at(Address(IDP_GROUP, key)), mapped_groups.get(key, ())) for key in lists.idp_groups]
    identities = _identities(lists, groups, server_info)

    caller = Caller(label=f"{server_info.method}/{server_info.user}")
    if lists.caller:
        identity = identities[lists.caller.key]
        through_idp = _groups_through_idp(identity, lists.caller.effective_groups, groups)
        caller = replace(caller, ref=identity.entity.ref, mapped_groups=through_idp)
    state = State.begin(server_info.server, caller, known_by_url)
    state = state.with_principals(identities.values(), groups.values(), idp_groups)
    for type in (IDENTITY, "certificate", GROUP, IDP_GROUP):
        list_type = IDENTITY if type == "certificate" else type
        hidden = lists.visibility.lacks(RIGHT_TO_VIEW[list_type])
        cut = lists.cuts.get(list_type, NO_NOTE)
        state = state.with_gap(type, join_gaps(hidden, cut), unlisted=bool(cut))
    return state


def _identities(lists: AccessLists, groups: Mapping[str, Group], server_info: ServerInfo) -> dict[Key, Identity]:
    """Build the listed identities, by key. A certificate that the trust store's own list lacks is left out."""
    own_groups = _group_refs_by_holder(lists, IDENTITY, groups)
    # No other list has the effective groups, so a slow one, which may have lost some, leaves them unknown.
    trusts_effective_groups = server_info.server.has(Feature.EFFECTIVE_GROUPS) and IDENTITY not in lists.slow_types
    identities = {}
    for key, record in lists.identities.items():
        if record.kind.legacy and record.id not in lists.certificates:
            continue
        identity = _identity(record, own_groups.get(key, ()), lists.certificates)
        if trusts_effective_groups and identity.kind.method == "oidc" and record.effective_groups is not UNSET:
            identity = identity._replace(mapped_groups=_groups_through_idp(identity, record.effective_groups, groups))
        identities[key] = identity
    return identities


def _group_refs_by_holder(lists: AccessLists, type: str, groups: Mapping[str, Group]) -> dict[Key, tuple[str, ...]]:
    """Return the refs of the groups of each identity, or of each IdP group, by its key.

    For a fine-grained caller either side's list of the links may be cut, so both count.
    """
    links = lists.links_by_holders[type]
    if lists.visibility.fine_grained:
        links = links + lists.links_by_groups[type]
    return {key: _group_refs(names, groups) for key, names in grouped(links).items()}


def _groups_through_idp(
    identity: Identity, effective_names: list[str] | None, groups: Mapping[str, Group]
) -> tuple[str, ...]:
    """Return the refs of those of an identity's effective groups of which it is not a member itself."""
    return tuple(ref for ref in _group_refs(effective_names or (), groups) if ref not in identity.groups)


def _group_refs(names: Iterable[str], groups: Mapping[str, Group]) -> tuple[str, ...]:
    """Return the refs of the named groups, each once, without those that are out of sight."""
    return tuple(groups[name].entity.ref for name in dict.fromkeys(names) if name in groups)


def _group(record: GroupRecord, known_by_url: dict[str, Entity]) -> Group:
    """Build a group from LXD's record, and add the entities that its grants name to `known_by_url`."""
    grants = []
    for permission in record.permissions or ():
        if address := parse_url(permission.url):
            entity = entity_at(address)
            known_by_url[entity.ref] = entity
            grants.append(Grant(permission.entitlement, entity.ref))
        else:
            grants.append(Grant(permission.entitlement, raw_ref(permission.entity_type, permission.url)))
    return Group(entity_at(Address("group", (record.name,))), record.description or "", tuple(grants))


def _identity(
    record: IdentityRecord, group_refs: tuple[str, ...], certificates: Mapping[str, CertificateProjects]
) -> Identity:
    """Build an identity from LXD's record. One in the trust store gets its projects from `certificates`."""
    kind, name = record.kind, record.name or ""
    projects = certificates[record.id].projects if kind.legacy else None
    token_expiry = None
    if kind.method == "bearer" and record.expires_at:
        token_expiry = convert_time(record.expires_at, ACCESS_LISTS)
    return Identity(
        entity_at(principals.identity_address(kind, record.id), principals.entity_name(kind, record.id, name)),
        kind,
        name,
        group_refs,
        tuple(entity_at(Address("project", (project,))).ref for project in projects or ()),
        record.tls_certificate or "",
        token_expiry,
    )


def _read_trust_store_only(client: Client, server_info: ServerInfo) -> tuple[State, Visibility]:
    """Read a server that has no groups, such as LXD 5.0, into a state, and say how much the caller sees."""
    certificates = read_certificates(client, CertificateRecord)
    identities = [_identity(_as_identity_record(record), (), certificates) for record in certificates.values()]
    fingerprint = server_info.user
    if not fingerprint and not client.remote.is_socket:  # Such a server may not say who the caller is.
        try:
            fingerprint = pem_fingerprint(read_pem(client.remote.folder / "client.crt"))
        except ValueError as error:
            raise unexpected_reply(ACCESS_LISTS) from error
    own_identity = next((identity for identity in identities if identity.identifier == fingerprint), None)
    visibility = Visibility()
    if own_identity and own_identity.kind.power is not RightsSource.ROOT:
        visibility = Visibility(frozenset(), restricted=True)
    caller = Caller(own_identity.entity.ref if own_identity else "", f"{server_info.method}/{fingerprint or 'root'}")
    return State.begin(server_info.server, caller).with_principals(identities, [], []), visibility


def _as_identity_record(certificate: CertificateRecord) -> IdentityRecord:
    """Return the record that a newer LXD would list among its identities for this trust-store entry."""
    return IdentityRecord(
        authentication_method="tls",
        type=_certificate_kind(certificate).text,
        id=certificate.fingerprint,
        groups=None,
        name=certificate.name,
        tls_certificate=certificate.certificate,
    )


def _certificate_kind(certificate: CertificateRecord) -> IdentityKind:
    """Return the kind of identity that a trust-store entry is, by its type and whether it is restricted."""
    if certificate.type == "server":
        return principals.CLUSTER_MEMBER
    if certificate.type == "metrics":
        return principals.RESTRICTED_METRICS if certificate.restricted else principals.METRICS
    return principals.RESTRICTED if certificate.restricted else principals.UNRESTRICTED
