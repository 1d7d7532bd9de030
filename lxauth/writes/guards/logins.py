"""The guards on who can still log in after a write, and with what rights. `--force` overrides each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import ignores_idp_groups
from lxauth.access.impact import Impact, folded_form
from lxauth.access.logins import ca_doubt, limit_refusal, trusted_when_unlisted
from lxauth.access.verdict import Verdict
from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateIdentity,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    RenameIdpGroup,
    ReplaceCertificate,
    RevokeToken,
)
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import BEARER, OIDC, TLS, UNRESTRICTED, Identity, IdpGroup, RightsSource
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.spelling import counted, quoted_list
from lxauth.writes.guards.objection import Objection

_FORCE = "`--force` does it anyway"
_REMOTE_KINDS = (UNRESTRICTED, TLS, OIDC, BEARER)
"""The kinds of identity that can administer the server over HTTPS."""
_REGROUPINGS = (AddMapping, CreateIdentity, RenameGroup, RenameIdpGroup)
"""The changes after which everybody is checked against LXD's limits on groups, and not only a new member."""


def login_objections(before: Context, after: Context, changes: Sequence[Change], impact: Impact) -> Iterator[Objection]:
    """Yield the objections of the guards on lockout, the last administrator, too many groups, and a trusted CA."""
    yield from _lockout_objections(before, after, changes)
    yield from _last_administrator_objections(before, after, impact)
    yield from _group_limit_objections(before, after, changes)
    yield from _trusted_ca_objections(before, after, changes)


