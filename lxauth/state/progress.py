"""The requests that a list of changes takes, and how far they have come."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from lxauth.errors import ServerError
from lxauth.state import changes as c
from lxauth.state.address import Address

WriteStep = Sequence[c.Change]
"""The changes of one request."""


class Conflict(ServerError):
    """Somebody else changed what a write depends on."""

    def __init__(self, message: str, hint: str = "run it again for a new preview", details: Sequence[str] = ()) -> None:
        super().__init__(message, hint, details)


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


def target_of(change: c.Change) -> Address | None:
    """The existing object to whose URL the request goes."""
    match change:
        case c.RenameGroup(name) | c.DeleteGroup(name):
            return Address("group", (name,))
        case c.RenameIdpGroup(name) | c.DeleteIdpGroup(name):
            return Address("identity_provider_group", (name,))
        case c.DeleteIdentity(identity) | c.IssueToken(identity) | c.RevokeToken(identity):
            return identity.address
    return edited_object(change)


def new_address_of(change: c.Change) -> Address | None:
    """Where the change puts a group or an IdP group."""
    match change:
        case c.CreateGroup(name) | c.RenameGroup(_, name):
            return Address("group", (name,))
        case c.CreateIdpGroup(name) | c.RenameIdpGroup(_, name):
            return Address("identity_provider_group", (name,))
    return None


def steps(changes: Sequence[c.Change]) -> Iterator[WriteStep]:
    """Neighbouring edits of one object go in one request."""
    for address, run in groupby(changes, edited_object):
        edits = list(run)
        yield from [edits] if address else ([change] for change in edits)


def progress_lines(changes: Sequence[c.Change], done: int, is_unsure: bool = False) -> list[str]:
    """With `is_unsure`, the request after those that are done may have taken effect."""
    unsure = len(next(steps(changes[done:]), ())) if is_unsure else 0
    words = ["done"] * done + ["may have been done"] * unsure + ["not done"] * (len(changes) - done - unsure)
    return [f"{word}: {change}" for word, change in zip(words, changes, strict=True)]
