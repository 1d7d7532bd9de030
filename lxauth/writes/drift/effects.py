"""Whether changes are in effect. A removal is so when the access is gone, under whatever name."""

from __future__ import annotations

from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.entity import type_of
from lxauth.state.outline import idp_label, key_of
from lxauth.writes.drift.readings import Readings


def holds(readings: Readings, change: c.Change) -> bool | None:
    """None where a state does not tell, as of a token over HTTPS."""
    now, state = readings.now, readings.state
    match change:
        case c.CreateGroup(name):
            return name in state.group_named
        case c.DescribeGroup(name, description):
            return now.descriptions.get(name) == description
        case c.RenameGroup(name, new_name):
            is_alike = now.grants.get(new_name) == readings.after.grants[new_name]
            return _is_renamed(readings, Address("group", (name,)), new_name, is_alike)
        case c.DeleteGroup(name):
            return readings.names_of_group(name).isdisjoint(state.group_named)
        case c.AddGrant(name, entity, right):
            return (right, key_of(entity)) in now.grants_of(name)
        case c.RemoveGrant(name):
            return not any(_still_has(readings, other, change) for other in readings.names_of_group(name))
        case c.CreateIdpGroup(name):
            return name in state.idp_group_named
        case c.RenameIdpGroup(name, new_name):
            mapped = readings.after.groups_of(idp_label(new_name))
            is_alike = now.groups_of(idp_label(new_name)) == mapped
            gives_all = is_alike and all(now.grants_of(one) >= readings.after.grants_of(one) for one in mapped)
            return gives_all and _is_renamed(readings, Address("identity_provider_group", (name,)), new_name, True)
        case c.DeleteIdpGroup(name):
            return readings.names_of_idp_group(name).isdisjoint(state.idp_group_named)
        case c.AddMapping(group, name):
            return group in now.groups_of(idp_label(name))
        case c.RemoveMapping(group, name):
            names, labels = readings.names_of_group(group), map(idp_label, readings.names_of_idp_group(name))
            return all(names.isdisjoint(now.groups_of(label)) for label in labels)
        case c.CreateIdentity(kind, name, groups, _, fingerprint):
            made = readings.namesake(kind.method, name)
            if made is None or made.kind.legacy or fingerprint not in ("", made.identifier):
                return False
            return now.groups_of(state.label(made)).issuperset(groups)
    return _holds_for_identity(readings, change) if "identity" in vars(change) else None


def _holds_for_identity(readings: Readings, change: c.Change) -> bool | None:
    identity = readings.successor(vars(change)["identity"])
    if identity is None:
        return isinstance(change, c.RemoveMember | c.DeleteIdentity | c.RevokeToken)
    groups = readings.now.groups_of(readings.state.label(identity))
    match change:
        case c.AddMember(name):
            return name in groups
        case c.RemoveMember(name):
            return readings.names_of_group(name).isdisjoint(groups)
        case c.DeleteIdentity(entity):  # A migration leaves an identity in a certificate's place.
            return entity.type == "certificate" and not identity.kind.legacy
        case c.ReplaceCertificate(_, _, fingerprint):
            return identity.identifier == fingerprint
        case c.RevokeToken() if identity.awaits_token or identity.has_token:
            return identity.awaits_token
        case c.IssueToken(entity) | c.RevokeToken(entity) if identity.awaits_token or identity.entity.ref != entity.ref:
            return False
    return None


def _still_has(readings: Readings, name: str, change: c.RemoveGrant) -> bool:
    entity, right, inventory = change.entity, change.entitlement, readings.state.inventory
    held = readings.now.grants_of(name)
    if (right, key_of(entity)) in held:
        return True
    unforeseen = held - readings.after.grants_of(change.group)
    for other, ref in readings.state.group_named[name].grants if unforeseen else ():
        found = inventory.get(ref) if other == right and type_of(ref) == entity.type else None
        if found is None or (right, key_of(found)) not in unforeseen:
            continue
        if readings.has_ids:
            if ref == entity.ref:
                return True
        elif not (readings.old.inventory.at(found.address) and inventory.at(entity.address)):
            return True
    return False


def _is_renamed(readings: Readings, address: Address, new_name: str, is_alike: bool) -> bool:
    old, new = readings.old.inventory.at(address), readings.state.inventory.at(address._replace(key=(new_name,)))
    return bool(old and new and (old.ref == new.ref if readings.has_ids else is_alike))
