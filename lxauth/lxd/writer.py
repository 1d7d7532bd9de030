"""Sends changes to LXD: read the single object, edit it, PUT it whole with `If-Match`, and start again on 412.

PATCH is never used: on a group it deletes the grants, and on an identity it replaces the groups.
"""

from __future__ import annotations

import random
import time
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import Any

from lxauth.errors import Refused, ServerError
from lxauth.lxd.client import Client, Reply
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.state import changes as c
from lxauth.state.address import Address, parse_url
from lxauth.state.state import State

_ATTEMPTS = 100
Step = Sequence[c.Change]


def edited_object(change: c.Change) -> Address | None:
    """The object that is read and put back for this change. None for a change that is a request of its own."""
    match change:
        case c.AddGrant(group) | c.RemoveGrant(group) | c.DescribeGroup(group):
            return Address("group", (group,))
        case c.AddMember(_, identity) | c.RemoveMember(_, identity) | c.ReplaceCertificate(identity):
            return identity.address
        case c.AddMapping(_, idp_group) | c.RemoveMapping(_, idp_group):
            return Address("identity_provider_group", (idp_group,))
    return None


def steps(changes: Sequence[c.Change]) -> Iterator[Step]:
    """Neighbouring edits of one object go in one request."""
    for address, run in groupby(changes, edited_object):
        edits = list(run)
        yield from [edits] if address else ([change] for change in edits)


class Writer:
    def __init__(self, client: Client, state: State, strict: bool = False) -> None:
        """A strict writer stops where an object is no longer as in `state`. Another edits whatever it finds."""
        self._client = client
        self._state = state
        self._strict = strict
        self._written: dict[Address, Hashable] = {}

    def send(self, step: Step) -> Reply:
        with understanding("the object to change"):
            address = edited_object(step[0])
            return self._edit(address, step) if address else self._request(step[0])

    def _edit(self, address: Address, step: Step) -> Reply:
        for attempt in range(_ATTEMPTS):
            found = self._read(address)
            body = self._edited(address, found.metadata, step)
            try:
                reply = self._client.request("PUT", address.path, body, found.etag)
            except Refused as refusal:
                if refusal.status != 412:
                    raise
                time.sleep(random.uniform(0, min(0.02 * 2**attempt, 0.5)))
            else:
                self._written[address] = _contents(address, body)
                return reply
        raise ServerError(f"{_label(address)} kept changing during {_ATTEMPTS} attempts to write it", "try again")

    def _read(self, address: Address) -> Reply:
        found = self._client.request("GET", address.path)
        if not found.etag:
            raise ServerError(
                f"LXD gave no ETag for {_label(address)}, so a write could undo another", "check any proxy"
            )
        if self._strict and _contents(address, found.metadata) != self._expected(address):
            raise ServerError(f"{_label(address)} has changed since the plan was made", "run it again for a new plan")
        return found

    def _expected(self, address: Address) -> Hashable:
        state = self._state
        if address in self._written:
            return self._written[address]
        entity = state.inventory.at(address)
        if entity is None:
            raise ServerError(f"{_label(address)} has appeared since the plan was made", "run it again for a new plan")
        if address.type == "group":
            group = state.groups[entity.ref]
            known = ((name, state.inventory.get(ref)) for name, ref in group.grants if not ref.startswith("type_"))
            return group.description, frozenset((name, on.url) for name, on in known if on)
        holder = state.identities.get(entity.ref) or state.idp_groups[entity.ref]
        return frozenset(state.groups[ref].name for ref in holder.groups)

    def _edited(self, address: Address, found: Json, step: Step) -> dict[str, Any]:
        if address.type == "group":
            return self._edited_group(found, step)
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

    def _edited_group(self, found: Json, step: Step) -> dict[str, Any]:
        description = text(found, "description")
        permissions = {
            _key(row): {**row, "url": self._resolvable(text(row, "url"))} for row in items(found["permissions"])
        }
        for change in step:
            match change:
                case c.DescribeGroup():
                    description = change.description
                case c.AddGrant(_, entity, entitlement):
                    row = {"entity_type": entity.type, "url": entity.address.request_url, "entitlement": entitlement}
                    permissions.setdefault(_key(row), row)
                case c.RemoveGrant(_, entity, entitlement):
                    permissions.pop((entitlement, entity.url), None)
        return {"description": description, "permissions": list(permissions.values())}

    def _resolvable(self, url: str) -> str:
        """LXD prints a member's local bucket without `target`, and finds it only with one."""
        address = parse_url(url)
        bucket = self._state.inventory.at(address) if address and address.type == "storage_bucket" else None
        return bucket.address.request_url if bucket else url

    def _request(self, change: c.Change) -> Reply:
        request = self._client.request
        match change:
            case c.CreateGroup(name, description):
                self._written[Address("group", (name,))] = (description, frozenset())
                return request("POST", "/1.0/auth/groups", {"name": name, "description": description})
            case c.CreateIdpGroup(name):
                self._written[Address("identity_provider_group", (name,))] = frozenset()
                return request("POST", "/1.0/auth/identity-provider-groups", {"name": name})
            case c.RenameGroup(name, new_name):
                return request("POST", Address("group", (name,)).path, {"name": new_name})
            case c.RenameIdpGroup(name, new_name):
                return request("POST", Address("identity_provider_group", (name,)).path, {"name": new_name})
            case c.DeleteGroup(name):
                return self._delete(Address("group", (name,)))
            case c.DeleteIdpGroup(name):
                return self._delete(Address("identity_provider_group", (name,)))
            case c.DeleteIdentity(identity):
                return self._delete(identity.address)
        raise TypeError(f"no request makes {change!r}")

    def _delete(self, address: Address) -> Reply:
        if self._strict:  # DELETE ignores `If-Match`, so look just before.
            self._read(address)
        return self._client.request("DELETE", address.path)


def _key(permission: Json) -> tuple[str, str]:
    address = parse_url(text(permission, "url"))
    return text(permission, "entitlement"), address.url if address else text(permission, "url")


def _contents(address: Address, found: Json) -> Hashable:
    if address.type != "group":
        return frozenset(texts(found, "groups"))
    known = (row for row in items(found["permissions"]) if parse_url(text(row, "url")))
    return text(found, "description"), frozenset(map(_key, known))


def _label(address: Address) -> str:
    return f"{address.type} `{'/'.join(address.key)}`"