def _lockout_objections(before: Context, after: Context, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object if the caller would lose their credential, or a right that they need to undo the write."""
    caller = before.state.identities.get(before.state.caller.ref)
    if caller is None:
        return
    label = before.state.label(caller)
    caller_after = after.state.identified_by(caller.identifier)
    if caller_after is None or RevokeToken(caller.entity) in changes:
        message = f"this locks you out: the credential of {label} would no longer be accepted"
        yield Objection("lockout", message, _FORCE, can_force=True)
        return
    actor_before = before.actor("me")
    actor_after = after.actor_of(after.subjects.of(caller_after)).without_login_doubt()
    rights = [right for change in changes for right in _rights_to_undo(change, after.state)]
    if caller_after.entity.ref != caller.entity.ref:
        rights.append((SERVER, "can_create_identities"))
    for entity, entitlement in dict.fromkeys(rights):
        if entity is None:
            continue
        target = Target(entity)
        if before.authorizer.verdict(actor_before, target, entitlement) is not Verdict.ALLOWED:
            continue
        if after.authorizer.verdict(actor_after, target, entitlement) is not Verdict.ALLOWED:
            message = f"this locks you out: {label} would lose {entitlement} on {entity}, and could not undo it"
            yield Objection("lockout", message, _FORCE, can_force=True)
            return


def _rights_to_undo(change: Change, after: State) -> Iterator[tuple[Entity | None, str]]:
    """Yield the entity and entitlement of each right that undoing a change takes. The entity is None if it is gone."""
    match change:
        case AddGrant(name) | RemoveGrant(name) | RenameGroup(_, name):
            yield after.inventory.at(Address("group", (name,))), "can_edit"
        case AddMember(_, identity) | RemoveMember(_, identity):
            yield identity, "can_edit"
        case AddMapping(_, name) | RemoveMapping(_, name) | RenameIdpGroup(_, name):
            yield after.inventory.at(Address("identity_provider_group", (name,))), "can_edit"
        case DeleteGroup():
            yield SERVER, "can_create_groups"
            yield SERVER, "can_edit_groups"
            yield SERVER, "can_edit_identities"
        case DeleteIdpGroup():
            yield SERVER, "can_create_identity_provider_groups"


def _last_administrator_objections(before: Context, after: Context, impact: Impact) -> Iterator[Objection]:
    """Object if somebody loses server `admin`, and no remote administrator remains who can certainly log in."""
    lost = (loss.batch for loss in folded_form(impact.losses))
    if not any(batch.entities[0].type == "server" and "admin" in batch.entitlements for batch in lost):
        return
    remaining = _remote_administrators(after)
    doubts = [_login_doubt(after, holder) for holder in remaining]
    if not all(doubts):
        return
    former = _remote_administrators(before)
    if not former:
        return
    if remaining:
        message = f"this leaves only {_join_labels(after, remaining)} as remote administrator, and {doubts[0]}"
    else:
        message = f"this leaves the server with no remote administrator, where it had {_join_labels(before, former)}"
    yield Objection("last-administrator", message, f"make another one first; {_FORCE}", can_force=True)


def _login_doubt(context: Context, holder: Identity | IdpGroup) -> str:
    """Say why an identity, or an IdP group's people, may be unable to log in. Empty if there is no doubt."""
    actor = context.actor_of(context.subjects.of(holder))
    if actor.login_doubt:
        return actor.login_doubt
    return "it may have no valid token" if actor.token_doubt else ""


def _remote_administrators(context: Context) -> list[Identity | IdpGroup]:
    """Return the IdP groups and identities that are administrators over HTTPS, provided that they can log in."""
    state = context.state
    holders: list[Identity | IdpGroup] = []
    if not ignores_idp_groups(state.server):
        holders += state.idp_groups.values()
    holders += (identity for identity in state.identities.values() if identity.kind in _REMOTE_KINDS)
    return [holder for holder in holders if _is_administrator(context, holder)]


def _is_administrator(context: Context, holder: Identity | IdpGroup) -> bool:
    """Return whether an identity or IdP group holds server `admin`, provided that it can log in."""
    actor = context.actor_of(context.subjects.of(holder)).without_login_doubt()
    return context.authorizer.verdict(actor, Target(SERVER), "admin") is Verdict.ALLOWED


def _join_labels(context: Context, holders: list[Identity | IdpGroup]) -> str:
    """Return the sorted labels of some identities and IdP groups, as "a, b and c"."""
    return quoted_list(sorted(context.subjects.of(holder).label for holder in holders))


def _group_limit_objections(before: Context, after: Context, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object if somebody would get one group too many, or one with too long a name, and so lose all access."""
    state = after.state
    if any(isinstance(change, _REGROUPINGS) for change in changes):
        refs = [*state.identities, *state.idp_groups]
    else:
        refs = [change.identity.ref for change in changes if isinstance(change, AddMember)]
    causes = {}
    for ref in refs:
        cause = _exceeded_group_limit(after, ref)
        if cause and not _exceeded_group_limit(before, ref):
            causes[ref] = cause
    if not causes:
        return
    first_ref = next(iter(causes))
    losers = after.subjects.of(state.identities.get(first_ref) or state.idp_groups[first_ref]).label
    if len(causes) > 1:
        losers += f" and {counted(len(causes) - 1, 'other')}"
    hint = f"use fewer groups, with names of an ordinary length; {_FORCE}"
    yield Objection("too-many-groups", f"{losers} would lose everything: {causes[first_ref]}", hint, can_force=True)


def _exceeded_group_limit(context: Context, ref: str) -> str:
    """Say which of LXD's limits the groups of an identity or IdP group exceed. Empty if they exceed none."""
    holder = context.state.identities.get(ref) or context.state.idp_groups.get(ref)
    if holder is None:
        return ""
    actor = context.actor_of(context.subjects.of(holder))
    if actor.power is not RightsSource.GROUPS:
        return ""
    return limit_refusal(context.state, holder.entity, effective_groups(context.state, actor))


def _trusted_ca_objections(before: Context, after: Context, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object if deleting or replacing a certificate would, or may, leave it an administrator.

    A server that trusts its CA takes any certificate of the CA's that is in no list for an administrator's.
    """
    server = before.state.server
    for change in changes:
        if not isinstance(change, DeleteIdentity | ReplaceCertificate):
            continue
        identity = before.state.identities[change.identity.ref]
        trusted = trusted_when_unlisted(server, identity, before.now)
        is_administrator = _is_administrator(before, identity)
        is_migration = after.state.identified_by(identity.identifier) is not None
        if trusted is Verdict.DENIED or (is_migration and is_administrator):
            continue
        certificate = "the old certificate" if isinstance(change, ReplaceCertificate) else "the certificate"
        modal = "would" if trusted is Verdict.ALLOWED else "may"
        verb = "stay" if is_administrator else "become"
        danger = f"{certificate} of {before.state.label(identity)} {modal} {verb} an administrator"
        if is_migration:
            danger += " between the two requests, and for good if the second fails"
            hint = f"turn that setting off for the migration; {_FORCE}"
        else:
            hint = f"first revoke it in ca.crl and restart LXD, or turn that setting off; {_FORCE}"
        if trusted is Verdict.UNKNOWN:
            hint = f"{ca_doubt(server)}; {hint}"
        message = f"{danger}: with {TRUST_SETTING}, any certificate that the CA signed and LXD does not list is one"
        yield Objection("trusted-ca", message, hint, can_force=True)
