"""Orders a plan's changes so that nobody who has an access both before and after loses it in between.

Things are added before any are removed. But whoever leaves a group goes before it gets more, and a group loses its old
grants before anybody joins it, wherever that costs nobody any access: a plan that stops halfway gives nothing extra.
A group that LXD would refuse with its old and new grants together must swap them in one write, and such swaps are tried
in memory for an order that is safe.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import grants_of, is_storable
from lxauth.access.impact import shifts
from lxauth.state import changes as c
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.draft import applied
from lxauth.state.outline import idp_label
from lxauth.text.spelling import series
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import stale_grants

_GRANT_EDITS = (c.DescribeGroup, c.AddGrant, c.RemoveGrant)


def ordered(context: Context, changes: Sequence[c.Change]) -> tuple[list[c.Change], list[Objection]]:
    def of(*kinds: type) -> list[c.Change]:
        return sorted((change for change in changes if isinstance(change, kinds)), key=_object)

    creations = of(c.CreateGroup) + of(c.CreateIdpGroup)
    swaps = _swaps(context, creations, of(*_GRANT_EDITS))
    swapped = {change for edits in swaps.values() for change in edits}
    crowded = _crowded(context, changes)
    leaving = {one for one in of(c.RemoveMember, c.RemoveMapping) if _object(one) in crowded}
    joining = [one for one in of(c.AddMember, c.RemoveMember) if isinstance(one, c.AddMember) or one in leaving]
    mapping = [one for one in of(c.AddMapping, c.RemoveMapping) if isinstance(one, c.AddMapping) or one in leaving]
    granting = [change for change in of(c.DescribeGroup, c.AddGrant) if change not in swapped]
    kinds = (c.RemoveGrant, c.RemoveMember, c.RemoveMapping)
    removals = [one for kind in kinds for one in of(kind) if one not in leaving and one not in swapped]
    # The caller may need what it is about to lose, so that goes last.
    own = _callers_own(context)
    last = sorted(removals, key=lambda change: _object(change) in own)
    last += sorted(of(c.DeleteIdpGroup) + of(c.DeleteGroup), key=lambda change: _object(change) in own)
    losses = _Losses(context, [*creations, *granting, *joining, *mapping, *swapped, *last])
    growing = {change.group for change in changes if isinstance(change, c.AddGrant)}
    joined = {change.group for change in changes if isinstance(change, c.AddMember | c.AddMapping)}
    others = [one for one in removals if _object(one) not in own]
    leavers = [one for one in others if isinstance(one, c.RemoveMember | c.RemoveMapping) and one.group in growing]
    revoked = [one for one in others if isinstance(one, c.RemoveGrant) and one.group in joined]
    first = [*creations, *losses.harmless(creations, leavers), *granting]
    first += [*losses.harmless(first, revoked), *joining, *mapping]
    middle, objections = _safe_order(losses, first, swaps)
    return list(dict.fromkeys([*first, *middle, *last])), objections


class _Losses:
    """Finds the access that a part of the changes takes away, and the whole does not."""

    def __init__(self, context: Context, changes: Sequence[c.Change]) -> None:
        self._start, self._changes = context.of(context.state), changes

    def unmeant(self, done: Iterable[c.Change]) -> set[tuple[str, str, str]]:
        return self._after(done) - self._meant

    def harmless(self, done: list[c.Change], removals: Sequence[c.Change]) -> Sequence[c.Change]:
        """Those that can follow at once."""
        if not removals or not (harmed := {subject for subject, _, _ in self.unmeant([*done, *removals])}):
            return removals
        rest = [one for one in removals if harmed.isdisjoint(self._reached(one))]
        return rest if rest and not self.unmeant([*done, *rest]) else []

    def _reached(self, removal: c.Change) -> list[str]:
        state, (kind, key) = self._start.state, _object(removal)
        if kind != "group":
            return [self._start.subjects.of(state.identities.get(key) or state.idp_group_named[key]).label]
        ref = state.group_named[key].entity.ref
        return [*map(state.label, state.members[ref]), *(idp_label(one.name) for one in state.mappings[ref])]

    @cached_property
    def _meant(self) -> set[tuple[str, str, str]]:
        return self._after(self._changes)

    def _after(self, done: Iterable[c.Change]) -> set[tuple[str, str, str]]:
        start = self._start
        lost = (one for one in shifts(start, start.of(applied(start.state, done))) if not one.is_gain)
        return {(one.subject, e.ref, x) for one in lost for e in one.batch.entities for x in one.batch.entitlements}


def _object(change: c.Change) -> tuple[str, str]:
    """What LXD stores the change in."""
    fields = vars(change)
    if "identity" in fields:
        return "identity", fields["identity"].ref
    return ("idp_group", fields["idp_group"]) if "idp_group" in fields else ("group", fields["group"])


def _crowded(context: Context, changes: Sequence[c.Change]) -> set[tuple[str, str]]:
    """The identities and IdP groups that would have too many groups for a moment, and so swap them in one write."""
    state = context.state
    added = Counter(_object(change) for change in changes if isinstance(change, c.AddMember | c.AddMapping))
    holders = {
        key: state.identities.get(key[1]) if key[0] == "identity" else state.idp_group_named.get(key[1])
        for key in added
    }
    actors = {key: context.actor_of(context.subjects.of(holder)) for key, holder in holders.items() if holder}
    return {key for key, actor in actors.items() if len(effective_groups(state, actor)) + added[key] > MOST_GROUPS}


def _callers_own(context: Context) -> set[tuple[str, str]]:
    state = context.state
    caller = state.identities.get(state.caller.ref)
    mapped = state.caller.mapped_groups or ()
    own = {("group", state.groups[ref].name) for ref in (*(caller.groups if caller else ()), *mapped)}
    own |= {("idp_group", one.name) for ref in mapped for one in state.mappings[ref]}
    return own | {("identity", state.caller.ref)}


def _swaps(context: Context, creations: list[c.Change], edits: list[c.Change]) -> dict[str, list[c.Change]]:
    """The edits of each group that LXD would refuse with its old and new grants together."""
    grown = applied(context.state, [*creations, *(change for change in edits if isinstance(change, c.AddGrant))])
    shrinking = dict.fromkeys(change.group for change in edits if isinstance(change, c.RemoveGrant))
    held = {name: grants_of(grown, grown.group_named[name]) for name in shrinking}
    full = (
        x
        for x, grants in held.items()
        if not is_storable(grown, context.model, grants) or stale_grants(context, grants)
    )
    return {name: [change for change in edits if _object(change) == ("group", name)] for name in full}


def _safe_order(
    losses: _Losses, first: list[c.Change], swaps: dict[str, list[c.Change]]
) -> tuple[list[c.Change], list[Objection]]:
    waiting = dict(swaps)
    order: list[c.Change] = []
    while safe := next((x for x, edits in waiting.items() if not losses.unmeant([*first, *order, *edits])), None):
        order += waiting.pop(safe)
    if not waiting:
        return order, []
    names = series(sorted(waiting))
    message = f"groups {names} are too full to trade grants without somebody losing access for a moment"
    hint = "put the grants that move into a spare group first; `--force` does it anyway"
    order += [change for edits in waiting.values() for change in edits]
    return order, [Objection("interruption", message, hint, can_force=True)]
