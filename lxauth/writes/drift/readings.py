"""Three views of one server: what a preview saw, what it promised, and what is there now.

The database has IDs, which tell a renamed object from a new one. The public API has none, so there an object that
has come to look like an old one counts as that one under another name.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from lxauth.access.comparison import AccessChange
from lxauth.access.context import Context
from lxauth.access.impact import Impact, impact
from lxauth.errors import ServerError
from lxauth.state import changes as c
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.outline import Outline, idp_label, key_of
from lxauth.state.principals import Identity
from lxauth.writes.preview import Preview


class Readings:
    def __init__(self, planned: Preview, context: Context) -> None:
        self.planned, self.context = planned, context
        self.old, self.state = planned.before.state, context.state
        if self.old.server.ids != self.state.server.ids:  # With other IDs, every grant would seem to be gone.
            raise ServerError("LXD's database could not be read as it was for the preview", "run it again")
        self.before, self.after, self.now = map(Outline.of, (self.old, planned.after.state, self.state))
        self.has_ids = self.state.server.ids == "database"

    @property
    def is_as_before(self) -> bool:
        return self.now == self.before and self.state.server.settings == self.old.server.settings

    @property
    def is_as_promised(self) -> bool:
        return self.now == self.after

    def holder_of(self, change: c.Change) -> str:
        """The label of the identity or IdP group that the change is made on, if any."""
        fields = vars(change)
        if "identity" in fields:
            return self.old.label(self.old.identities[fields["identity"].ref])
        return idp_label(fields["idp_group"]) if "idp_group" in fields else ""

    def namesake(self, method: str, name: str) -> Identity | None:
        everyone = self.state.identities.values()
        return next((one for one in everyone if (one.kind.method, one.name) == (method, name)), None)

    def successor(self, entity: Entity) -> Identity | None:
        """The identity as it is now. A new certificate changes its URL, and never its name."""
        old = self.old.identities[entity.ref]
        same = self.state.identities.get(entity.ref) or self.state.identified_by(old.identifier)
        return same or (None if old.kind.method == "oidc" else self.namesake(old.kind.method, old.name))

    def names_of_group(self, name: str) -> set[str]:
        """Its own, and any other under which it may be now."""
        if self.has_ids:
            same = self.state.groups.get(self.old.group_named[name].entity.ref)
            return {name, same.name} if same else {name}
        # A grant on the group itself changes with its name.
        grants = {one for one in self.before.grants_of(name) if one[1] != f"group:{name}"}
        holders = self.before.holders_of(name)
        if not grants and not holders:
            return {name}
        if name in self.after.grants:
            grants, holders = grants & self.after.grants_of(name), holders & self.after.holders_of(name)

        def alike(outline: Outline) -> set[str]:
            fitting = (other for other, held in outline.grants.items() if held >= grants)
            return {other for other in fitting if outline.holders_of(other) >= holders}

        return {name} | (alike(self.now) - alike(self.after))

    def names_of_idp_group(self, name: str) -> set[str]:
        if self.has_ids:
            same = self.state.idp_groups.get(self.old.idp_group_named[name].entity.ref)
            return {name, same.name} if same else {name}
        mapped = self.before.groups_of(idp_label(name))

        def alike(outline: Outline) -> set[str]:
            return {other for other in self.state.idp_group_named if outline.groups_of(idp_label(other)) >= mapped}

        return {name} | (alike(self.now) - alike(self.after))


# MERGED (promises): Compares the gains and losses of a preview with those of a later reading, one subject at a time.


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
