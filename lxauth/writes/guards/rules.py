"""Runs the guards on a preview, and holds those against writes that LXD would refuse or would get wrong.

No force overrides the guards in this file. Those in `logins.py` can be overridden.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from lxauth.access.context import Context
from lxauth.access.groups import (
    ADMINS,
    MOST_GRANTS,
    Granted,
    grants_of,
    is_protected,
    is_too_large,
    required_views,
    uncheckable_entities,
)
from lxauth.access.impact import Impact
from lxauth.actions.commands import command_for
from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    DeleteGroup,
    DescribeGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    ReplaceCertificate,
)
from lxauth.state.check_limits import name_flaw
from lxauth.state.entity import SERVER, Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.percent_names import has_percent, is_undecodable
from lxauth.state.principals import Group, RightsSource
from lxauth.state.progress import new_address_of, target_of
from lxauth.state.state import State
from lxauth.text.spelling import did_you_mean, quoted_list
from lxauth.writes.guards.logins import login_objections
from lxauth.writes.guards.objection import Objection

_GROUP_EDITS = (AddGrant, RemoveGrant, DescribeGroup)
_GROUP_WRITES = (*_GROUP_EDITS, RenameGroup, DeleteGroup)
_IDENTITY_EDITS = (AddMember, RemoveMember, ReplaceCertificate)
_TEXT_FIELDS = ("name", "new_name", "group", "idp_group", "description")
_UNREACHABLE_NAMES = ("", ".", "..", "/")
_LONGEST_PATH = 60_000
_LONGEST_NAME_SHOWN = 80


def run_guards(before: Context, after: Context, changes: Sequence[Change], impact: Impact) -> list[Objection]:
    """Run the guards on a write's changes, and return their objections, each once."""
    objections = (
        *_group_name_objections(before.state, changes),
        *_unusable_name_objections(before.state, changes),
        *_edited_group_objections(after, changes),
        *_root_member_objections(before.state, changes),
        *_partial_view_objections(before.state, changes),
        *login_objections(before, after, changes, impact),
    )
    return list(dict.fromkeys(objections))


# Names


def missing_group_objections(state: State, names: Iterable[str]) -> list[Objection]:
    """Return an objection for each of these names that no group has. They come from an option or a file."""
    return [
        Objection("missing-group", f"no group `{name}`", _missing_group_hint(state, name))
        for name in dict.fromkeys(names)
        if name not in state.group_named
    ]


def _missing_group_hint(state: State, name: str) -> str:
    """Return what to tell somebody who named a group that does not exist, such as a similar name."""
    if name == ADMINS:  # Only a new server comes with it.
        holders = sorted(group.name for group in state.groups.values() if ("admin", SERVER.ref) in group.grants)
        return f"server `admin` is held by {quoted_list(holders)}" if holders else "no group holds server `admin` yet"
    return did_you_mean(name, state.group_named) or state.gaps.get("group") or "`lxauth group create` makes one"


