"""Sends changes to LXD: read the single object, edit it, PUT it whole with `If-Match`, and start again on 412.

PATCH is never used: on a group it deletes the grants, and on an identity it replaces the groups.
"""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from typing import Any

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.connection.failures import NoReply
from lxauth.lxd.contents import (
    StoredLinks,
    alters,
    contents_of,
    edited_memberships,
    holders_in,
    holders_of,
    key_of_grant,
)
from lxauth.lxd.public.cuts import LIST_DEADLINE
from lxauth.lxd.shapes import Json, items, text, understanding
from lxauth.lxd.single_requests import request_for
from lxauth.state import changes as c
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import is_raw_ref
from lxauth.state.progress import Conflict, WriteStep, edited_object
from lxauth.state.state import State

_ATTEMPTS = 100
_REPEATABLE_CREATIONS = (c.CreateIdpGroup, c.RestoreCertificate)
"""For these, one that has the name already will do. A group or identity of that name may be somebody else's."""


def _reraise(step: WriteStep, error: ServerError) -> None:
    raise error


class Writer:
    def __init__(
        self,
        client: Client,
        before: State,
        after: State | None = None,
        strict: bool = False,
        confirm: Callable[[WriteStep, ServerError], None] = _reraise,
    ) -> None:
        """With `after`, a group is written only if it has no members or mappings beyond those of the two states.

        A strict writer also stops where an object's own contents are no longer as in `before`. `confirm` gets a
        write that failed and may have taken effect, and returns only if it has.
        """
        self._client = client
        self._state = before
        self._after = after
        self._strict = strict
        self._confirm = confirm
        self._written: dict[Address, StoredLinks] = {}
        self._deleted: set[str] = set()
        """URLs, which LXD takes out of the other objects itself."""
        self.made: list[c.Change] = []
        """The changes that this writer brought about, or may have. It found the others in effect."""

    def send(self, step: WriteStep) -> Reply | None:
        """None if LXD says that there was nothing to do."""
        with understanding("the object to change"):
            address = edited_object(step[0])
            return self._edit(address, step) if address else self._request(step[0])

    def _write(self, step: WriteStep, made: WriteStep, method: str, path: str, body: object, etag: str = "") -> Reply:
        try:
            reply = self._client.request(method, path, body, etag)
        except ServerError as error:
            if not may_have_taken_effect(error):
                raise
            self.made += made
            self._confirm(step, error)
            return Reply(None)
        self.made += made
        return reply

    def _edit(self, address: Address, step: WriteStep) -> Reply:
        for attempt in range(_ATTEMPTS):
            found = self._read(address, self._strict)
            edit = self._edited_group if address.type == "group" else edited_memberships
            body = edit(found.metadata, step)
            links = contents_of(address.type, found.metadata)[1]
            made = [change for change in step if alters(change, links)]
            with tolerating(412):
                reply = self._write(step, made, "PUT", address.path, body, found.etag)
                self._written[address] = contents_of(address.type, body)
                return reply
            time.sleep(random.uniform(0, min(0.02 * 2**attempt, 0.5)))
        raise ServerError(f"{_label(address)} kept changing during {_ATTEMPTS} attempts to write it", "try again")

    def _read(self, address: Address, strict: bool) -> Reply:
        found = tagged(self._client, address)
        caller = self._state.identities.get(self._state.caller.ref)
        if found.seconds >= LIST_DEADLINE and address.type != "group" and caller and not caller.kind.legacy:
            problem = f"LXD was so slow to show {_label(address)} that it may have left out groups"
            raise ServerError(problem, "nothing was written to it; try again, or use the unix socket")
        if strict and contents_of(address.type, found.metadata) != self._expected(address):
            raise Conflict(f"{_label(address)} has changed since the plan was made")
        if address.type == "group" and self._after:  # Its ETag covers these, so the PUT acts on what is read here.
            foreseen = holders_of(self._state, address.key[0]) | holders_of(self._after, address.key[0])
            if holders_in(found.metadata) - foreseen:
                raise Conflict(f"{_label(address)} has members or mappings that the preview did not show")
        return found

    def _expected(self, address: Address) -> StoredLinks:
        description, links = self._written.get(address) or self._as_planned(address)
        return description, frozenset((name, url) for name, url in links if url not in self._deleted)

    def _as_planned(self, address: Address) -> StoredLinks:
        state = self._state
        entity = state.inventory.at(address)
        if entity is None:
            raise Conflict(f"{_label(address)} has appeared since the plan was made")
        if address.type == "group":
            group = state.groups[entity.ref]
            known = ((name, state.inventory.get(ref)) for name, ref in group.grants if not is_raw_ref(ref))
            return group.description, frozenset((name, on.url) for name, on in known if on)
        holder = state.identities.get(entity.ref) or state.idp_groups[entity.ref]
        return "", frozenset(("member", state.groups[ref].entity.url) for ref in holder.groups)

    def _edited_group(self, found: Json, step: WriteStep) -> dict[str, Any]:
        description = text(found, "description")
        rows = items(found["permissions"])
        permissions = {key_of_grant(row): {**row, "url": self._resolvable(text(row, "url"))} for row in rows}
        for change in step:
            match change:
                case c.DescribeGroup():
                    description = change.description
                case c.AddGrant(_, entity, entitlement):
                    row = {"entity_type": entity.type, "url": entity.address.request_url, "entitlement": entitlement}
                    permissions.setdefault(key_of_grant(row), row)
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
        try:
            if self._after and isinstance(change, c.DeleteGroup | c.DeleteIdpGroup):
                self._read(_named_object(change), strict=True)  # DELETE ignores `If-Match`, so look just before.
            reply = self._write([change], [change], method, path, body)
        except Refused as refusal:
            is_there = refusal.status == 409 and isinstance(change, _REPEATABLE_CREATIONS)
            is_gone = refusal.status == 404 and method == "DELETE"
            if self._strict or not (is_there or is_gone):
                raise
            return None
        if isinstance(change, c.CreateGroup | c.CreateIdpGroup):
            address = _named_object(change)
            self._written[address] = contents_of(address.type, {"permissions": [], "groups": [], **(body or {})})
        elif isinstance(change, c.DeleteGroup | c.DeleteIdpGroup):
            self._deleted.add(_named_object(change).url)
        return reply


def may_have_taken_effect(error: BaseException) -> bool:
    """LXD also answers 500 when it has stored a change and then fails to tell its cluster."""
    return isinstance(error, NoReply) or (isinstance(error, Refused) and error.status in (500, 502, 503, 504))


def tagged(client: Client, address: Address) -> Reply:
    """The single object, with the ETag for a PUT."""
    found = client.request("GET", address.path)
    if not found.etag:
        raise ServerError(f"LXD gave no ETag for {_label(address)}, so a write could undo another", "check any proxy")
    return found


def _named_object(change: c.CreateGroup | c.DeleteGroup | c.CreateIdpGroup | c.DeleteIdpGroup) -> Address:
    if isinstance(change, c.CreateGroup | c.DeleteGroup):
        return Address("group", (change.group,))
    return Address("identity_provider_group", (change.idp_group,))


def _label(address: Address) -> str:
    return f"{address.type} `{'/'.join(address.key)}`"
