"""Where changes would reach, or have reached, something that their preview did not see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.state import changes as c
from lxauth.state.address import Address
from lxauth.state.outline import idp_label, key_of
from lxauth.state.progress import new_address_of, target_of
from lxauth.state.types import ALWAYS_READ
from lxauth.text.spelling import series
from lxauth.writes.drift.effects import holds
from lxauth.writes.drift.readings import Readings

_REACH_THE_HOLDERS = (c.AddGrant, c.RemoveGrant, c.DeleteGroup)
_REACH_THE_GRANTS = (c.AddMember, c.RemoveMember, c.AddMapping, c.RemoveMapping, c.DeleteGroup)


class Excess(NamedTuple):
    """A change that gave more than its preview showed."""

    cause: str
    undo: c.Change


def conflicts(readings: Readings) -> list[str]:
    """Before the write: why it would no longer do what the preview showed."""
    found = (cause for change in readings.planned.changes for cause in _conflicts_of(readings, change))
    return list(dict.fromkeys(filter(None, found)))


def excess(readings: Readings, made: Sequence[c.Change]) -> list[Excess]:
    """After the write. A group's ETag covers its members, and no ETag covers what a membership gives."""
    found = (_excess_of(readings, change) for change in made)
    return [one for one in found if one and one.cause]


def addresses_in(change: c.Change) -> Iterator[Address]:
    """Of all that it names, new or old."""
    fields = vars(change)
    yield from filter(None, (target_of(change), new_address_of(change)))
    groups = [fields["group"]] if "group" in fields else fields.get("groups", ())
    yield from (Address("group", (name,)) for name in groups)
    if "entity" in fields and not fields["entity"].is_raw:
        yield fields["entity"].address


def _conflicts_of(readings: Readings, change: c.Change) -> Iterator[str]:
    before, after, now = readings.before, readings.after, readings.now
    yield from (_replaced(readings, address) for address in addresses_in(change))
    if isinstance(change, _REACH_THE_HOLDERS):
        name = change.group
        if joined := now.holders_of(name) - before.holders_of(name) - after.holders_of(name):
            yield f"{series(sorted(joined), most=3)} joined group `{name}`"
    if isinstance(change, _REACH_THE_GRANTS):
        yield _grown(readings, [change.group], may_keep_old=True)
    elif isinstance(change, c.CreateIdentity):
        yield _grown(readings, change.groups, may_keep_old=True)
    elif label := readings.holder_of(change):
        if before.credentials.get(label) != now.credentials.get(label):
            yield f"{label} has changed"
        yield _widened(readings, label)


def _excess_of(readings: Readings, change: c.Change) -> Excess | None:
    match change:
        case c.AddGrant(name, entity, right) if readings.has_ids:
            found = readings.state.inventory.at(entity.address)
            if found and (right, key_of(found)) in readings.now.grants_of(name):
                return Excess(_swapped(readings, change), c.RemoveGrant(name, found, right))
        case c.AddMember(name, identity) if holds(readings, change) and (member := readings.successor(identity)):
            return Excess(_swapped(readings, change) or _grown(readings, [name]), c.RemoveMember(name, member.entity))
        case c.AddMapping(name, idp_group) if holds(readings, change):
            return Excess(_swapped(readings, change) or _grown(readings, [name]), c.RemoveMapping(name, idp_group))
        case c.CreateIdentity(kind, name, groups, _, fingerprint):
            made = readings.namesake(kind.method, name)
            if made and fingerprint in ("", made.identifier):
                return Excess(_swapped(readings, change) or _grown(readings, groups), c.DeleteIdentity(made.entity))
        case c.IssueToken(identity):
            return Excess(_widened(readings, readings.holder_of(change)), c.RevokeToken(identity))
        case c.RenameIdpGroup(name, new_name):
            return Excess(_widened(readings, idp_label(new_name)), c.RenameIdpGroup(new_name, name))
    return None


def _grown(readings: Readings, groups: Iterable[str], may_keep_old: bool = False) -> str:
    for name in sorted(groups):
        more = readings.now.grants_of(name) - readings.after.grants_of(name)
        if more - readings.before.grants_of(name) if may_keep_old else more:
            return f"group `{name}` has grants that the preview did not show"
    return ""


def _widened(readings: Readings, label: str) -> str:
    groups = readings.now.groups_of(label)
    if joined := groups - readings.before.groups_of(label) - readings.after.groups_of(label):
        return f"{label} is in group {series(sorted(joined))}, which the preview did not show"
    return _grown(readings, groups, may_keep_old=True)


def _replaced(readings: Readings, address: Address) -> str:
    old, new = readings.old.inventory.at(address), readings.state.inventory.at(address)
    if old and new:
        return "" if old.ref == new.ref else f"{old} has been replaced by another of that name"
    if address.type in (readings.old.unlisted | readings.state.unlisted) - ALWAYS_READ:  # A cut list proves nothing.
        return ""
    return f"{old} has been renamed or deleted" if old else f"{new} has appeared" if new else ""


def _swapped(readings: Readings, change: c.Change) -> str:
    inventories = readings.old.inventory, readings.state.inventory
    lasting = (one for one in addresses_in(change) if all(inventory.at(one) for inventory in inventories))
    return next(filter(None, (_replaced(readings, address) for address in lasting)), "")
