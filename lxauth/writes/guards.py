"""The guards, which see every write before LXD does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.access.group_rules import (
    MOST_GRANTS,
    can_carry_grants,
    grants_of,
    is_protected,
    is_too_large,
    unviewable_projects,
)
from lxauth.access.impact import Impact
from lxauth.access.verdict import ALLOWED
from lxauth.language.words import group_word
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import SERVER, Entity
from lxauth.state.features import Feature
from lxauth.state.principals import BEARER, OIDC, TLS, UNRESTRICTED
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.text.spelling import did_you_mean, series, shell_words

_GROUP_EDITS = (c.AddGrant, c.RemoveGrant, c.DescribeGroup)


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
        *_last_administrator(before, after, changes, impact),
    )
    return list(dict.fromkeys(found))


def administrators_groups(state: State) -> list[str]:
    return sorted(group.name for group in state.groups.values() if ("admin", SERVER.ref) in group.grants)


def missing_groups(state: State, names: Iterable[str]) -> list[Objection]:
    """For groups that an option or a file names."""
    found = []
    for name in (name for name in dict.fromkeys(names) if name not in state.group_named):
        hint = did_you_mean(name, state.group_named) or state.gaps.get("group") or "`lxauth group create` makes one"
        if name == "admins":  # Only a new server comes with it.
            others = administrators_groups(state)
            hint = f"server `admin` is held by {series(others)}" if others else "no group holds server `admin` yet"
        found.append(Objection("missing-group", f"no group `{name}`", hint))
    return found


def _reserved_names(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    for change in changes:
        new_name = (
            change.group
            if isinstance(change, c.CreateGroup)
            else change.new_name
            if isinstance(change, c.RenameGroup)
            else None
        )
        if new_name is not None and (not new_name or "/" in new_name or ":" in new_name):
            yield Objection(
                "group-name", f"LXD refuses the group name `{new_name}`", "it must not be empty, nor have `/` or `:`"
            )
        elif new_name is not None and is_protected(state.server, new_name):
            message = "a new group named `admins` could never be granted anything, nor deleted"
            yield Objection("protected-group", message, "use another name, such as `administrators`")
        elif isinstance(change, (*_GROUP_EDITS, c.RenameGroup, c.DeleteGroup)) and is_protected(
            state.server, change.group
        ):
            message = f"LXD {state.server.version} refuses any change to group `admins` but to its members"
            yield Objection("protected-group", message, "use another group")


def _refused_groups(after: Context, changes: Sequence[c.Change]) -> Iterator[Objection]:
    state = after.state
    for name in dict.fromkeys(change.group for change in changes if isinstance(change, _GROUP_EDITS)):
        grants = grants_of(state, state.group_named[name]) if name in state.group_named else []
        for entity in (entity for entity, _ in grants if not can_carry_grants(entity)):
            message = f"LXD decodes the `%` in {entity} twice, so `{name}`'s grant would fail or land elsewhere"
            yield Objection("percent-in-name", message, "rename the entity, or grant on its project instead")
        if is_too_large(state.server, grants):
            message = f"group `{name}` would have {len(grants)} grants, and LXD refuses more than {MOST_GRANTS}"
            yield Objection(
                "group-too-large", message, "put the rest in a second group, or grant a role on the project"
            )
        for project in (
            unviewable_projects(after.model, grants) if state.server.has(Feature.GROUPS_NEED_PROJECT_VIEW) else ()
        ):
            needy = [f"{entitlement} on {entity}" for entity, entitlement in grants if entity.owner == project]
            message = f"`{name}` has {series(needy, most=3)}, so LXD insists that it can view project `{project.name}`"
            grant = shell_words(["lxauth", "grant", group_word(name), "project", project.name, "can_view"])
            yield Objection(
                "project-view", message, f"it must keep or get that view ({grant}), or lose those grants first"
            )


def _partial_view(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    if not (gap := state.gaps.get("group")):
        return
    for change in changes:
        if isinstance(change, c.AddMapping | c.RemoveMapping) and change.idp_group in state.idp_group_named:
            yield Objection(
                "partial-view", f"writing IdP group `{change.idp_group}` would drop mappings that are not in sight", gap
            )
        # From 6.9, LXD itself refuses the write if it would drop a membership.
        is_dropping = isinstance(change, c.AddMember | c.RemoveMember | c.ReplaceCertificate) and not state.server.has(
            Feature.UNSEEN_MEMBERSHIPS_KEPT
        )
        if is_dropping and (identity := vars(change)["identity"]).ref != state.caller.ref:
            yield Objection("partial-view", f"writing {identity} would drop memberships that are not in sight", gap)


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
    heir = next((one for one in after.state.identities.values() if one.identifier == caller.identifier), None)
    if heir is None or c.RevokeToken(caller.entity) in changes:
        yield Objection(
            "lockout", f"this locks you out: the credential of {you} would no longer be accepted", hint, True
        )
        return
    was = before.actor("me")
    now = after.actor_of(after.subjects.of(heir))
    rights = [right for change in changes for right in _rights_to_undo(change, after.state)]
    rights += [(SERVER, "can_create_identities")] * (heir.entity.ref != caller.entity.ref)
    for entity, entitlement in dict.fromkeys(rights):
        if (
            entity
            and before.authorizer.verdict(was, Target(entity), entitlement)
            and not after.authorizer.verdict(now, Target(entity), entitlement)
        ):
            yield Objection(
                "lockout",
                f"this locks you out: {you} would lose {entitlement} on {entity}, and could not undo it",
                hint,
                True,
            )
            return


def _last_administrator(
    before: Context, after: Context, changes: Sequence[c.Change], impact: Impact
) -> Iterator[Objection]:
    demotes = any(s.batch.entities[0].type == "server" and "admin" in s.batch.entitlements for s in impact.losses)
    tokenless = {change.identity.name for change in changes if isinstance(change, c.RevokeToken)}
    if not (demotes or tokenless) or any(label not in tokenless for label in _remote_administrators(after)):
        return
    if last := sorted(_remote_administrators(before)):
        message = f"this leaves the server with no remote administrator, where it had {series(last)}"
        yield Objection("last-administrator", message, "make another one first; `--force` does it anyway", True)


def _remote_administrators(context: Context) -> Iterator[str]:
    state = context.state
    reads_groups = state.server.settings is None or bool(state.server.settings.get("oidc.groups.claim"))
    people = (identity for identity in state.identities.values() if identity.kind in (UNRESTRICTED, TLS, OIDC, BEARER))
    for holder in (*people, *(state.idp_groups.values() if reads_groups else ())):
        subject = context.subjects.of(holder)
        if context.authorizer.verdict(context.actor_of(subject), Target(SERVER), "admin") is ALLOWED:
            yield subject.label
