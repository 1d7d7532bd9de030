"""Splits a list of changes into the requests that make them, and reports how far a write has come."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from lxauth.errors import ServerError
from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    DescribeGroup,
    IssueToken,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    RenameIdpGroup,
    ReplaceCertificate,
    RevokeToken,
)

WriteStep = Sequence[Change]
"""The changes of one request."""


class Conflict(ServerError):
    """Somebody else changed what a write depends on."""

    def __init__(self, message: str, hint: str = "run it again for a new preview", details: Sequence[str] = ()) -> None:
        super().__init__(message, hint, details)


def edited_object(change: Change) -> Address | None:
    """Return the address of the object that is read, edited and put back for this change.

    Return None for a change that is a request of its own, such as a creation or a rename.
    """
    match change:
        case AddGrant(group) | RemoveGrant(group) | DescribeGroup(group):
            return Address("group", (group,))
        case AddMember(_, identity) | RemoveMember(_, identity) | ReplaceCertificate(identity):
            return identity.address
        case AddMapping(_, idp_group) | RemoveMapping(_, idp_group):
            return Address("identity_provider_group", (idp_group,))
    return None


def target_of(change: Change) -> Address | None:
    """Return the address of the existing group, IdP group or identity to which the change's request goes, or None."""
    match change:
        case RenameGroup(name) | DeleteGroup(name):
            return Address("group", (name,))
        case RenameIdpGroup(name) | DeleteIdpGroup(name):
            return Address("identity_provider_group", (name,))
        case DeleteIdentity(identity) | IssueToken(identity) | RevokeToken(identity):
            return identity.address
    return edited_object(change)


def new_address_of(change: Change) -> Address | None:
    """Return the address that a group or IdP group gets by being created or renamed, or None for other changes."""
    match change:
        case CreateGroup(name) | RenameGroup(_, name):
            return Address("group", (name,))
        case CreateIdpGroup(name) | RenameIdpGroup(_, name):
            return Address("identity_provider_group", (name,))
    return None


def split_into_requests(changes: Sequence[Change]) -> Iterator[WriteStep]:
    """Yield the changes of each request, in order. Neighbouring edits of one object share a request."""
    for address, neighbours in groupby(changes, edited_object):
        if address:
            yield list(neighbours)
        else:
            yield from ([change] for change in neighbours)


def progress_lines(changes: Sequence[Change], done: int, is_unsure: bool = False) -> list[str]:
    """Return a line for each change that says whether it was done, given that the first `done` of them were.

    With `is_unsure`, the next request may have taken effect too.
    """
    unsure = len(next(split_into_requests(changes[done:]), ())) if is_unsure else 0
    lines = [f"done: {change}" for change in changes[:done]]
    lines += [f"may have been done: {change}" for change in changes[done : done + unsure]]
    lines += [f"not done: {change}" for change in changes[done + unsure :]]
    return lines
