"""What the tracker makes of entries. Each fact has the `time`, `member` and `caller` of an entry."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.activity.events.entries import Changed, Checked, Failed, Requested, RequestLine, Requestor
from lxauth.activity.events.roles import Role, address_of


class Seen(NamedTuple):
    """LXD knew the caller. One comes with each request, and with a check that has no request, as in DevLXD."""

    time: float
    member: str
    caller: Requestor


class Used(NamedTuple):
    """A right was used, or may have been. Only fine-grained identities have these.

    Without a `url` it is a filtered list, and a use of each entity of the type on which the caller then had the right.
    A check whose failure was lost or late is a use too, so one that does not pass is no contradiction.
    """

    time: float
    member: str
    caller: Requestor
    entitlement: str
    type: str
    """Empty if lxauth does not know the entity's type."""
    url: str = ""
    """As LXD logged it: with the request's project, which may only borrow the entity, and maybe a prefix of an image's
    fingerprint."""
    project: str = ""
    """The one project that a list was of, with what that project borrows. Empty for all."""
    shapes_reply: bool = False
    """The request would have succeeded without the right, and shown less."""


class Denied(NamedTuple):
    """One refused request."""

    time: float
    member: str
    caller: Requestor
    entitlement: str
    url: str
    """Its project is the one that stores the entity, or one that borrows it."""
    request: str
    """The method and the path, with no query. Empty if the log does not say."""
    certain: bool
    """False if the command may have succeeded all the same."""
    project: str = ""
    """The request's, if it named one."""


Fact = Seen | Requested | Used | Denied | Changed


def denial_of(entry: Checked | Failed, role: Role, line: RequestLine | None) -> tuple[Denied, ...]:
    """The denial, if a failed check with this role is one."""
    if role < Role.FALLIBLE_GUARD:
        return ()
    address = address_of(entry.url)
    # LXD lets callers renew or remove their own certificates after this check has failed.
    is_own = address.type in ("identity", "certificate") and address.key[-1] == entry.caller.identifier
    certain = role is Role.GUARD and not (is_own and entry.entitlement in ("can_edit", "can_delete"))
    request, project = (str(line), line.project or "") if line and line.method else ("", "")
    return (Denied(entry.time, entry.member, entry.caller, entry.entitlement, entry.url, request, certain, project),)
