"""The guards, which see every write before LXD does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from lxauth.access import groups as group_rules
from lxauth.access.context import Context
from lxauth.access.groups import ADMINS, MOST_GRANTS, Granted, grants_of, is_protected
from lxauth.access.impact import Impact
from lxauth.actions.commands import command_for
from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.percent_names import has_percent, is_undecodable
from lxauth.state.principals import Power
from lxauth.state.progress import new_address_of, target_of
from lxauth.state.state import State
from lxauth.text.spelling import did_you_mean, series
from lxauth.writes.guards.logins import login_objections
from lxauth.writes.guards.objection import Objection

# MERGED (name_guards): The guard on names that LXD stores, and then fails on.

_LONGEST_PATH = 60_000
_WHAT = {"identity_provider_group": "IdP group"}


def unusable_names(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    caller = state.identities.get(state.caller.ref)
    is_fine_grained = caller is not None and not caller.kind.legacy
    for change in changes:
        for key in ("name", "new_name", "group", "idp_group", "description"):
            if "\0" in vars(change).get(key, ""):
                yield Objection("unusable-name", f"LXD cuts text short at a NUL: {change}", "take that character out")
        target = target_of(change)
        for address in filter(None, (target, new_address_of(change))):
            if address.key[-1] in ("", ".", "..", "/") or len(address.path) > _LONGEST_PATH:
                hint = "LXD would store it, and could never change or delete it; use another name"
                hint = "leave it as it is, or change LXD's database" if state.inventory.at(address) else hint
                yield Objection("unusable-name", f"no URL reaches {_label(address)}", hint)
        if target and is_fine_grained and (flaw := _check_flaw(state, target)):
            message = f"{_label(target)} {flaw}, so LXD answers 500 when a fine-grained identity changes it"
            yield Objection("uncheckable-name", message, "use the unix socket")


def _check_flaw(state: State, address: Address) -> str:
    if state.server.has(Feature.NAMES_DECODED_FIRST) and is_undecodable(address):
        return "has a `%` that is no escape"
    return name_flaw(entity_at(address))


def _label(address: Address) -> str:
    name = address.key[-1]
    return f"{_WHAT.get(address.type, address.type)} `{name if len(name) <= 80 else f'{name[:77]}...'}`"


_GROUP_EDITS = (c.AddGrant, c.RemoveGrant, c.DescribeGroup)
_GROUP_WRITES = (*_GROUP_EDITS, c.RenameGroup, c.DeleteGroup)
_IDENTITY_EDITS = (c.AddMember, c.RemoveMember, c.ReplaceCertificate)


def objections(before: Context, after: Context, changes: Sequence[c.Change], impact: Impact) -> list[Objection]:
    found = (
        *_reserved_names(before.state, changes),
        *unusable_names(before.state, changes),
        *_refused_groups(after, changes),
        *_groupless_members(before.state, changes),
        *_partial_view(before.state, changes),
        *login_objections(before, after, changes, impact),
    )
    return list(dict.fromkeys(found))


def missing_groups(state: State, names: Iterable[str]) -> list[Objection]:
    """For groups that an option or a file names."""
    found = []
    for name in (name for name in dict.fromkeys(names) if name not in state.group_named):
        hint = did_you_mean(name, state.group_named) or state.gaps.get("group") or "`lxauth group create` makes one"
        if name == ADMINS:  # Only a new server comes with it.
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
        if (group := state.group_named.get(name)) is None:
            continue
        grants = grants_of(state, group)
        for entity in (entity for entity, _ in grants if has_percent(entity)):
            message = f"LXD decodes the `%` in {entity} twice, so `{name}`'s grant would fail or land elsewhere"
            yield Objection("percent-in-name", message, "rename the entity, or grant on its project instead")
        for entity in group_rules.uncheckable_entities(state.server, grants):
            message = f"{entity} {name_flaw(entity)}, so LXD fails to store `{name}` with a grant on it"
            yield Objection("uncheckable-name", message, "rename the entity: no fine-grained identity can ask for it")
        for entity, right in stale_grants(after, grants):
            message = f"LXD no longer has {right} on a {entity.type}, and refuses to store `{name}` with that grant"
            yield Objection("stale-grant", message, "take it out in the same write: `group edit`, or `apply --prune`")
        everything = [*grants, *group.raw_grants]
        if group_rules.is_too_large(state.server, everything):
            message = f"group `{name}` would have {len(everything)} grants, and LXD refuses more than {MOST_GRANTS}"
            hint = "put the rest in a second group, or grant a role on the project"
            yield Objection("group-too-large", message, hint)
        for entity in group_rules.required_views(state.server, after.model, grants):
            yield _lacking_view(state, name, grants, entity)


def stale_grants(context: Context, grants: list[Granted]) -> list[Granted]:
    """An entitlement that LXD has dropped stays in the groups that had it."""
    server = context.state.server

    def is_stale(type: str, right: str) -> bool:
        if type in server.offered:
            return right not in server.offered[type]
        return not server.has(Feature.UNREAD_RELEASE) and right not in context.model.grantable(type)

    return [(entity, right) for entity, right in grants if is_stale(entity.type, right)]


def _groupless_members(state: State, changes: Sequence[c.Change]) -> Iterator[Objection]:
    for change in changes:
        if isinstance(change, c.AddMember) and (one := state.identities[change.identity.ref]).kind.power is Power.ROOT:
            message = f"LXD refuses to put {state.label(one)} in a group: it is of type `{one.kind.text}`"
            yield Objection("not-fine-grained", message, "it is an administrator already; leave it out")


def _lacking_view(state: State, group: str, grants: list[Granted], entity: Entity) -> Objection:
    is_project = entity.type == "project"
    needy = [f"{entitlement} on {on}" for on, entitlement in grants if entity in (on, on.owner)]
    what = f"project `{entity.name}`" if is_project else f"that {entity.type}"
    message = f"`{group}` has {series(needy, most=3)}, so LXD insists that it can view {what}"
    grant = command_for(c.AddGrant(group, entity, "can_view"), state)
    hint = f"it must keep or get that view ({grant}), or lose those grants first"
    return Objection("project-view" if is_project else "entity-view", message, hint)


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
