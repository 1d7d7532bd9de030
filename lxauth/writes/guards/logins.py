"""The guards on who can still get in afterwards, and as what. `--force` overrides each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import ignores_idp_groups
from lxauth.access.impact import Impact, leading
from lxauth.access.logins import ca_doubt, limit_refusal, trusted_when_unlisted
from lxauth.access.verdict import ALLOWED, DENIED
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity
from lxauth.state.principals import BEARER, OIDC, TLS, UNRESTRICTED, Identity, IdpGroup, Power
from lxauth.state.server import TRUST_SETTING
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.spelling import counted, series
from lxauth.writes.guards.objection import Objection

_FORCE = "`--force` does it anyway"
_REVOKE_FIRST = "first revoke it in ca.crl and restart LXD, or turn that setting off"
_REGROUPINGS = (c.AddMapping, c.CreateIdentity, c.RenameGroup, c.RenameIdpGroup)


def login_objections(
    before: Context, after: Context, changes: Sequence[c.Change], impact: Impact
) -> Iterator[Objection]:
    yield from _lockout(before, after, changes)
    yield from _last_admin(before, after, impact)
    yield from _beyond_limits(before, after, changes)
    yield from _left_to_ca(before, after, changes)


def _rights_to_undo(change: c.Change, after: State) -> Iterator[tuple[Entity | None, str]]:
    def named(type: str, name: str) -> Entity | None:
        return after.inventory.at(Address(type, (name,)))

    match change:
        case c.AddGrant(group) | c.RemoveGrant(group) | c.RenameGroup(_, group):
            yield named("group", group), "can_edit"
        case c.AddMember(_, identity) | c.RemoveMember(_, identity):
            yield identity, "can_edit"
        case c.AddMapping(_, name) | c.RemoveMapping(_, name) | c.RenameIdpGroup(_, name):
            yield named("identity_provider_group", name), "can_edit"
        case c.DeleteGroup():
            yield from ((SERVER, right) for right in ("can_create_groups", "can_edit_groups", "can_edit_identities"))
        case c.DeleteIdpGroup():
            yield SERVER, "can_create_identity_provider_groups"


def _lockout(before: Context, after: Context, changes: Sequence[c.Change]) -> Iterator[Objection]:
    caller = before.state.identities.get(before.state.caller.ref)
    if caller is None:
        return
    you = before.state.label(caller)
    heir = after.state.identified_by(caller.identifier)
    if heir is None or c.RevokeToken(caller.entity) in changes:
        message = f"this locks you out: the credential of {you} would no longer be accepted"
        yield Objection("lockout", message, _FORCE, can_force=True)
        return
    was, now = before.actor("me"), after.actor_of(after.subjects.of(heir)).if_let_in()
    rights = [right for change in changes for right in _rights_to_undo(change, after.state)]
    if heir.entity.ref != caller.entity.ref:
        rights.append((SERVER, "can_create_identities"))
    for target, name in dict.fromkeys((Target(entity), name) for entity, name in rights if entity):
        if before.authorizer.verdict(was, target, name) and not after.authorizer.verdict(now, target, name):
            message = f"this locks you out: {you} would lose {name} on {target.entity}, and could not undo it"
            yield Objection("lockout", message, _FORCE, can_force=True)
            return


def _last_admin(before: Context, after: Context, impact: Impact) -> Iterator[Objection]:
    lost = (one.batch for one in leading(impact.losses))
    if not any(batch.entities[0].type == "server" and "admin" in batch.entitlements for batch in lost):
        return
    left = _remote_administrators(after)
    actors = [after.actor_of(after.subjects.of(holder)) for holder in left]
    doubts = [actor.login_doubt or (actor.token_doubt and "it may have no valid token") for actor in actors]
    if not all(doubts):
        return
    if last := _labels(before, _remote_administrators(before)):
        message = f"this leaves the server with no remote administrator, where it had {last}"
        if left:
            message = f"this leaves only {_labels(after, left)} as remote administrator, and {doubts[0]}"
        yield Objection("last-administrator", message, f"make another one first; {_FORCE}", can_force=True)


def _remote_administrators(context: Context) -> list[Identity | IdpGroup]:
    state = context.state
    holders: list[Identity | IdpGroup] = [] if ignores_idp_groups(state.server) else [*state.idp_groups.values()]
    holders += (
        identity for identity in state.identities.values() if identity.kind in (UNRESTRICTED, TLS, OIDC, BEARER)
    )
    return [one for one in holders if _is_administrator(context, one)]


def _is_administrator(context: Context, holder: Identity | IdpGroup) -> bool:
    actor = context.actor_of(context.subjects.of(holder)).if_let_in()
    return context.authorizer.verdict(actor, Target(SERVER), "admin") is ALLOWED


def _labels(context: Context, holders: list[Identity | IdpGroup]) -> str:
    return series(sorted(context.subjects.of(one).label for one in holders))


def _beyond_limits(before: Context, after: Context, changes: Sequence[c.Change]) -> Iterator[Objection]:
    """One group too many, or one with too long a name, takes everything away."""
    state = after.state
    refs = [change.identity.ref for change in changes if isinstance(change, c.AddMember)]
    if any(isinstance(change, _REGROUPINGS) for change in changes):
        refs = [*state.identities, *state.idp_groups]
    stricken = {ref: cause for ref in refs if (cause := _limit_refusal(after, ref)) and not _limit_refusal(before, ref)}
    if stricken:
        ref, cause = next(iter(stricken.items()))
        label = after.subjects.of(state.identities.get(ref) or state.idp_groups[ref]).label
        others = f" and {counted(len(stricken) - 1, 'other')}" if len(stricken) > 1 else ""
        message = f"{label}{others} would lose everything: {cause}"
        hint = f"use fewer groups, with names of an ordinary length; {_FORCE}"
        yield Objection("too-many-groups", message, hint, can_force=True)


def _limit_refusal(context: Context, ref: str) -> str:
    holder = context.state.identities.get(ref) or context.state.idp_groups.get(ref)
    actor = context.actor_of(context.subjects.of(holder)) if holder else None
    if holder is None or actor is None or actor.power is not Power.GROUPS:
        return ""
    return limit_refusal(context.state, holder.entity, effective_groups(context.state, actor))


def _left_to_ca(before: Context, after: Context, changes: Sequence[c.Change]) -> Iterator[Objection]:
    server = before.state.server
    for change in changes:
        if not isinstance(change, c.DeleteIdentity | c.ReplaceCertificate):
            continue
        old = before.state.identities[change.identity.ref]
        verdict, is_admin = trusted_when_unlisted(server, old, before.now), _is_administrator(before, old)
        is_migrated = after.state.identified_by(old.identifier) is not None
        if verdict is DENIED or (is_migrated and is_admin):
            continue
        whose = (
            f"the {'old ' if isinstance(change, c.ReplaceCertificate) else ''}certificate of {before.state.label(old)}"
        )
        effect = f"{'would' if verdict else 'may'} {'stay' if is_admin else 'become'} an administrator"
        when = " between the two requests, and for good if the second fails" if is_migrated else ""
        message = f"{whose} {effect}{when}: with {TRUST_SETTING}, so is any of the CA's that is in no list"
        advice = "turn that setting off for the migration" if is_migrated else _REVOKE_FIRST
        hint = f"{advice}; {_FORCE}" if verdict else f"{ca_doubt(server)}; {advice}; {_FORCE}"
        yield Objection("trusted-ca", message, hint, can_force=True)
