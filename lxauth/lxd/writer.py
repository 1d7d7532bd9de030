"""Sends changes to LXD: read the single object, edit it, PUT it whole with `If-Match`, and start again on 412.

PATCH is never used: on a group it deletes the grants, and on an identity it replaces the groups.
"""

from __future__ import annotations

import random
import time
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.public.cuts import LIST_DEADLINE
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.lxd.single_requests import request_for
from lxauth.state import changes as c
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import is_raw_ref
from lxauth.state.state import State

_ATTEMPTS = 100
_REPEATABLE_CREATIONS = (c.CreateIdpGroup, c.RestoreCertificate)
"""For these, one that has the name already will do. A group or identity of that name may be somebody else's."""
WriteStep = Sequence[c.Change]
_Contents = tuple[str, frozenset[tuple[str, str]]]
"""An object's description, and its grants or memberships, each with the URL that it names."""


def _edited_object(change: c.Change) -> Address | None:
    """The object that is read and put back for this change. None for a change that is a request of its own."""
    match change:
        case c.AddGrant(group) | c.RemoveGrant(group) | c.DescribeGroup(group):
            return Address("group", (group,))
        case c.AddMember(_, identity) | c.RemoveMember(_, identity) | c.ReplaceCertificate(identity):
            return identity.address
        case c.AddMapping(_, idp_group) | c.RemoveMapping(_, idp_group):
            return Address("identity_provider_group", (idp_group,))
    return None


def steps(changes: Sequence[c.Change]) -> Iterator[WriteStep]:
    """Neighbouring edits of one object go in one request."""
    for address, run in groupby(changes, _edited_object):
        edits = list(run)
        yield from [edits] if address else ([change] for change in edits)


class Writer:
    def __init__(self, client: Client, state: State, strict: bool = False) -> None:
        """A strict writer stops where an object is no longer as in `state`. Another edits whatever it finds."""
        self._client = client
        self._state = state
        self._strict = strict
        self._written: dict[Address, _Contents] = {}
        self._deleted: set[str] = set()
        """URLs, which LXD takes out of the other objects itself."""

    def send(self, step: WriteStep) -> Reply | None:
        """None if LXD says that there was nothing to do."""
        with understanding("the object to change"):
            address = _edited_object(step[0])
            return self._edit(address, step) if address else self._request(step[0])

    def _edit(self, address: Address, step: WriteStep) -> Reply:
        for attempt in range(_ATTEMPTS):
            found = self._read(address)
            edit = self._edited_group if address.type == "group" else _edited_memberships
            body = edit(found.metadata, step)
            with tolerating(412):
                reply = self._client.request("PUT", address.path, body, found.etag)
                self._written[address] = _contents(address, body)
                return reply
            time.sleep(random.uniform(0, min(0.02 * 2**attempt, 0.5)))
        raise ServerError(f"{_label(address)} kept changing during {_ATTEMPTS} attempts to write it", "try again")

    def _read(self, address: Address) -> Reply:
        found = self._client.request("GET", address.path)
        if not found.etag:
            problem = f"LXD gave no ETag for {_label(address)}, so a write could undo another"
            raise ServerError(problem, "check any proxy")
        caller = self._state.identities.get(self._state.caller.ref)
        if found.seconds >= LIST_DEADLINE and address.type != "group" and caller and not caller.kind.legacy:
            problem = f"LXD was so slow to show {_label(address)} that it may have left out groups"
            raise ServerError(problem, "nothing was written to it; try again, or use the unix socket")
        if self._strict and _contents(address, found.metadata) != self._expected(address):
            raise ServerError(f"{_label(address)} has changed since the plan was made", "run it again for a new plan")
        return found

    def _expected(self, address: Address) -> _Contents:
        description, links = self._written.get(address) or self._as_planned(address)
        return description, frozenset((name, url) for name, url in links if url not in self._deleted)

    def _as_planned(self, address: Address) -> _Contents:
        state = self._state
        entity = state.inventory.at(address)
        if entity is None:
            raise ServerError(f"{_label(address)} has appeared since the plan was made", "run it again for a new plan")
        if address.type == "group":
            group = state.groups[entity.ref]
            known = ((name, state.inventory.get(ref)) for name, ref in group.grants if not is_raw_ref(ref))
            return group.description, frozenset((name, on.url) for name, on in known if on)
        holder = state.identities.get(entity.ref) or state.idp_groups[entity.ref]
        return "", frozenset(("member", state.groups[ref].entity.url) for ref in holder.groups)

    def _edited_group(self, found: Json, step: WriteStep) -> dict[str, Any]:
        description = text(found, "description")
        rows = items(found["permissions"])
        permissions = {_key(row): {**row, "url": self._resolvable(text(row, "url"))} for row in rows}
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

    def _request(self, change: c.Change) -> Reply | None:
        method, path, body = request_for(change)
        if self._strict and isinstance(change, c.DeleteGroup | c.DeleteIdpGroup):
            self._read(_named_object(change))  # DELETE ignores `If-Match`, so look just before.
        try:
            reply = self._client.request(method, path, body)
        except Refused as refusal:
            is_there = refusal.status == 409 and isinstance(change, _REPEATABLE_CREATIONS)
            is_gone = refusal.status == 404 and method == "DELETE"
            if self._strict or not (is_there or is_gone):
                raise
            return None
        if isinstance(change, c.CreateGroup | c.CreateIdpGroup):
            address = _named_object(change)
            self._written[address] = _contents(address, {"permissions": [], "groups": [], **(body or {})})
        elif isinstance(change, c.DeleteGroup | c.DeleteIdpGroup):
            self._deleted.add(_named_object(change).url)
        return reply


def _edited_memberships(found: Json, step: WriteStep) -> dict[str, Any]:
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


def _named_object(change: c.CreateGroup | c.DeleteGroup | c.CreateIdpGroup | c.DeleteIdpGroup) -> Address:
    if isinstance(change, c.CreateGroup | c.DeleteGroup):
        return Address("group", (change.group,))
    return Address("identity_provider_group", (change.idp_group,))


def _key(permission: Json) -> tuple[str, str]:
    address = parse_url(text(permission, "url"))
    return text(permission, "entitlement"), address.url if address else text(permission, "url")


def _contents(address: Address, found: Json) -> _Contents:
    if address.type != "group":
        return "", frozenset(("member", Address("group", (name,)).url) for name in texts(found, "groups"))
    known = (row for row in items(found["permissions"]) if parse_url(text(row, "url")))
    return text(found, "description"), frozenset(map(_key, known))


def _label(address: Address) -> str:
    return f"{address.type} `{'/'.join(address.key)}`"
