"""Reads last logins. The database has them beside the identities; over HTTPS they take a request of their own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from lxauth.access.context import Context
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import Needs


def read_last_logins(session: Session, needs: Needs) -> Callable[[Context], Context]:
    """Read the last logins that the state lacks, and return a function that adds them to a context's OIDC identities.

    A question may be asked several times, so it gets that function and makes no request itself.
    """
    server = session.context(needs).state.server
    if not session.source.is_live or server.ids == "database" or not server.has(Feature.OIDC_SESSIONS):
        return lambda context: context
    from lxauth.lxd.logins import last_logins

    logins = last_logins(session.source.client)

    def with_logins(context: Context) -> Context:
        """Return a copy of the question's context in which each OIDC identity has its last login."""
        identities = dict(context.state.identities)
        for ref, identity in context.state.identities.items():
            if identity.kind.method == "oidc":
                identities[ref] = identity._replace(last_login=logins.get(identity.identifier))
        return context.of(replace(context.state, identities=identities))

    return with_logins