def _group_name_objections(state: State, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object to a new group name that LXD refuses or reserves, and to any edit of its protected group `admins`."""
    for change in changes:
        if isinstance(change, CreateGroup | RenameGroup):
            name = change.new_name if isinstance(change, RenameGroup) else change.group
            if not name or "/" in name or ":" in name:
                hint = "it must not be empty, nor have `/` or `:`"
                yield Objection("group-name", f"LXD refuses the group name `{name}`", hint)
                continue
            if is_protected(state.server, name):
                message = "a new group named `admins` could never be granted anything, nor deleted"
                yield Objection("protected-group", message, "use another name, such as `administrators`")
                continue
        if isinstance(change, _GROUP_WRITES) and is_protected(state.server, change.group):
            message = f"LXD {state.server.version} lets only the members of group `admins` be changed"
            yield Objection("protected-group", message, "use another group")


def _unusable_name_objections(state: State, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object to names that LXD stores and then fails on: with a NUL, out of a URL's reach, or impossible to check."""
    caller = state.identities.get(state.caller.ref)
    is_caller_fine_grained = caller is not None and not caller.kind.legacy
    judged: set[tuple[Address | None, Address | None]] = set()
    for change in changes:
        if "\0" in "".join([getattr(change, field, "") for field in _TEXT_FIELDS]):
            yield Objection(
                "unusable-name", f"LXD drops any text after a NUL character: {change}", "take that character out"
            )
        target, _ = addresses = target_of(change), new_address_of(change)
        if addresses in judged:  # A plan may have thousands of changes to one object.
            continue
        judged.add(addresses)
        for address in filter(None, addresses):
            if address.key[-1] in _UNREACHABLE_NAMES or len(address.path) > _LONGEST_PATH:
                if state.inventory.at(address):
                    hint = "leave it as it is, or change LXD's database"
                else:
                    hint = "LXD would store it, and could never change or delete it; use another name"
                yield Objection("unusable-name", f"LXD's API cannot address {_short_label(address)} by that name", hint)
        if target and is_caller_fine_grained:
            flaw = _why_uncheckable(state, target)
            if flaw:
                message = f"{_short_label(target)} {flaw}, so LXD answers 500 when a fine-grained identity changes it"
                yield Objection("uncheckable-name", message, "use the unix socket")


def _why_uncheckable(state: State, address: Address) -> str:
    """Say what in an object's name makes LXD's permission check on it fail. Empty if nothing does."""
    if state.server.has(Feature.NAMES_DECODED_FIRST) and is_undecodable(address):
        return "has a `%` without two hexadecimal digits after it"
    return name_flaw(entity_at(address))


def _short_label(address: Address) -> str:
    """Return an object's type and quoted name for a message, with a long name cut short."""
    type = "IdP group" if address.type == "identity_provider_group" else address.type
    name = address.key[-1]
    if len(name) > _LONGEST_NAME_SHOWN:
        name = name[: _LONGEST_NAME_SHOWN - 3] + "..."
    return f"{type} `{name}`"


# A group's grants


def _edited_group_objections(after: Context, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object to each edited group that LXD would not store correctly, as it would be after the changes."""
    names = dict.fromkeys(change.group for change in changes if isinstance(change, _GROUP_EDITS))
    for name in names:
        if name in after.state.group_named:
            yield from _grant_objections(after, after.state.group_named[name])


def _grant_objections(context: Context, group: Group) -> Iterator[Objection]:
    """Object to whatever in a group's grants LXD refuses or misreads: a name, an entitlement, their number, a view."""
    state, name = context.state, group.name
    grants = grants_of(state, group)
    for entity, _ in grants:
        if has_percent(entity):
            message = (
                f"LXD decodes the `%` in {entity} twice, so `{name}`'s grant would fail, or apply to another entity"
            )
            yield Objection("percent-in-name", message, "rename the entity, or grant on its project instead")
    for entity in uncheckable_entities(state.server, grants):
        message = f"{entity} {name_flaw(entity)}, so LXD fails to store `{name}` with a grant on it"
        yield Objection("uncheckable-name", message, "rename the entity: no fine-grained identity can ask for it")
    for entity, entitlement in stale_grants(context, grants):
        message = f"LXD no longer has {entitlement} on a {entity.type}, and refuses to store `{name}` with that grant"
        yield Objection("stale-grant", message, "take it out in the same write: `group edit`, or `apply --prune`")
    all_grants = [*grants, *group.raw_grants]
    if is_too_large(state.server, all_grants):
        message = f"group `{name}` would have {len(all_grants)} grants, and LXD refuses more than {MOST_GRANTS}"
        yield Objection("group-too-large", message, "put the rest in a second group, or grant a role on the project")
    for entity in required_views(state.server, context.model, grants):
        yield _missing_view_objection(state, name, grants, entity)


def stale_grants(context: Context, grants: list[Granted]) -> list[Granted]:
    """Return the grants whose entitlement this LXD no longer offers. LXD leaves them in the groups that had them."""
    rights = {(entity.type, entitlement) for entity, entitlement in grants}
    dropped = {right for right in rights if _is_dropped(context, *right)}
    return [(entity, entitlement) for entity, entitlement in grants if (entity.type, entitlement) in dropped]


def _is_dropped(context: Context, type: str, entitlement: str) -> bool:
    """Return whether the server is known not to offer an entitlement on a type of entity."""
    server = context.state.server
    if type in server.offered:
        return entitlement not in server.offered[type]
    return not server.has(Feature.UNREAD_RELEASE) and entitlement not in context.model.grantable(type)


def _missing_view_objection(state: State, group_name: str, grants: list[Granted], entity: Entity) -> Objection:
    """Return the objection that a group has grants on or in an entity without `can_view` on it, which LXD demands."""
    if entity.type == "project":
        guard, what = "project-view", f"project `{entity.name}`"
    else:
        guard, what = "entity-view", f"that {entity.type}"
    dependent = [f"{entitlement} on {target}" for target, entitlement in grants if entity in (target, target.owner)]
    message = f"`{group_name}` has {quoted_list(dependent, most=3)}, so LXD insists that it can view {what}"
    command = command_for(AddGrant(group_name, entity, "can_view"), state)
    return Objection(guard, message, f"it must keep or get that view ({command}), or lose those grants first")


# Members and mappings


def _root_member_objections(state: State, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object to putting an identity in a group if its type makes it an administrator, which LXD refuses."""
    for change in changes:
        if not isinstance(change, AddMember):
            continue
        identity = state.identities[change.identity.ref]
        if identity.kind.power is RightsSource.ROOT:
            message = f"LXD refuses to put {state.label(identity)} in a group: it is of type `{identity.kind.text}`"
            yield Objection("not-fine-grained", message, "it is an administrator already; leave it out")


def _partial_view_objections(state: State, changes: Sequence[Change]) -> Iterator[Objection]:
    """Object to writing an identity or IdP group if that would drop its links to groups that the caller cannot see."""
    gap = state.gaps.get("group")
    if not gap:
        return
    # From 6.9, LXD itself refuses a write that would drop a membership.
    may_drop_memberships = not state.server.has(Feature.UNSEEN_MEMBERSHIPS_KEPT)
    for change in changes:
        if isinstance(change, AddMapping | RemoveMapping) and change.idp_group in state.idp_group_named:
            message = f"writing IdP group `{change.idp_group}` would drop mappings that this credential cannot see"
            yield Objection("partial-view", message, gap)
        if may_drop_memberships and isinstance(change, _IDENTITY_EDITS) and change.identity.ref != state.caller.ref:
            message = f"writing {change.identity} would drop memberships that this credential cannot see"
            yield Objection("partial-view", message, gap)
