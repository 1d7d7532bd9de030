"""Last logins. The database has them beside the identities; over HTTPS they take a request of their own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from lxauth.access.context import Context
from lxauth.session.session import Session
from lxauth.state.features import Feature
from lxauth.state.needs import Needs


def with_logins(session: Session, needs: Needs) -> Callable[[Context], Context]:
    """Gives a context whose OIDC identities have every last login that LXD will tell."""
    server = session.context(needs).state.server
    if not session.source.is_live or server.ids == "database" or not server.has(Feature.OIDC_SESSIONS):
        return lambda context: context
    from lxauth.lxd.logins import last_logins

    logins = last_logins(session.source.client)

    def dated(context: Context) -> Context:
        identities = {
            ref: one._replace(last_login=logins.get(one.identifier)) if one.kind.method == "oidc" else one
            for ref, one in context.state.identities.items()
        }
        return context.of(replace(context.state, identities=identities))

    return dated
