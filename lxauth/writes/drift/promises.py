"""Compares the gains and losses of a preview with those of a later reading, one subject at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lxauth.access.comparison import AccessChange
from lxauth.access.impact import Impact, impact
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.outline import key_of
from lxauth.writes.drift.readings import Readings

_BySubject = dict[str, list[AccessChange]]


def unpreviewed_access_changes(readings: Readings, fresh: Impact) -> Iterator[str]:
    """Describe each gain or loss that a write would now cause, and that its preview did not show.

    `fresh` is the write's impact on the current state.
    """
    previewed = readings.planned.impact
    yield from _unpreviewed_rights(readings, previewed.gains, fresh.gains, "gain")
    yield from _unpreviewed_rights(readings, previewed.losses, fresh.losses, "lose")


def _unpreviewed_rights(
    readings: Readings, previewed: Iterable[AccessChange], fresh: Iterable[AccessChange], verb: str
) -> Iterator[str]:
    """Describe each right that is in `fresh` and not in `previewed`, on an entity that the preview knew.

    Newer entities do not count, because a role also covers what is made later.
    """
    inventory = readings.state_before.inventory
    previewed_by_subject = _by_subject(previewed)
    for subject, access_changes in _by_subject(fresh).items():
        if access_changes == previewed_by_subject.get(subject):
            continue
        shown = _rights_in(previewed_by_subject.get(subject, ()))
        for (key, entitlement), entity in _rights_in(access_changes).items():
            if (key, entitlement) not in shown and entity.type in inventory.indexes and inventory.get(entity.ref):
                yield f"{subject} would now {verb} {entitlement} on {entity}"


def broken_promises(readings: Readings) -> Iterator[str]:
    """Describe each gain or loss of the preview that has not come true, as when somebody else's change cancelled it."""
    promised = readings.planned.impact
    if readings.is_as_promised or not (promised.gains or promised.losses):
        return
    after, now = readings.planned.after.state, readings.state_now
    expected = now.with_principals(after.identities.values(), after.groups.values(), after.idp_groups.values())
    expected = replace(expected, caller=after.caller)
    deviation = impact(readings.context.of(expected), readings.context.of(now))
    extra = _by_subject(deviation.gains)
    missing = _by_subject(deviation.losses)
    yield from _cancelled_rights(promised.losses, extra, missing, "still has")
    yield from _cancelled_rights(promised.gains, missing, extra, "lacks")


def _cancelled_rights(
    promised: Iterable[AccessChange], cancelling: _BySubject, offsetting: _BySubject, verb: str
) -> Iterator[str]:
    """Describe each right in `promised` that its subject also has in `cancelling`, and not in `offsetting`.

    An object that the write made has another ID by now, and so shows in both of those.
    """
    for subject, access_changes in _by_subject(promised).items():
        cancelled = _rights_in(cancelling.get(subject, ())).keys() - _rights_in(offsetting.get(subject, ())).keys()
        if not cancelled:
            continue
        for (key, entitlement), entity in _rights_in(access_changes).items():
            if (key, entitlement) in cancelled:
                yield f"{subject} {verb} {entitlement} on {entity}"


def _by_subject(access_changes: Iterable[AccessChange]) -> _BySubject:
    """Group gains or losses by the label of their subject."""
    return grouped((access.subject, access) for access in access_changes)


def _rights_in(access_changes: Iterable[AccessChange]) -> dict[tuple[str, str], Entity]:
    """Split gains or losses into single rights, as a map from the entity's key and the entitlement to the entity."""
    rights = {}
    for access in access_changes:
        for entity in access.batch.entities:
            key = key_of(entity)
            for entitlement in access.batch.entitlements:
                rights[key, entitlement] = entity
    return rights
