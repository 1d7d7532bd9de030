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


def unshown_shifts(readings: Readings, again: Impact) -> Iterator[str]:
    """Before the write: what it would now do beyond the preview. A role also covers what is made later."""
    shown, old = readings.planned.impact, readings.old.inventory
    for was, now, verb in ((shown.gains, again.gains, "gain"), (shown.losses, again.losses, "lose")):
        foreseen = _by_subject(was)
        for subject, shifts in _by_subject(now).items():
            if shifts != foreseen.get(subject):
                known = _rights(foreseen.get(subject, ()))
                for (key, right), entity in _rights(shifts).items():
                    if (key, right) not in known and entity.type in old.indexes and old.get(entity.ref):
                        yield f"{subject} would now {verb} {right} on {entity}"


def broken_promises(readings: Readings) -> Iterator[str]:
    """After the write: the gains and losses of the preview that somebody else's change has cancelled."""
    promised, after, state = readings.planned.impact, readings.planned.after.state, readings.state
    if readings.is_as_promised or not (promised.gains or promised.losses):
        return
    expected = state.with_principals(after.identities.values(), after.groups.values(), after.idp_groups.values())
    found = impact(readings.context.of(replace(expected, caller=after.caller)), readings.context.of(state))
    more, fewer = _by_subject(found.gains), _by_subject(found.losses)
    for shown, ours, theirs, verb in (
        (promised.losses, more, fewer, "still has"),
        (promised.gains, fewer, more, "lacks"),
    ):
        for subject, shifts in _by_subject(shown).items():
            # An object that the write made has another ID by now, and so shows on both sides.
            if net := _rights(ours.get(subject, ())).keys() - _rights(theirs.get(subject, ())).keys():
                broken = ((right, entity) for (key, right), entity in _rights(shifts).items() if (key, right) in net)
                yield from (f"{subject} {verb} {right} on {entity}" for right, entity in broken)


def _by_subject(shifts: Iterable[AccessChange]) -> dict[str, list[AccessChange]]:
    return grouped((one.subject, one) for one in shifts)


def _rights(shifts: Iterable[AccessChange]) -> dict[tuple[str, str], Entity]:
    batches = (one.batch for one in shifts)
    return {(key_of(entity), right): entity for one in batches for entity in one.entities for right in one.entitlements}
