"""The guards, which see every write before LXD does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access import group_rules
from lxauth.access.context import Context
from lxauth.access.group_rules import MOST_GRANTS, grants_of, is_protected
from lxauth.access.impact import Impact
from lxauth.access.verdict import ALLOWED
from lxauth.language.words import group_word
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import BEARER, OIDC, TLS, UNRESTRICTED, Identity
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.spelling import did_you_mean, series, shell_words

_GROUP_EDITS = (c.AddGrant, c.RemoveGrant, c.DescribeGroup)
_GROUP_WRITES = (*_GROUP_EDITS, c.RenameGroup, c.DeleteGroup)
_IDENTITY_EDITS = (c.AddMember, c.RemoveMember, c.ReplaceCertificate)


class Objection(NamedTuple):
    guard: str
    message: str
    hint: str
    can_force: bool = False

    def __str__(self) -> str:
        return f"{self.message}; {self.hint}"


def objections(before: Context, after: Context, changes: Sequence[c.Change], impact: Impact) -> list[Objection]:
    found = (
        *_reserved_names(before.state, changes),
        *_refused_groups(after, changes),
        *_partial_view(before.state, changes),
        *_lockout(before, after, changes),
        *_last_admin(before, after, changes, impact),
    )
    return list(dict.fromkeys(found))


def identified_by(state: State, identifier: str) -> Identity | None:
    return next((one for one in state.identities.values() if one.identifier == identifier), None)


def missing_groups(state: State, names: Iterable[str]) -> list[Objection]:
    """For groups that an option or a file names."""
    found = []
    for name in (name for name in dict.fromkeys(names) if name not in state.group_named):
        hint = did_you_mean(name, state.group_named) or state.gaps.get("group") or "`lxauth group create` makes one"
        if name == "admins":  # Only a new server comes with it.
            others = sorted(group.name for group in state.groups.values() if ("admin", SERVER.ref) in group.grants)
            hint = f"server `admin` is held by {series(others)}" if others else "no group holds server `admin` yet"
        found.append(Objection("missing-group", f"no group `{name}`", hint))
    return found


def _reserved_names(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    for change in changes:
        if isinstance(change, c.CreateGroup | c.RenameGroup):
            name = change.new_name if isinstance(change, c.RenameGroup) else change.group
            if not name or "/" in name or ":" in name:
                hint = "it must not be empty, nor have `/` or `:`"
                yield Objection("group-name", f"LXD refuses the group name `{name}`", hint)
                continue
            if is_protected(state.server, name):
                message = "a new group named `admins` could never be granted anything, nor deleted"
                yield Objection("protected-group", message, "use another name, such as `administrators`")
                continue
        if isinstance(change, _GROUP_WRITES) and is_protected(state.server, change.group):
            message = f"LXD {state.server.version} refuses any change to group `admins` but to its members"
            yield Objection("protected-group", message, "use another group")


def _refused_groups(after: Context, changes: Sequence[c.Change]) -> Iterator[Objection]:
    state = after.state
    for name in dict.fromkeys(change.group for change in changes if isinstance(change, _GROUP_EDITS)):
        grants = grants_of(state, state.group_named[name]) if name in state.group_named else []
        for entity in (entity for entity, _ in grants if not group_rules.can_carry_grants(entity)):
            message = f"LXD decodes the `%` in {entity} twice, so `{name}`'s grant would fail or land elsewhere"
            yield Objection("percent-in-name", message, "rename the entity, or grant on its project instead")
        if group_rules.is_too_large(state.server, grants):
            message = f"group `{name}` would have {len(grants)} grants, and LXD refuses more than {MOST_GRANTS}"
            hint = "put the rest in a second group, or grant a role on the project"
            yield Objection("group-too-large", message, hint)
        for project in group_rules.required_views(state.server, after.model, grants):
            needy = [f"{entitlement} on {entity}" for entity, entitlement in grants if entity.owner == project]
            message = f"`{name}` has {series(needy, most=3)}, so LXD insists that it can view project `{project.name}`"
            grant = shell_words(["lxauth", "grant", group_word(name), "project", project.name, "can_view"])
            hint = f"it must keep or get that view ({grant}), or lose those grants first"
            yield Objection("project-view", message, hint)


def _partial_view(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    if not (gap := state.gaps.get("group")):
        return
    # From 6.9, LXD itself refuses a write that would drop a membership.
    may_drop = not state.server.has(Feature.UNSEEN_MEMBERSHIPS_KEPT)
    for change in changes:
        if isinstance(change, c.AddMapping | c.RemoveMapping) and change.idp_group in state.idp_group_named:
            message = f"writing IdP group `{change.idp_group}` would drop mappings that are not in sight"
            yield Objection("partial-view", message, gap)
        if may_drop and isinstance(change, _IDENTITY_EDITS) and change.identity.ref != state.caller.ref:
            message = f"writing {change.identity} would drop memberships that are not in sight"
            yield Objection("partial-view", message, gap)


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
    you, hint = before.state.label(caller), "`--force` does it anyway"
    heir = identified_by(after.state, caller.identifier)
    if heir is None or c.RevokeToken(caller.entity) in changes:
        message = f"this locks you out: the credential of {you} would no longer be accepted"
        yield Objection("lockout", message, hint, can_force=True)
        return
    was, now = before.actor("me"), after.actor_of(after.subjects.of(heir))
    rights = [right for change in changes for right in _rights_to_undo(change, after.state)]
    if heir.entity.ref != caller.entity.ref:
        rights.append((SERVER, "can_create_identities"))
    for target, name in dict.fromkeys((Target(entity), name) for entity, name in rights if entity):
        if before.authorizer.verdict(was, target, name) and not after.authorizer.verdict(now, target, name):
            message = f"this locks you out: {you} would lose {name} on {target.entity}, and could not undo it"
            yield Objection("lockout", message, hint, can_force=True)
            return


def _last_admin(before: Context, after: Context, changes: Sequence[c.Change], impact: Impact) -> Iterator[Objection]:
    demotes = any(s.batch.entities[0].type == "server" and "admin" in s.batch.entitlements for s in impact.losses)
    tokenless = {change.identity.name for change in changes if isinstance(change, c.RevokeToken)}
    if not (demotes or tokenless) or any(label not in tokenless for label in _remote_administrators(after)):
        return
    if last := sorted(_remote_administrators(before)):
        message = f"this leaves the server with no remote administrator, where it had {series(last)}"
        hint = "make another one first; `--force` does it anyway"
        yield Objection("last-administrator", message, hint, can_force=True)


def _remote_administrators(context: Context) -> Iterator[str]:
    state = context.state
    idp_groups = () if group_rules.ignores_idp_groups(state.server) else state.idp_groups.values()
    people = (identity for identity in state.identities.values() if identity.kind in (UNRESTRICTED, TLS, OIDC, BEARER))
    for holder in (*people, *idp_groups):
        subject = context.subjects.of(holder)
        if context.authorizer.verdict(context.actor_of(subject), Target(SERVER), "admin") is ALLOWED:
            yield subject.label
