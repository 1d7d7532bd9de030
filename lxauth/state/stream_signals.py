"""The signals that a listener to a server's event stream receives.

Times are seconds since 1970, by the listener's clock.
"""

from __future__ import annotations

from typing import NamedTuple

from lxauth.errors import LxauthError

STANDALONE = "none"
"""The `location` of a server that is in no cluster."""


class Events(NamedTuple):
    """Events that came from one cluster member."""

    member: str
    messages: list[bytes]
    """Each is one event in JSON, as LXD sent it. They may hold secrets."""


class StreamCoverage(NamedTuple):
    """A span of time in which every event of a cluster member was passed on. It is repeated as `until` grows."""

    member: str
    since: float
    until: float


class StreamFailure(NamedTuple):
    """A cluster member's stream broke, or could not be opened. It is tried again, and each cause is reported once."""

    member: str
    cause: LxauthError


class MemberList(NamedTuple):
    """The names of the cluster's members. This signal comes first, and again whenever they change."""

    members: tuple[str, ...]
    at: float


class ProjectsChanged(NamedTuple):
    """A member's stream now hears a new project. LXD sent no event of the project's creation."""

    member: str


Signal = Events | StreamCoverage | StreamFailure | MemberList | ProjectsChanged
