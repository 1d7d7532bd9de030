"""A subject as the authorizer sees it: its principal in tuples, and what may keep it out."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.language.subjects import Subject
from lxauth.state.principals import DEVLXD, Identity, Power
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import series

EXPIRING = timedelta(days=30)
FAR_FUTURE = datetime.max.replace(tzinfo=timezone.utc)
_IGNORED = Note("`idp_groups=` is ignored: it applies to OIDC identities", NoteKind.IDP_GROUPS)


class Actor(NamedTuple):
    subject: Subject
    principal: Principal | None
    """None for a root-like caller that has no entry, and for a subject that cannot be judged."""
    power: Power = Power.GROUPS
    possible: Principal | None = None
    """The principal if it were in every IdP group, when its own are unknown."""
    login_refusal: str = ""
    """Why it cannot log in."""
    unseen_grants: str = ""
    """Why it may hold more than lxauth can see."""
    is_caller: bool = False
    notes: tuple[Note, ...] = ()
    true_until: datetime = FAR_FUTURE
    """When its credential next starts, nears its end, or ends."""


def build_actor(subject: Subject, state: State, now: datetime) -> Actor:
    if subject.unseen:
        note = f"{subject.label} is not in sight, if it exists: {subject.unseen}"
        return Actor(subject, None, Power.UNKNOWN, notes=as_gaps([note]))
    if subject.entity is None:
        return Actor(subject, None, Power.ROOT, is_caller=True)
    identity = state.identities.get(subject.entity.ref)
    if identity is None:
        is_idp_group = subject.entity.type == "identity_provider_group"
        claimed = idp_refs(state, subject.idp_groups or ())
        notes = (_IGNORED,) if claimed else ()
        return Actor(
            subject,
            Principal(members_of(subject.entity.ref)),
            unseen_grants=state.gaps.get("group", "") if is_idp_group else "",
            notes=notes,
        )
    is_caller = identity.entity.ref == state.caller.ref
    login_refusal = login_refusal_of(identity, now)
    start, end = identity.validity
    moments = filter(None, (start, end and end - EXPIRING, end))
    actor = Actor(
        subject,
        Principal(identity.entity.ref),
        identity.kind.power,
        login_refusal=login_refusal,
        unseen_grants="" if is_caller or identity.kind.legacy else state.gaps.get("group", ""),
        is_caller=is_caller,
        notes=as_notes(_remarks(subject, identity, now, login_refusal), NoteKind.LOGIN),
        true_until=min((moment for moment in moments if moment >= now), default=FAR_FUTURE),
    )
    return _with_idp_groups(actor, identity, state) if identity.kind.method == "oidc" else actor


def login_refusal_of(identity: Identity, now: datetime) -> str:
    if identity.kind.pending:
        return "it is pending: its join token has not been used"
    start, end = identity.validity
    if end and end < now:
        return f"its {'certificate' if identity.certificate else 'token'} expired on {end:%Y-%m-%d at %H:%M} UTC"
    return f"its certificate is not valid before {start:%Y-%m-%d at %H:%M} UTC" if start and start > now else ""


def idp_refs(state: State, names: Iterable[str]) -> tuple[str, ...]:
    known = state.idp_group_named
    return tuple(known[name].entity.ref for name in dict.fromkeys(names) if name in known)


def _remarks(subject: Subject, identity: Identity, now: datetime, login_refusal: str) -> Iterable[str]:
    end = identity.validity[1]
    if login_refusal:
        yield f"{subject.label} cannot log in: {login_refusal}"
    elif end and end < now + EXPIRING:
        yield f"the {'certificate' if identity.certificate else 'token'} of {subject.label} expires on {end:%Y-%m-%d}"
    if identity.kind == DEVLXD:
        yield f"{subject.label} is a DevLXD bearer: it holds its grants only from inside an instance"
    if identity.kind.power is Power.UNKNOWN:
        yield f"lxauth does not know how LXD treats an identity of type `{identity.kind.text}`"
    if subject.idp_groups and identity.kind.method != "oidc":
        yield _IGNORED


def _with_idp_groups(actor: Actor, identity: Identity, state: State) -> Actor:
    user, claimed = identity.entity.ref, actor.subject.idp_groups
    hidden: str = state.gaps.get("identity_provider_group") or state.gaps.get("group") or ""
    if claimed is None and actor.is_caller and state.caller.mapped_groups is not None:
        return actor._replace(principal=Principal(user, state.caller.mapped_groups))
    names = identity.idp_groups if claimed is None else claimed
    if names is None:
        mapped = tuple(group.entity.ref for group in state.idp_groups.values() if group.groups)
        return actor._replace(
            possible=Principal(user, mapped) if mapped else None, unseen_grants=actor.unseen_grants or hidden
        )
    actor = actor._replace(principal=Principal(user, idp_refs(state, names)))
    if claimed is not None:
        return actor._replace(unseen_grants=actor.unseen_grants or (hidden if claimed else ""))
    if not any(group.groups for group in state.idp_groups.values()):
        return actor
    when = f"on {identity.last_login:%Y-%m-%d}" if identity.last_login else "of unknown age"
    note = f"IdP groups are as of the last login, {when}: {series(names) or 'none'}"
    return actor._replace(notes=(*actor.notes, Note(note, NoteKind.LAST_LOGIN)))
