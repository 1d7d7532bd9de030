"""The actor: a subject as the authorizer sees it, with its principal in the tuples and what may keep it out."""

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
from lxauth.state.entity import Entity
from lxauth.state.principals import Identity, RightsSource
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind, as_gaps, as_notes
from lxauth.text.spelling import quoted_list
from lxauth.words.subjects import Subject

FAR_FUTURE = datetime.max.replace(tzinfo=timezone.utc)
_IDP_GROUPS_IGNORED = Note("`idp_groups=` is ignored: it applies to OIDC identities", NoteKind.IDP_GROUPS)
_TOKEN_IGNORED = Note("`token=valid` is ignored: it applies to bearer identities")


class Actor(NamedTuple):
    """The subject of a question, with all that the authorizer must know of it."""

    subject: Subject
    principal: Principal | None
    """Who it is in the tuples. None for a root-like caller that has no entry, and for one that cannot be judged."""
    power: RightsSource = RightsSource.GROUPS
    """Where its rights come from: groups, a certificate's projects, or being root."""
    possible: Principal | None = None
    """The principal if it were also in every IdP group that it may be in. None if no IdP group is in doubt."""
    login_refusal: Note = NO_NOTE
    """Why it cannot log in."""
    unseen_grants: str = ""
    """Why it may hold more than lxauth can see."""
    is_caller: bool = False
    """Whether it is the login with which lxauth read the state."""
    notes: tuple[Note, ...] = ()
    """What to say beside any answer about it."""
    valid_until: datetime = FAR_FUTURE
    """When this record goes stale: the next time that its credential starts, nears its end, or ends."""
    login_doubt: str = ""
    """Why it may be unable to log in."""
    admin_by_ca: Verdict = DENIED
    """Whether it is a metrics certificate that the server's trust in its CA makes an administrator."""
    token_doubt: str = ""
    """Why this bearer's token may not work. Lists count it as a holder all the same, and `check` does not."""

    def without_token_doubt(self) -> Actor:
        """Return this actor with its bearer token assumed to work."""
        notes = tuple(note for note in self.notes if note.kind is not NoteKind.TOKEN)
        return self._replace(token_doubt="", notes=notes)

    def without_login_doubt(self) -> Actor:
        """Return this actor with any doubt about its login cleared. A definite refusal stays."""
        return self._replace(login_doubt="")

    @property
    def open_idp_groups(self) -> tuple[str, ...]:
        """The refs of the IdP groups that it may or may not be in."""
        if not self.possible:
            return ()
        known = self.principal.memberships if self.principal else ()
        return tuple(ref for ref in self.possible.memberships if ref not in known)

    def principal_with(self, refs: Iterable[str]) -> Principal | None:
        """Return its principal as if it were also a member of these groups or IdP groups."""
        if self.principal is None:
            return None
        return Principal(self.principal.user, (*self.principal.memberships, *refs))


def build_actor(subject: Subject, state: State, now: datetime) -> Actor:
    """Work out the subject's principal, whether it can log in at this time, and the notes about it."""
    if subject.unseen:
        note = f"lxauth cannot see {subject.label}, if it exists: {subject.unseen}"
        return Actor(subject, None, RightsSource.UNKNOWN, notes=as_gaps([note]))
    if subject.entity is None:
        return Actor(subject, None, RightsSource.ROOT, is_caller=True)
    identity = state.identities.get(subject.entity.ref)
    actor = _identity_actor(subject, identity, state, now) if identity else _group_actor(subject, subject.entity, state)

    refusal = actor.login_refusal
    if not refusal and actor.power is RightsSource.GROUPS:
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
        remarks += login_remarks(state, identity, subject.label, now)
        remarks += _ca_remarks(state, actor)
    if not remarks:
        return actor
    return actor._replace(login_refusal=refusal, notes=(*as_notes(remarks, NoteKind.LOGIN), *actor.notes))


def _group_actor(subject: Subject, group: Entity, state: State) -> Actor:
    """Return the actor that stands for any member of a group or an IdP group."""
    is_idp_group = group.type == "identity_provider_group"
    return Actor(
        subject,
        Principal(members_of(group.ref)),
        unseen_grants=state.gaps.get("group", "") if is_idp_group else "",
        notes=(_IDP_GROUPS_IGNORED,) if idp_refs(state, subject.idp_groups or ()) else (),
    )


