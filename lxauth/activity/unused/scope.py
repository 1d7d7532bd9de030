"""The identities and groups that a question about one subject, or about everybody, takes in."""

from __future__ import annotations

from datetime import datetime
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.activity.recording.register import groups_reached
from lxauth.errors import UnknownName
from lxauth.state.principals import CLUSTER_MEMBER, Group, Identity


class Scope(NamedTuple):
    identities: list[Identity]
    groups: dict[str, Group]
    """By ref, in the order of their names."""


class LastLogin(NamedTuple):
    subject: str
    last_login: datetime


def scope_of(context: Context, word: str | None) -> Scope:
    """An identity with its groups, or a group with its members. A cluster's own members are never in it."""
    state = context.state
    identities = [one for one in state.identities.values() if one.kind != CLUSTER_MEMBER]
    refs = set(state.groups)
    if word is not None:
        subject = context.subjects.resolve(word)
        if subject.unseen:
            raise UnknownName(f"{subject.label} is not in sight", subject.unseen)
        ref = subject.entity.ref if subject.entity else ""
        if ref in state.identities:
            refs = set(groups_reached(context, state.identities[ref]))
            identities = [one for one in identities if one.entity.ref == ref]
        elif ref in state.idp_groups:
            refs = set(state.idp_groups[ref].groups)
            identities = [one for one in identities if state.idp_groups[ref].name in (one.idp_groups or ())]
        else:
            refs &= {ref}
            identities = [one for one in identities if groups_reached(context, one).get(ref)]
    return Scope(identities, {ref: state.groups[ref] for ref in sorted(refs, key=lambda ref: state.groups[ref].name)})


def last_logins(context: Context, word: str | None) -> list[LastLogin]:
    """Those that LXD knows, the oldest first."""
    known = ((one.last_login, context.state.label(one)) for one in scope_of(context, word).identities if one.last_login)
    return [LastLogin(label, moment) for moment, label in sorted(known)]
