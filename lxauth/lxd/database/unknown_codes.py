"""Asks the public API for the names of the database's type codes that lxauth does not know.

Only a server that is newer than lxauth has such codes, so this module is imported when one is met.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import msgspec

from lxauth.lxd.connection.client import Client
from lxauth.lxd.database.rows import SchemaNotUnderstood
from lxauth.lxd.records import GroupRecord, IdentityRecord, Permission
from lxauth.state.address import parse_url
from lxauth.state.entity import is_raw_ref, raw_ref
from lxauth.state.principals import Grant, Group, Identity, RightsSource
from lxauth.state.state import State

T = TypeVar("T")


def with_identity_types_named(client: Client, state: State) -> State:
    """Return the state with each identity of an unknown code given the type that LXD's list of identities shows."""
    records = _fetch_records(client, "/1.0/auth/identities?recursion=1", list[IdentityRecord])
    by_key = {record.key: record for record in records}
    identities = {
        ref: _with_listed_kind(identity, by_key.get((identity.kind.method, identity.identifier)))
        for ref, identity in state.identities.items()
    }
    return replace(state, identities=identities)


def with_grant_types_named(client: Client, state: State) -> State:
    """Return the state with each grant on an unknown code given the type and URL that LXD's list of groups shows."""
    records = _fetch_records(client, "/1.0/auth/groups?recursion=1", list[GroupRecord])
    permissions = {record.name: record.permissions for record in records}
    groups = {ref: _with_listed_urls(group, permissions.get(group.name) or []) for ref, group in state.groups.items()}
    return replace(state, groups=groups)


def _fetch_records(client: Client, path: str, shape: type[T]) -> T:
    """Fetch a list of the public API in a declared shape, or raise `SchemaNotUnderstood`."""
    rows = client.get_list(path)
    try:
        return msgspec.convert(rows, shape)
    except msgspec.ValidationError as error:
        raise SchemaNotUnderstood from error


def _with_listed_kind(identity: Identity, record: IdentityRecord | None) -> Identity:
    """Return the identity with the kind in LXD's record of it, if the database's code gave no known kind."""
    if identity.kind.power is not RightsSource.UNKNOWN or record is None:
        return identity
    if record.kind.legacy:  # The trust store's codes are not the known ones, so no code can be trusted.
        raise SchemaNotUnderstood
    return identity._replace(kind=record.kind)


def _with_listed_urls(group: Group, permissions: list[Permission]) -> Group:
    """Return the group with its grants on unknown codes replaced by the permissions whose URLs lxauth cannot parse.

    The codes stay where the API does not show as many such grants as the database.
    """
    known = [grant for grant in group.grants if not is_raw_ref(grant.ref)]
    named = [
        Grant(permission.entitlement, raw_ref(permission.entity_type, permission.url))
        for permission in permissions
        if parse_url(permission.url) is None
    ]
    if len(known) + len(named) != len(group.grants):
        return group
    return group._replace(grants=(*known, *named))
