"""What the tracker concludes from entries. Each fact has the `time`, `member` and `caller` of an entry."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.activity.events.entries import Changed, Checked, Failed, Requested, RequestLine, Requestor
from lxauth.activity.events.roles import Role, address_of


class Seen(NamedTuple):
    """The fact that LXD authenticated a caller. It comes with each request, and with a lone check, as in DevLXD."""

    time: float
    member: str
    caller: Requestor


class Used(NamedTuple):
    """The fact that a right was used, or may have been. Only fine-grained identities have these.

    Without a `url` it is a filtered list, and a use of each entity of the type on which the caller then had the right.
    A check whose failure was lost or late counts as a use too, so a use of a right that is not held is possible.
    """

    time: float
    member: str
    caller: Requestor
    entitlement: str
    type: str
    """The entity's type. Empty if lxauth does not know it."""
    url: str = ""
    """The entity's URL as LXD logged it: with the request's project, which may only borrow the entity, and maybe with
    only a prefix of an image's fingerprint."""
    project: str = ""
    """The project that a list covered, with what that project borrows. Empty for all projects."""
    shapes_reply: bool = False
    """Whether the request would have succeeded without the right, and only shown less."""


class Denied(NamedTuple):
    """The fact that a request was refused."""

    time: float
    member: str
    caller: Requestor
    entitlement: str
    url: str
    """The entity's URL. Its project either stores the entity or borrows it."""
    request: str
    """The method and the path, with no query. Empty if the log does not say."""
    certain: bool
    """False if the command may have succeeded all the same."""
    project: str = ""
    """The request's project, if it named any."""


Fact = Seen | Requested | Used | Denied | Changed


def denial_of(entry: Checked | Failed, role: Role, line: RequestLine | None) -> Denied | None:
    """Return the denial that a failed check amounts to, or None if a check with this role stops no request."""
    if role < Role.FALLIBLE_GUARD:
        return None
    address = address_of(entry.url)
    # LXD lets callers renew or remove their own certificates after this check has failed.
    is_own = address.type in ("identity", "certificate") and address.key[-1] == entry.caller.identifier
    certain = role is Role.GUARD and not (is_own and entry.entitlement in ("can_edit", "can_delete"))
    request = project = ""
    if line and line.method:
        request, project = str(line), line.project or ""
    return Denied(entry.time, entry.member, entry.caller, entry.entitlement, entry.url, request, certain, project)
