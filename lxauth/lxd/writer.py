"""Sends changes to LXD: read the single object, edit it, PUT it whole with `If-Match`, and start again on 412.

PATCH is never used: on a group it deletes the grants, and on an identity it replaces the groups. A PUT sends back the
fields that lxauth does not know as they were read, since a newer LXD would clear any that it left out.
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
    OBJECT_TO_CHANGE,
    Contents,
    EditableGroup,
    Memberships,
    contents_of,
    grant_link,
    holders_in,
    holders_in_state,
    would_alter,
)
from lxauth.lxd.public.cuts import LIST_DEADLINE
from lxauth.lxd.shapes import convert
from lxauth.lxd.single_requests import request_for
from lxauth.state import changes
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import is_raw_ref
from lxauth.state.progress import Conflict, WriteStep, edited_object
from lxauth.state.state import State

_ATTEMPTS = 100
_REPEATABLE_CREATIONS = (changes.CreateIdpGroup, changes.RestoreCertificate)
"""The creations for which an existing object of that name will do. A group or identity may be somebody else's."""


def _reraise(step: WriteStep, error: ServerError) -> None:
    """Raise the error of a failed write, without finding out whether the write took effect."""
    raise error


class Writer:
    """Sends the steps of one write to LXD, and records which changes it brought about."""

    def __init__(
        self,
        client: Client,
        before: State,
        after: State | None = None,
        strict: bool = False,
        confirm: Callable[[WriteStep, ServerError], None] = _reraise,
    ) -> None:
        """Prepare to write to a server that was read as `before`.

        With `after`, a group is written only if it has no members or mappings beyond those of the two states.
        A strict writer also stops where an object's own contents are no longer as in `before`. `confirm` gets a
        write that failed and may have taken effect, and returns only if it has.
        """
        self._client = client
        self._before = before
        self._after = after
        self._strict = strict
        self._confirm = confirm
        self._written: dict[Address, Contents] = {}
        """What this writer last put into each object."""
        self._deleted_urls: set[str] = set()
        """The groups and IdP groups that this writer deleted. LXD itself takes them out of the other objects."""
        self.changes_made: list[changes.Change] = []
        """The changes that this writer brought about, or may have. The others were in effect already."""

    def send(self, step: WriteStep) -> Reply | None:
        """Send one step's changes to LXD, and return its reply, or None if it says that there was nothing to do."""
        address = edited_object(step[0])
        if address:
            return self._edit(address, step)
        return self._send_single_request(step[0])

    def _edit(self, address: Address, step: WriteStep) -> Reply:
        """Read an object, apply the step to it and PUT it. Start again if somebody else wrote to it meanwhile."""
        for attempt in range(_ATTEMPTS):
            current = self._read_and_check(address, self._strict)
            if address.type == "group":
                body = self._edited_group(current.metadata, step)
            else:
                body = _edited_memberships(current.metadata, step)
            links = contents_of(address.type, current.metadata).links
            effective = [change for change in step if would_alter(change, links)]
            with tolerating(412):
                reply = self._write(step, effective, "PUT", address.path, body, current.etag)
                self._written[address] = contents_of(address.type, body)
                return reply
            time.sleep(random.uniform(0, min(0.02 * 2**attempt, 0.5)))
        raise ServerError(f"{_label(address)} kept changing during {_ATTEMPTS} attempts to write it", "try again")

    def _send_single_request(self, change: changes.Change) -> Reply | None:
        """Send a change that is one request. Unless strict, return None if LXD says that it is in effect already."""
        method, path, body = request_for(change)
        try:
            if self._after and isinstance(change, changes.DeleteGroup | changes.DeleteIdpGroup):
                self._read_and_check(_address_of(change), strict=True)  # DELETE ignores `If-Match`, so look first.
            reply = self._write([change], [change], method, path, body)
        except Refused as refusal:
            exists_already = refusal.status == 409 and isinstance(change, _REPEATABLE_CREATIONS)
            is_gone_already = refusal.status == 404 and method == "DELETE"
            if self._strict or not (exists_already or is_gone_already):
                raise
            return None
        if isinstance(change, changes.CreateGroup):
            self._written[_address_of(change)] = Contents(change.description, frozenset())
        elif isinstance(change, changes.CreateIdpGroup):
            self._written[_address_of(change)] = Contents("", frozenset())
        elif isinstance(change, changes.DeleteGroup | changes.DeleteIdpGroup):
            self._deleted_urls.add(_address_of(change).url)
        return reply

    def _write(
        self, step: WriteStep, effective: WriteStep, method: str, path: str, body: object, etag: str = ""
    ) -> Reply:
        """Send a writing request, and add the step's `effective` changes to `made` unless it surely failed.

        If it failed and may have taken effect, `confirm` decides, and the reply is empty.
        """
        try:
            reply = self._client.request(method, path, body, etag)
        except ServerError as error:
            if not may_have_taken_effect(error):
                raise
            self.changes_made += effective
            self._confirm(step, error)
            return Reply(None)
        self.changes_made += effective
        return reply

    def _read_and_check(self, address: Address, strict: bool) -> Reply:
        """Fetch an object ahead of a write, and raise if it may be incomplete or is not as the preview showed it."""
        reply = get_with_etag(self._client, address)
        caller = self._before.identities.get(self._before.caller.ref)
        is_fine_grained = caller is not None and not caller.kind.legacy
        if reply.seconds >= LIST_DEADLINE and address.type != "group" and is_fine_grained:
            problem = f"LXD was so slow to show {_label(address)} that it may have left out groups"
            raise ServerError(problem, "nothing was written to it; try again, or use the unix socket")
        if strict and contents_of(address.type, reply.metadata) != self._expected_contents(address):
            raise Conflict(f"{_label(address)} has changed since the plan was made")
        if address.type == "group" and self._after:  # Its ETag covers these, so the PUT acts on what is read here.
            name = address.key[0]
            foreseen = holders_in_state(self._before, name) | holders_in_state(self._after, name)
            if holders_in(reply.metadata) - foreseen:
                raise Conflict(f"{_label(address)} has members or mappings that the preview did not show")
        return reply

    def _expected_contents(self, address: Address) -> Contents:
        """Return what the object holds if nobody but this writer has changed the server since the plan."""
        description, links = self._written.get(address) or self._contents_before(address)
        return Contents(description, frozenset((name, url) for name, url in links if url not in self._deleted_urls))

    def _contents_before(self, address: Address) -> Contents:
        """Return what the object held when the plan was made. Raises `Conflict` if it did not exist then."""
        state = self._before
        entity = state.inventory.at(address)
        if entity is None:
            raise Conflict(f"{_label(address)} has appeared since the plan was made")
        if address.type != "group":
            holder = state.identities.get(entity.ref) or state.idp_groups[entity.ref]
            return Contents("", frozenset(("member", state.groups[ref].entity.url) for ref in holder.groups))
        group = state.groups[entity.ref]
        links = set()
        for entitlement, ref in group.grants:
            if not is_raw_ref(ref) and (granted_on := state.inventory.get(ref)):
                links.add((entitlement, granted_on.url))
        return Contents(group.description, frozenset(links))

    def _edited_group(self, record: dict[str, Any], step: WriteStep) -> dict[str, Any]:
        """Return the body of the PUT that applies the step to LXD's record of a group."""
        description = convert(record, EditableGroup, OBJECT_TO_CHANGE).description
        permissions = {}
        for row in record["permissions"] or ():  # The rows themselves, so that fields unknown to lxauth go back too.
            permissions[grant_link(row["entitlement"], row["url"])] = {**row, "url": self._url_to_send(row["url"])}
        for change in step:
            match change:
                case changes.DescribeGroup():
                    description = change.description
                case changes.AddGrant(_, entity, entitlement):
                    url = entity.address.request_url
                    row = {"entity_type": entity.type, "url": url, "entitlement": entitlement}
                    permissions.setdefault(grant_link(entitlement, url), row)
                case changes.RemoveGrant(_, entity, entitlement):
                    permissions.pop((entitlement, entity.url), None)
        return record | {"description": description, "permissions": list(permissions.values())}

    def _url_to_send(self, url: str) -> str:
        """Return the URL of an existing grant in a form that LXD accepts back.

        LXD prints a member's local bucket without `target`, and finds it only with one.
        """
        address = parse_url(url)
        if address is None or address.type != "storage_bucket":
            return url
        bucket = self._before.inventory.at(address)
        return bucket.address.request_url if bucket else url


