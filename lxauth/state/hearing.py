"""What a listener to a server's event stream is told. Times are seconds since 1970, by the listener's clock."""

from __future__ import annotations

from typing import NamedTuple

from lxauth.errors import LxauthError

STANDALONE = "none"
"""The `location` of a server that is in no cluster."""


class Events(NamedTuple):
    member: str
    messages: list[bytes]
    """Each is one event in JSON, as LXD sent it. They may hold secrets."""


class Heard(NamedTuple):
    """Every event that the member sent in this time has been passed on. It is repeated as `until` grows."""

    member: str
    since: float
    until: float


class Unheard(NamedTuple):
    """A member's stream broke, or could not be opened. It is tried again, and the same cause is told once."""

    member: str
    cause: LxauthError


class Roster(NamedTuple):
    """The members that there are. It comes first, and again whenever they change."""

    members: tuple[str, ...]
    at: float


Signal = Events | Heard | Unheard | Roster