def _identity_actor(subject: Subject, identity: Identity, state: State, now: datetime) -> Actor:
    """Return the actor for an identity or a certificate, with the state of its credential and its IdP groups."""
    is_caller = identity.entity.ref == state.caller.ref
    start, end = identity.validity
    warning_starts = end - EXPIRING if end else None
    coming_changes = [moment for moment in (start, warning_starts, end) if moment and moment >= now]
    actor = Actor(
        subject,
        Principal(identity.entity.ref),
        identity.kind.power,
        login_refusal=credential_refusal(state, identity, now),
        unseen_grants="" if is_caller or identity.kind.legacy else state.gaps.get("group", ""),
        is_caller=is_caller,
        valid_until=min(coming_changes, default=FAR_FUTURE),
        login_doubt=certificate_doubt(state, identity),
        admin_by_ca=administrator_by_ca(state.server, identity, now),
        token_doubt=token_doubt(state, identity),
    )
    if identity.kind.method == "oidc":
        return _with_idp_groups(actor, identity, state)
    if subject.idp_groups:
        return actor._replace(notes=(_IDP_GROUPS_IGNORED,))
    return actor


def _with_idp_groups(actor: Actor, identity: Identity, state: State) -> Actor:
    """Add an OIDC identity's IdP groups to its actor, from the best source that there is.

    The sources are the question's `idp_groups=`, what LXD says of the caller, and the last login. With none of them,
    the identity may be in any IdP group that maps to a group.
    """
    user = identity.entity.ref
    claimed = actor.subject.idp_groups
    mappings_gap: str = state.gaps.get("identity_provider_group") or state.gaps.get("group") or ""
    if claimed is not None:
        unseen_grants = actor.unseen_grants
        if claimed and not unseen_grants:
            unseen_grants = mappings_gap
        return actor._replace(principal=Principal(user, idp_refs(state, claimed)), unseen_grants=unseen_grants)
    if actor.is_caller and state.caller.mapped_groups is not None:
        return actor._replace(principal=Principal(user, state.caller.mapped_groups))

    if identity.idp_groups is not None:
        actor = actor._replace(principal=Principal(user, idp_refs(state, identity.idp_groups)))
        summary = quoted_list(identity.idp_groups) or "there were none"
    elif identity.mapped_groups is not None:
        actor = actor._replace(principal=Principal(user, identity.mapped_groups))
        if identity.open_idp_groups:
            actor = actor._replace(possible=actor.principal_with(identity.open_idp_groups))
        names = [state.groups[ref].name for ref in identity.mapped_groups]
        summary = f"they add {quoted_list(names) or 'no group'}"
    else:
        mapped = tuple(idp_group.entity.ref for idp_group in state.idp_groups.values() if idp_group.groups)
        possible = Principal(user, mapped) if mapped else None
        return actor._replace(possible=possible, unseen_grants=actor.unseen_grants or mappings_gap)

    if not identity.mapped_groups and not any(idp_group.groups for idp_group in state.idp_groups.values()):
        return actor
    when = f"on {identity.last_login:%Y-%m-%d}" if identity.last_login else "of unknown age"
    note = Note(f"IdP groups are as of the last login, {when}: {summary}", NoteKind.LAST_LOGIN)
    return actor._replace(notes=(note,))


def _ca_remarks(state: State, actor: Actor) -> Iterator[str]:
    """Yield a remark if the trusted CA makes this metrics certificate an administrator, or may."""
    rule = f"with {TRUST_SETTING}, a metrics certificate of the server's CA is an administrator"
    if actor.admin_by_ca is ALLOWED:
        yield f"{rule}, and {actor.subject.label} is one"
    elif actor.admin_by_ca is UNKNOWN:
        yield f"{rule}; {ca_doubt(state.server)}"


def with_token_claim(state: State, actor: Actor) -> Actor:
    """Apply a question's `token=valid`: assume that a bearer's token works, or else note that the word is ignored.

    It settles a doubt, and never overrules what LXD shows.
    """
    identity = state.identities.get(actor.principal.user) if actor.principal else None
    if identity and identity.kind.method == "bearer":
        return actor.without_token_doubt()
    if actor.subject.unseen:
        return actor
    return actor._replace(notes=(*actor.notes, _TOKEN_IGNORED))


def idp_refs(state: State, names: Iterable[str]) -> tuple[str, ...]:
    """Return the refs of the IdP groups with these names. Names that LXD does not know are skipped."""
    known = state.idp_group_named
    return tuple(known[name].entity.ref for name in dict.fromkeys(names) if name in known)


def effective_groups(state: State, actor: Actor) -> set[str]:
    """Return the refs of the groups that the actor is known to be in, directly or through IdP groups."""
    groups: set[str] = set()
    if actor.principal is None:
        return groups
    own_ref = actor.principal.user.partition("#")[0]
    for ref in (own_ref, *actor.principal.memberships):
        member = state.identities.get(ref) or state.idp_groups.get(ref)
        if member:
            groups.update(member.groups)
        elif ref in state.groups:
            groups.add(ref)
    return groups


def possible_groups(state: State, actor: Actor) -> set[str]:
    """Return the refs of the groups that the actor is in, or may be in through an IdP group."""
    return effective_groups(state, actor._replace(principal=actor.possible or actor.principal))
