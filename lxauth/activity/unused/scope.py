"""Chooses the identities and groups that `unused` looks at: those of one subject, or everybody's."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.activity.recording.tracking import groups_reached
from lxauth.errors import UnknownName
from lxauth.state.principals import CLUSTER_MEMBER, Group, Identity


class Scope(NamedTuple):
    """The identities and groups that a question takes in."""

    identities: list[Identity]
    groups: dict[str, Group]
    """The groups by ref, in the order of their names."""


class LastLogin(NamedTuple):
    """When an OIDC identity last logged in, as LXD remembers it."""

    subject: str
    last_login: datetime


def scope_of(context: Context, word: str | None) -> Scope:
    """Return the named identity with its groups, the named group with its members, or with no name all of both.

    A cluster's own members are never in it.
    """
    state = context.state
    identities = [identity for identity in state.identities.values() if identity.kind != CLUSTER_MEMBER]
    group_refs = set(state.groups)
    if word is not None:
        subject = context.subjects.resolve(word)
        if subject.unseen:
            raise UnknownName(f"lxauth cannot see {subject.label}", subject.unseen)
        ref = subject.entity.ref if subject.entity else ""
        if ref in state.identities:
            group_refs = set(groups_reached(context, state.identities[ref]))
            identities = [identity for identity in identities if identity.entity.ref == ref]
        elif ref in state.idp_groups:
            idp_group = state.idp_groups[ref]
            group_refs = set(idp_group.groups)
            identities = [identity for identity in identities if idp_group.name in (identity.idp_groups or ())]
        else:
            group_refs &= {ref}
            identities = [identity for identity in identities if groups_reached(context, identity).get(ref)]
    by_name = sorted(group_refs, key=lambda ref: state.groups[ref].name)
    return Scope(identities, {ref: state.groups[ref] for ref in by_name})


def last_logins(context: Context, word: str | None) -> list[LastLogin]:
    """Return the last logins that LXD knows, the oldest first: of a subject's identities, or with no name of all."""
    logins = [
        LastLogin(context.state.label(identity), identity.last_login)
        for identity in scope_of(context, word).identities
        if identity.last_login
    ]
    return sorted(logins, key=lambda login: (login.last_login, login.subject))
