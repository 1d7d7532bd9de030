"""Tells whether a change is in effect. A removal is in effect when the access is gone, under whatever name."""

from __future__ import annotations

from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdentity,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdentity,
    DeleteIdpGroup,
    DescribeGroup,
    IssueToken,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameGroup,
    RenameIdpGroup,
    ReplaceCertificate,
    RevokeToken,
)
from lxauth.state.entity import Entity, type_of
from lxauth.state.outline import idp_label, key_of
from lxauth.writes.drift.readings import Readings


def is_in_effect(readings: Readings, change: Change) -> bool | None:
    """Return whether the current reading shows a change as made. None if it cannot tell, as of a token over HTTPS."""
    now, state = readings.now, readings.state_now
    match change:
        case CreateGroup(name):
            return name in state.group_named
        case DescribeGroup(name, description):
            return now.descriptions.get(name) == description
        case RenameGroup(name, new_name):
            has_same_grants = now.grants.get(new_name) == readings.promised.grants[new_name]
            return _is_renamed(readings, Address("group", (name,)), new_name, looks_alike=has_same_grants)
        case DeleteGroup(name):
            return readings.possible_group_names(name).isdisjoint(state.group_named)
        case AddGrant(name, entity, entitlement):
            return (entitlement, key_of(entity)) in now.grants_of(name)
        case RemoveGrant(name):
            return not any(_still_has_grant(readings, group, change) for group in readings.possible_group_names(name))
        case CreateIdpGroup(name):
            return name in state.idp_group_named
        case RenameIdpGroup():
            return _is_idp_group_renamed(readings, change)
        case DeleteIdpGroup(name):
            return readings.possible_idp_group_names(name).isdisjoint(state.idp_group_named)
        case AddMapping(group, idp_group):
            return group in now.groups_of(idp_label(idp_group))
        case RemoveMapping(group, idp_group):
            group_names = readings.possible_group_names(group)
            idp_group_names = readings.possible_idp_group_names(idp_group)
            return all(group_names.isdisjoint(now.groups_of(idp_label(name))) for name in idp_group_names)
        case CreateIdentity(kind, name, groups, _, fingerprint):
            created = readings.identity_named(kind.method, name)
            if created is None or created.kind.legacy or fingerprint not in ("", created.identifier):
                return False
            return now.groups_of(state.label(created)).issuperset(groups)
    if "identity" in change.as_dict():
        return _is_in_effect_on_identity(readings, change, change.as_dict()["identity"])
    return None


def _is_in_effect_on_identity(readings: Readings, change: Change, entity: Entity) -> bool | None:
    """Return whether the current reading shows a change to an existing identity as made. None if it cannot tell."""
    identity = readings.current_identity(entity)
    if identity is None:
        return isinstance(change, RemoveMember | DeleteIdentity | RevokeToken)
    groups = readings.now.groups_of(readings.state_now.label(identity))
    is_replaced = identity.entity.ref != entity.ref
    match change:
        case AddMember(name):
            return name in groups
        case RemoveMember(name):
            return readings.possible_group_names(name).isdisjoint(groups)
        case DeleteIdentity():  # A migration leaves an identity in a certificate's place.
            return entity.type == "certificate" and not identity.kind.legacy
        case ReplaceCertificate(_, _, fingerprint):
            return identity.identifier == fingerprint
        case RevokeToken() if identity.awaits_token:
            return True
        case RevokeToken() if identity.has_token or is_replaced:
            return False
        case IssueToken() if identity.awaits_token or is_replaced:
            return False
    return None


def _still_has_grant(readings: Readings, group_name: str, removal: RemoveGrant) -> bool:
    """Return whether a group still has the grant that was to be removed, even if its entity has been renamed."""
    held = readings.now.grants_of(group_name)
    if (removal.entitlement, key_of(removal.entity)) in held:
        return True
    unforeseen = held - readings.promised.grants_of(removal.group)
    if not unforeseen:
        return False
    for entitlement, ref in readings.state_now.group_named[group_name].grants:
        if entitlement != removal.entitlement or type_of(ref) != removal.entity.type:
            continue
        entity = readings.state_now.inventory.get(ref)
        if entity is None or (entitlement, key_of(entity)) not in unforeseen:
            continue
        if _may_be_same_entity(readings, removal.entity, entity):
            return True
    return False


def _may_be_same_entity(readings: Readings, old: Entity, current: Entity) -> bool:
    """Return whether an entity of the current reading may be one of the preview under another name.

    Without IDs, a rename is ruled out only if the preview saw the new name too, and the old name still exists.
    """
    if readings.has_ids:
        return current.ref == old.ref
    new_name_existed = readings.state_before.inventory.at(current.address) is not None
    return not new_name_existed or readings.state_now.inventory.at(old.address) is None


def _is_idp_group_renamed(readings: Readings, change: RenameIdpGroup) -> bool:
    """Return whether an IdP group has its new name, with the mappings and at least the grants that were promised."""
    now, promised = readings.now, readings.promised
    label = idp_label(change.new_name)
    mapped = promised.groups_of(label)
    if now.groups_of(label) != mapped:
        return False
    if not all(now.grants_of(group) >= promised.grants_of(group) for group in mapped):
        return False
    old_address = Address("identity_provider_group", (change.idp_group,))
    return _is_renamed(readings, old_address, change.new_name, looks_alike=True)


def _is_renamed(readings: Readings, old_address: Address, new_name: str, looks_alike: bool) -> bool:
    """Return whether the object that was at an address now has the new name. Without IDs, `looks_alike` decides."""
    old = readings.state_before.inventory.at(old_address)
    new = readings.state_now.inventory.at(old_address._replace(key=(new_name,)))
    if old is None or new is None:
        return False
    return old.ref == new.ref if readings.has_ids else looks_alike
