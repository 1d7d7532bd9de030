"""What a monitor watches beside the findings: who is an administrator, and when each credential ends."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.paths.entrants import Entrants
from lxauth.state.principals import Identity

_SHORT_ID = 12


class Login(NamedTuple):
    """A subject, told apart from an earlier one of the same name."""

    subject: str
    id: str
    """The start of a certificate's fingerprint, or of a bearer's UUID. Empty for any other subject."""


class Census(NamedTuple):
    """The administrators and the credentials in sight, whatever is ignored or accepted."""

    read_at: datetime
    administrators: tuple[Login, ...]
    """Those who are administrators, or who will be once a token is used. IdP groups are among them."""
    ends: dict[Login, datetime]
    """The end of each certificate and bearer token, where LXD shows it."""
    is_complete: bool
    """Whether lxauth sees every identity and group, every trust token and the server's settings."""


def take_census(context: Context) -> Census:
    """Return the server's administrators, and the ends of its credentials."""
    state = context.state
    administrators = [
        _login(label, state.identities.get(key))
        for crowd in Entrants(context).crowds
        if crowd.search.is_administrator
        for key, label in crowd.labels.items()
    ]
    ends = {}
    for identity in state.identities.values():
        if end := identity.validity[1]:
            ends[_login(state.label(identity), identity)] = end
    is_complete = not (state.access_gaps or "trust_token" in state.gaps or state.server.settings is None)
    return Census(state.read_at, tuple(sorted(administrators)), ends, is_complete)


def _login(label: str, identity: Identity | None) -> Login:
    """Return the login with this label. A person's label is their identifier already."""
    if identity is None or identity.kind.method == "oidc":
        return Login(label, "")
    return Login(label, identity.identifier[:_SHORT_ID])
