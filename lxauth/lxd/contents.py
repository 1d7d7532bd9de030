"""Extracts what a group, an identity or an IdP group holds from LXD's record of it, in a form that can be compared."""

from __future__ import annotations

from typing import NamedTuple

from msgspec import Struct

from lxauth.lxd.records import Permission
from lxauth.lxd.shapes import convert
from lxauth.state import changes
from lxauth.state.address import Address, parse_url
from lxauth.state.state import State

OBJECT_TO_CHANGE = "the object to change"
"""What an error calls the record that is read ahead of a write."""
Link = tuple[str, str]
"""A grant, as its entitlement and its entity's URL; or a membership or mapping, as `member` and its group's URL."""


class Contents(NamedTuple):
    """What a PUT to a group, an identity or an IdP group replaces."""

    description: str
    """Empty for all but a group."""
    links: frozenset[Link]


class EditableGroup(Struct):
    """A group as it is read ahead of a write. A PUT replaces its description and permissions, so both must be there."""

    description: str
    permissions: list[Permission] | None
    identities: dict[str, list[str] | None] | None = None
    identity_provider_groups: list[str] | None = None


class Memberships(Struct):
    """An identity or an IdP group as it is read ahead of a write."""

    groups: list[str] | None


def contents_of(type: str, record: object) -> Contents:
    """Return a group's description and grants, or the groups of an identity or IdP group, from LXD's record of it.

    A grant whose URL lxauth cannot parse is left out.
    """
    if type != "group":
        names = convert(record, Memberships, OBJECT_TO_CHANGE).groups or ()
        return Contents("", frozenset(map(_membership_link, names)))
    group = convert(record, EditableGroup, OBJECT_TO_CHANGE)
    known = (permission for permission in group.permissions or () if parse_url(permission.url))
    return Contents(group.description, frozenset(grant_link(grant.entitlement, grant.url) for grant in known))


def grant_link(entitlement: str, url: str) -> Link:
    """Return a grant as its entitlement and its canonical URL, so that two spellings of one grant are equal."""
    address = parse_url(url)
    return entitlement, address.url if address else url


def _membership_link(group: str) -> Link:
    """Return the link for a membership of, or a mapping to, the group of this name."""
    return "member", Address("group", (group,)).url


def holders_in(record: object) -> set[tuple[str, str]]:
    """Return the members and the mapped IdP groups in LXD's record of a group.

    A member is given as its authentication method and identifier, and an IdP group as "" and its name.
    """
    group = convert(record, EditableGroup, OBJECT_TO_CHANGE)
    holders = {("", name) for name in group.identity_provider_groups or ()}
    for method, identifiers in (group.identities or {}).items():
        holders.update((method, identifier) for identifier in identifiers or ())
    return holders


def holders_in_state(state: State, group_name: str) -> set[tuple[str, str]]:
    """Return a group's members and mapped IdP groups as a state has them, in the form of `holders_in`."""
    group = state.group_named.get(group_name)
    if group is None:
        return set()
    members = {(identity.kind.method, identity.identifier) for identity in state.members[group.entity.ref]}
    idp_groups = {("", idp_group.name) for idp_group in state.mappings[group.entity.ref]}
    return members | idp_groups


def would_alter(change: changes.Change, links: frozenset[Link]) -> bool:
    """Return whether the change would alter an object that has these links. True where the links cannot tell."""
    match change:
        case changes.AddGrant(_, entity, entitlement):
            return entity.is_raw or (entitlement, entity.url) not in links
        case changes.RemoveGrant(_, entity, entitlement):
            return entity.is_raw or (entitlement, entity.url) in links
        case changes.AddMember(group) | changes.AddMapping(group):
            return _membership_link(group) not in links
        case changes.RemoveMember(group) | changes.RemoveMapping(group):
            return _membership_link(group) in links
    return True