def _edited_memberships(record: dict[str, Any], step: WriteStep) -> dict[str, Any]:
    """Return the body of the PUT that applies the step to LXD's record of an identity or an IdP group."""
    groups = convert(record, Memberships, OBJECT_TO_CHANGE).groups or []
    # LXD keeps the certificate if none is sent. One that is sent is validated again, and may fail where it once passed.
    body = {key: value for key, value in record.items() if key != "tls_certificate"}
    for change in step:
        match change:
            case changes.AddMember(group) | changes.AddMapping(group):
                groups = list(dict.fromkeys([*groups, group]))
            case changes.RemoveMember(group) | changes.RemoveMapping(group):
                groups = [name for name in groups if name != group]
            case changes.ReplaceCertificate(_, certificate):
                body["tls_certificate"] = certificate
    return body | {"groups": groups}


def may_have_taken_effect(error: BaseException) -> bool:
    """Return whether a write that failed with this error may have been stored all the same.

    LXD also answers 500 when it has stored a change and then fails to tell its cluster.
    """
    if isinstance(error, Refused):
        return error.status in (500, 502, 503, 504)
    return isinstance(error, NoReply)


def get_with_etag(client: Client, address: Address) -> Reply:
    """Fetch a single object, and raise if the reply lacks the ETag that a PUT needs."""
    reply = client.request("GET", address.path)
    if not reply.etag:
        raise ServerError(f"LXD gave no ETag for {_label(address)}, so a write could undo another", "check any proxy")
    return reply


def _address_of(
    change: changes.CreateGroup | changes.DeleteGroup | changes.CreateIdpGroup | changes.DeleteIdpGroup,
) -> Address:
    """Return the address of the group or IdP group that the change creates or deletes."""
    if isinstance(change, changes.CreateGroup | changes.DeleteGroup):
        return Address("group", (change.group,))
    return Address("identity_provider_group", (change.idp_group,))


def _label(address: Address) -> str:
    """Return the object's type and name, as a message gives them."""
    return f"{address.type} `{'/'.join(address.key)}`"
