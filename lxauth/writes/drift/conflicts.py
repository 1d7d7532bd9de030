"""Finds where changes would reach, or have reached, something that their preview did not see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.state.address import Address
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateIdentity,
    DeleteGroup,
    DeleteIdentity,
    IssueToken,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
    RenameIdpGroup,
    RevokeToken,
)
from lxauth.state.outline import idp_label, key_of
from lxauth.state.progress import new_address_of, target_of
from lxauth.state.types import ALWAYS_READ
from lxauth.text.spelling import quoted_list
from lxauth.writes.drift.effects import is_in_effect
from lxauth.writes.drift.readings import Readings

_DEPEND_ON_MEMBERS = (AddGrant, RemoveGrant, DeleteGroup)
"""The changes whose effect depends on who is in their group."""
_DEPEND_ON_GRANTS = (AddMember, RemoveMember, AddMapping, RemoveMapping, DeleteGroup)
"""The changes whose effect depends on what their group is granted."""


class Excess(NamedTuple):
    """A change that gave more access than its preview showed."""

    cause: str
    """What somebody else changed, in words."""
    undo: Change
    """The change that takes it back."""


def addresses_in(change: Change) -> Iterator[Address]:
    """Yield the address of every object that a change names, whether it exists yet or not."""
    yield from filter(None, (target_of(change), new_address_of(change)))
    fields = change.as_dict()
    group_names = [fields["group"]] if "group" in fields else fields.get("groups", ())
    for name in group_names:
        yield Address("group", (name,))
    if "entity" in fields and not fields["entity"].is_raw:
        yield fields["entity"].address


# Before the write


def find_conflicts(readings: Readings) -> list[str]:
    """Return the reasons why a write that is yet to be sent would no longer do what its preview showed."""
    causes: list[str] = []
    for change in readings.planned.changes:
        causes += filter(None, _conflicts_of(readings, change))
    return list(dict.fromkeys(causes))


def _conflicts_of(readings: Readings, change: Change) -> Iterator[str]:
    """Describe what somebody else has done to the objects on which one change depends. Some of the texts are empty."""
    before, promised, now = readings.before, readings.promised, readings.now
    for address in addresses_in(change):
        yield _describe_address_change(readings, address)
    if isinstance(change, _DEPEND_ON_MEMBERS):
        name = change.group
        if joined := now.holders_of(name) - before.holders_of(name) - promised.holders_of(name):
            yield f"{quoted_list(sorted(joined), most=3)} joined group `{name}`"
    if isinstance(change, _DEPEND_ON_GRANTS):
        yield _describe_extra_grants(readings, [change.group], may_keep_old=True)
    elif isinstance(change, CreateIdentity):
        yield _describe_extra_grants(readings, change.groups, may_keep_old=True)
    elif label := readings.subject_label(change):
        if before.credentials.get(label) != now.credentials.get(label):
            yield f"{label} has changed"
        yield _describe_extra_access(readings, label)


# After the write


def find_excess(readings: Readings, made: Sequence[Change]) -> list[Excess]:
    """Return those of the changes just made that gave more access than previewed, each with a change that undoes it.

    That can happen despite ETags: a group's ETag covers its members, but no ETag covers what a membership gives.
    """
    candidates = (_possible_excess(readings, change) for change in made)
    return [excess for excess in candidates if excess and excess.cause]


def _possible_excess(readings: Readings, change: Change) -> Excess | None:
    """Return how to undo a change that gave access, with a cause that is empty unless it gave too much.

    None for a change that gives no access, or is not in effect.
    """

    def cause_in(group_names: Iterable[str]) -> str:
        """Describe a replaced object that the change names, or else an unforeseen grant of one of these groups."""
        return _describe_replaced_object(readings, change) or _describe_extra_grants(readings, group_names)

    match change:
        case AddGrant(name, entity, entitlement) if readings.has_ids:
            current = readings.state_now.inventory.at(entity.address)
            if current and (entitlement, key_of(current)) in readings.now.grants_of(name):
                return Excess(_describe_replaced_object(readings, change), RemoveGrant(name, current, entitlement))
        case AddMember(name, identity) if is_in_effect(readings, change):
            if member := readings.current_identity(identity):
                return Excess(cause_in([name]), RemoveMember(name, member.entity))
        case AddMapping(name, idp_group) if is_in_effect(readings, change):
            return Excess(cause_in([name]), RemoveMapping(name, idp_group))
        case CreateIdentity(kind, name, groups, _, fingerprint):
            created = readings.identity_named(kind.method, name)
            if created and fingerprint in ("", created.identifier):
                return Excess(cause_in(groups), DeleteIdentity(created.entity))
        case IssueToken(identity):
            return Excess(_describe_extra_access(readings, readings.subject_label(change)), RevokeToken(identity))
        case RenameIdpGroup(name, new_name):
            return Excess(_describe_extra_access(readings, idp_label(new_name)), RenameIdpGroup(new_name, name))
    return None


# What somebody else has changed, in words


def _describe_extra_grants(readings: Readings, group_names: Iterable[str], may_keep_old: bool = False) -> str:
    """Say which of the groups has grants that the preview did not promise. Empty if none has.

    With `may_keep_old`, grants that the group had before the write do not count either.
    """
    for name in sorted(group_names):
        extra = readings.now.grants_of(name) - readings.promised.grants_of(name)
        if may_keep_old:
            extra -= readings.before.grants_of(name)
        if extra:
            return f"group `{name}` has grants that the preview did not show"
    return ""


def _describe_extra_access(readings: Readings, label: str) -> str:
    """Say that an identity or IdP group has groups, or its groups have grants, beyond the preview. Empty if not."""
    groups = readings.now.groups_of(label)
    if joined := groups - readings.before.groups_of(label) - readings.promised.groups_of(label):
        return f"{label} is in group {quoted_list(sorted(joined))}, which the preview did not show"
    return _describe_extra_grants(readings, groups, may_keep_old=True)


def _describe_address_change(readings: Readings, address: Address) -> str:
    """Say that the object at an address has been replaced, has gone or has appeared since the preview. Empty if not."""
    old = readings.state_before.inventory.at(address)
    new = readings.state_now.inventory.at(address)
    if old and new:
        return "" if old.ref == new.ref else f"{old} has been replaced by another of that name"
    cut_types = (readings.state_before.unlisted | readings.state_now.unlisted) - ALWAYS_READ
    if address.type in cut_types:  # A list that was cut short proves nothing.
        return ""
    if old:
        return f"{old} has been renamed or deleted"
    if new:
        return f"{new} has appeared"
    return ""


def _describe_replaced_object(readings: Readings, change: Change) -> str:
    """Say which object that a change names has been replaced by another of the same name. Empty if none has."""
    for address in addresses_in(change):
        if readings.state_before.inventory.at(address) and readings.state_now.inventory.at(address):
            description = _describe_address_change(readings, address)
            if description:
                return description
    return ""
