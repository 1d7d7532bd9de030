"""Whether a change is already in effect."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.principals import Grant
from lxauth.state.state import State


def not_in_effect(changes: Sequence[c.Change], state: State) -> list[c.Change]:
    """A new certificate changes an identity's URL, and it comes in one request with the identity's groups."""
    rekeyed = {change.identity for change in changes if isinstance(change, c.ReplaceCertificate)}
    return [
        change
        for change in changes
        if not (isinstance(change, c.AddMember | c.RemoveMember) and change.identity in rekeyed)
        and in_effect(change, state) is False
    ]


def in_effect(change: c.Change, state: State) -> bool | None:
    """None for a change that leaves no trace in a state, such as issuing a token."""
    groups, idp_groups = state.group_named, state.idp_group_named
    match change:
        case c.CreateGroup(name) | c.DeleteGroup(name):
            return (name in groups) == isinstance(change, c.CreateGroup)
        case c.DescribeGroup(name, description):
            return name in groups and groups[name].description == description
        case c.RenameGroup(name, new_name):
            return new_name in groups and name not in groups
        case c.AddGrant(name, entity, entitlement) | c.RemoveGrant(name, entity, entitlement):
            is_held = name in groups and Grant(entitlement, _current_ref(state, entity)) in groups[name].grants
            return is_held == isinstance(change, c.AddGrant)
        case c.AddMember(name, entity) | c.RemoveMember(name, entity):
            identity = state.identities.get(entity.ref)
            is_member = name in groups and identity is not None and groups[name].entity.ref in identity.groups
            return is_member == isinstance(change, c.AddMember)
        case c.CreateIdpGroup(name) | c.DeleteIdpGroup(name):
            return (name in idp_groups) == isinstance(change, c.CreateIdpGroup)
        case c.RenameIdpGroup(name, new_name):
            return new_name in idp_groups and name not in idp_groups
        case c.AddMapping(group, name) | c.RemoveMapping(group, name):
            is_mapped = group in groups and name in idp_groups and groups[group].entity.ref in idp_groups[name].groups
            return is_mapped == isinstance(change, c.AddMapping)
        case c.CreateIdentity(kind, name):
            namesakes = (one.kind for one in state.identities.values() if one.name == name)
            return any(other.method == kind.method and not other.legacy for other in namesakes)
        case c.DeleteIdentity(entity):
            return entity.ref not in state.identities
        case c.RestoreCertificate(name):
            return name in state.inventory["certificate"].by_name
        case c.ReplaceCertificate(_, _, fingerprint):
            return state.identified_by(fingerprint) is not None
    return None


def _current_ref(state: State, entity: Entity) -> str:
    """A group or identity that was new when the change was made has an ID of LXD's by now."""
    is_named = entity.type in ("group", "identity_provider_group", "identity")
    return (state.inventory.at(entity.address) or entity).ref if is_named else entity.ref


def progress_lines(changes: Sequence[c.Change], done: int) -> list[str]:
    return [f"{'done' if index < done else 'not done'}: {change}" for index, change in enumerate(changes)]
