"""What a group, an identity or an IdP group holds, in the record that LXD gives for it."""

from __future__ import annotations

from typing import Any

from lxauth.lxd.shapes import Json, items, text, texts
from lxauth.state import changes as c
from lxauth.state.address import Address, parse_url
from lxauth.state.progress import WriteStep
from lxauth.state.state import State

StoredLinks = tuple[str, frozenset[tuple[str, str]]]
"""An object's description, and its grants or memberships, each with the URL that it names."""


def contents_of(type: str, found: Json) -> StoredLinks:
    if type != "group":
        return "", frozenset(("member", Address("group", (name,)).url) for name in texts(found, "groups"))
    known = (row for row in items(found["permissions"]) if parse_url(text(row, "url")))
    return text(found, "description"), frozenset(map(key_of_grant, known))


def holders_in(group: Json) -> set[tuple[str, str]]:
    """Its members by method and identifier, and the IdP groups that map to it."""
    members = group.get("identities") or {}
    holders = {(method, identifier) for method in members for identifier in texts(members, method)}
    return holders | {("", name) for name in items(group.get("identity_provider_groups"))}


def holders_of(state: State, name: str) -> set[tuple[str, str]]:
    if (group := state.group_named.get(name)) is None:
        return set()
    members = {(one.kind.method, one.identifier) for one in state.members[group.entity.ref]}
    return members | {("", one.name) for one in state.mappings[group.entity.ref]}


def alters(change: c.Change, links: frozenset[tuple[str, str]]) -> bool:
    match change:
        case c.AddGrant(_, entity, entitlement) | c.RemoveGrant(_, entity, entitlement):
            return entity.is_raw or ((entitlement, entity.url) in links) == isinstance(change, c.RemoveGrant)
        case c.AddMember(group) | c.AddMapping(group):
            return ("member", Address("group", (group,)).url) not in links
        case c.RemoveMember(group) | c.RemoveMapping(group):
            return ("member", Address("group", (group,)).url) in links
    return True


def edited_memberships(found: Json, step: WriteStep) -> dict[str, Any]:
    body: dict[str, Any] = {"groups": list(texts(found, "groups"))}
    for change in step:
        match change:
            case c.AddMember(group) | c.AddMapping(group):
                body["groups"] = list(dict.fromkeys([*body["groups"], group]))
            case c.RemoveMember(group) | c.RemoveMapping(group):
                body["groups"] = [name for name in body["groups"] if name != group]
            case c.ReplaceCertificate(_, certificate):
                body["tls_certificate"] = certificate
    return body


def key_of_grant(permission: Json) -> tuple[str, str]:
    address = parse_url(text(permission, "url"))
    return text(permission, "entitlement"), address.url if address else text(permission, "url")
