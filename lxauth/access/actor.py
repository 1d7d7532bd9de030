"""A subject as the authorizer sees it: its principal in tuples, and what may keep it out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from datetime import datetime, timezone
from typing import NamedTuple

from lxauth.access.logins import (
    EXPIRING,
    administrator_by_ca,
    ca_doubt,
    certificate_doubt,
    credential_refusal,
    limit_doubt,
    limit_refusal,
    login_remarks,
    token_doubt,
)
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.engine.interface import Principal
from lxauth.engine.tuples import members_of
from lxauth.state.principals import Identity, Power
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import series
from lxauth.words.subjects import Subject

FAR_FUTURE = datetime.max.replace(tzinfo=timezone.utc)
_IGNORED = Note("`idp_groups=` is ignored: it applies to OIDC identities", NoteKind.IDP_GROUPS)
_TOKEN_IGNORED = Note("`token=valid` is ignored: it applies to bearer identities")


class Actor(NamedTuple):
    subject: Subject
    principal: Principal | None
    """None for a root-like caller that has no entry, and for a subject that cannot be judged."""
    power: Power = Power.GROUPS
    possible: Principal | None = None
    """The principal if it were also in every IdP group that it may be in."""
    login_refusal: Note = NO_NOTE
    """Why it cannot log in."""
    unseen_grants: str = ""
    """Why it may hold more than lxauth can see."""
    is_caller: bool = False
    notes: tuple[Note, ...] = ()
    true_until: datetime = FAR_FUTURE
    """When its credential next starts, nears its end, or ends."""
    login_doubt: str = ""
    """Why it may be unable to log in."""
    through_ca: Verdict = DENIED
    """Whether the trust in the server's CA makes this metrics certificate an administrator."""
    token_doubt: str = ""
    """Why this bearer's token may not work. Lists count it as a holder all the same, and `check` does not."""

    def without_token_doubt(self) -> Actor:
        notes = tuple(note for note in self.notes if note.kind is not NoteKind.TOKEN)
        return self._replace(token_doubt="", notes=notes)

    def if_let_in(self) -> Actor:
        """Return the same, taken to be able to log in wherever that is only in doubt."""
        return self._replace(login_doubt="")

    @property
    def open_idp_groups(self) -> tuple[str, ...]:
        """The refs of the IdP groups that it may or may not be in."""
        known = self.principal.memberships if self.principal else ()
        return tuple(ref for ref in self.possible.memberships if ref not in known) if self.possible else ()

    def also_in(self, refs: Iterable[str]) -> Principal | None:
        return self.principal and Principal(self.principal.user, (*self.principal.memberships, *refs))


def build_actor(subject: Subject, state: State, now: datetime) -> Actor:
    if subject.unseen:
        note = f"{subject.label} is not in sight, if it exists: {subject.unseen}"
        return Actor(subject, None, Power.UNKNOWN, notes=as_gaps([note]))
    if subject.entity is None:
        return Actor(subject, None, Power.ROOT, is_caller=True)
    identity = state.identities.get(subject.entity.ref)
    if identity:
        actor = _of_identity(subject, identity, state, now)
    else:
        is_idp_group = subject.entity.type == "identity_provider_group"
        actor = Actor(
            subject,
            Principal(members_of(subject.entity.ref)),
            unseen_grants=state.gaps.get("group", "") if is_idp_group else "",
            notes=(_IGNORED,) if idp_refs(state, subject.idp_groups or ()) else (),
        )
    refusal = actor.login_refusal
    if not refusal and actor.power is Power.GROUPS:
        refusal = limit_refusal(state, subject.entity, effective_groups(state, actor))
    remarks = []
    if refusal:
        actor = actor._replace(login_doubt="")
        remarks.append(f"{subject.label} cannot log in: {refusal}")
    elif identity:
        if actor.possible:
            actor = actor._replace(login_doubt=limit_doubt(state, identity.entity, possible_groups(state, actor)))
        if actor.login_doubt:
            remarks.append(f"{subject.label} may be unable to log in: {actor.login_doubt}")
        remarks += [*login_remarks(state, identity, subject.label, now), *_ca_remarks(state, actor)]
    if not remarks:
        return actor
    return actor._replace(login_refusal=refusal, notes=(*as_notes(remarks, NoteKind.LOGIN), *actor.notes))


def with_token_claim(state: State, actor: Actor) -> Actor:
    """Apply `token=valid`. It settles a doubt, and never overrules what LXD shows."""
    identity = state.identities.get(actor.principal.user) if actor.principal else None
    if identity and identity.kind.method == "bearer":
        return actor.without_token_doubt()
    if actor.subject.unseen:
        return actor
    return actor._replace(notes=(*actor.notes, _TOKEN_IGNORED))


def idp_refs(state: State, names: Iterable[str]) -> tuple[str, ...]:
    known = state.idp_group_named
    return tuple(known[name].entity.ref for name in dict.fromkeys(names) if name in known)


def effective_groups(state: State, actor: Actor) -> set[str]:
    """The refs of the groups that it is known to be in."""
    found: set[str] = set()
    for ref in (actor.principal.user.partition("#")[0], *actor.principal.memberships) if actor.principal else ():
        holder = state.identities.get(ref) or state.idp_groups.get(ref)
        found.update(holder.groups if holder else [ref] if ref in state.groups else ())
    return found


def possible_groups(state: State, actor: Actor) -> set[str]:
    """Return the refs of the groups that it is in, or may be in through an IdP group."""
    return effective_groups(state, actor._replace(principal=actor.possible or actor.principal))


def _of_identity(subject: Subject, identity: Identity, state: State, now: datetime) -> Actor:
    is_caller = identity.entity.ref == state.caller.ref
    start, end = identity.validity
    moments = filter(None, (start, end and end - EXPIRING, end))
    actor = Actor(
        subject,
        Principal(identity.entity.ref),
        identity.kind.power,
        login_refusal=credential_refusal(state, identity, now),
        unseen_grants="" if is_caller or identity.kind.legacy else state.gaps.get("group", ""),
        is_caller=is_caller,
        true_until=min((moment for moment in moments if moment >= now), default=FAR_FUTURE),
        login_doubt=certificate_doubt(state, identity),
        through_ca=administrator_by_ca(state.server, identity, now),
        token_doubt=token_doubt(state, identity),
    )
    if identity.kind.method == "oidc":
        return _with_idp_groups(actor, identity, state)
    return actor._replace(notes=(_IGNORED,)) if subject.idp_groups else actor


def _ca_remarks(state: State, actor: Actor) -> Iterator[str]:
    rule = f"with {TRUST_SETTING}, a metrics certificate of the server's CA is an administrator"
    if actor.through_ca is ALLOWED:
        yield f"{rule}, and {actor.subject.label} is one"
    elif actor.through_ca is UNKNOWN:
        yield f"{rule}; {ca_doubt(state.server)}"


def _with_idp_groups(actor: Actor, identity: Identity, state: State) -> Actor:
    user, claimed = identity.entity.ref, actor.subject.idp_groups
    hidden: str = state.gaps.get("identity_provider_group") or state.gaps.get("group") or ""
    if claimed is not None:
        unseen = actor.unseen_grants or (hidden if claimed else "")
        return actor._replace(principal=Principal(user, idp_refs(state, claimed)), unseen_grants=unseen)
    if actor.is_caller and state.caller.mapped_groups is not None:
        return actor._replace(principal=Principal(user, state.caller.mapped_groups))
    if identity.idp_groups is not None:
        actor = actor._replace(principal=Principal(user, idp_refs(state, identity.idp_groups)))
        found = series(identity.idp_groups) or "none"
    elif identity.mapped_groups is not None:
        actor = actor._replace(principal=Principal(user, identity.mapped_groups))
        actor = actor._replace(possible=actor.also_in(identity.open_idp_groups) if identity.open_idp_groups else None)
        found = f"they add {series([state.groups[ref].name for ref in identity.mapped_groups]) or 'no group'}"
    else:
        mapped = tuple(group.entity.ref for group in state.idp_groups.values() if group.groups)
        return actor._replace(
            possible=Principal(user, mapped) if mapped else None, unseen_grants=actor.unseen_grants or hidden
        )
    if not identity.mapped_groups and not any(group.groups for group in state.idp_groups.values()):
        return actor
    when = f"on {identity.last_login:%Y-%m-%d}" if identity.last_login else "of unknown age"
    return actor._replace(notes=(Note(f"IdP groups are as of the last login, {when}: {found}", NoteKind.LAST_LOGIN),))
