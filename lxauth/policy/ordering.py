"""Orders a plan's changes so that nobody who has an access both before and after loses it in between.

Additions come before removals. But whoever leaves a group goes before it gets more, and a group loses its old
grants before anybody joins it, wherever that costs nobody any access: a plan that stops halfway gives nothing extra.
A group that LXD would refuse with its old and new grants together must swap them in one write, and such swaps are tried
in memory for an order that is safe.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import product

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import grants_of, is_storable
from lxauth.access.impact import access_changes
from lxauth.state.changes import (
    AddGrant,
    AddMapping,
    AddMember,
    Change,
    CreateGroup,
    CreateIdpGroup,
    DeleteGroup,
    DeleteIdpGroup,
    DescribeGroup,
    RemoveGrant,
    RemoveMapping,
    RemoveMember,
)
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.draft import apply_changes
from lxauth.state.outline import idp_label
from lxauth.text.spelling import quoted_list
from lxauth.writes.guards.objection import Objection
from lxauth.writes.guards.rules import stale_grants

_ObjectKey = tuple[str, str]
"""An object that LXD stores: `("identity", REF)`, `("idp_group", NAME)` or `("group", NAME)`."""
_Loss = tuple[str, str, str]
"""A subject's label, an entity's ref, and the entitlement that the subject loses on it."""


def ordered(context: Context, changes: Sequence[Change]) -> tuple[list[Change], list[Objection]]:
    """Return a plan's changes in an order that interrupts nobody's access, and an objection if there is none."""
    by_object = sorted(changes, key=_object_key)

    def select(*kinds: type) -> list[Change]:
        """Return the changes of these kinds, with those of one object side by side."""
        return [change for change in by_object if type(change) in kinds]

    creations = select(CreateGroup) + select(CreateIdpGroup)

    # Some removals must share a write with the additions to the same object.
    swaps = _grant_swaps(context, creations, select(DescribeGroup, AddGrant, RemoveGrant))
    swapped = {change for edits in swaps.values() for change in edits}
    crowded = _crowded_objects(context, changes)
    making_room = {change for change in select(RemoveMember, RemoveMapping) if _object_key(change) in crowded}

    granting = [change for change in select(DescribeGroup, AddGrant) if change not in swapped]
    joining = [
        change
        for change in select(AddMember, RemoveMember) + select(AddMapping, RemoveMapping)
        if isinstance(change, AddMember | AddMapping) or change in making_room
    ]
    removals = [
        change
        for change in select(RemoveGrant) + select(RemoveMember) + select(RemoveMapping)
        if change not in making_room and change not in swapped
    ]
    deletions = select(DeleteIdpGroup) + select(DeleteGroup)

    # The caller may need what it is about to lose, so that goes last.
    callers_objects = _callers_objects(context)

    def affects_caller(change: Change) -> bool:
        """Return whether the change is to the caller's identity, or to one of its groups or IdP groups."""
        return _object_key(change) in callers_objects

    last = sorted(removals, key=affects_caller) + sorted(deletions, key=affects_caller)

    # Some removals go early if that harms nobody, so that a plan that stops halfway has given nothing extra.
    losses = _LossFinder(context, [*creations, *granting, *joining, *swapped, *last])
    leaving, revoking = _removals_to_try_early(changes, [change for change in removals if not affects_caller(change)])
    first = [*creations, *losses.harmless_removals(creations, leaving), *granting]
    first = [*first, *losses.harmless_removals(first, revoking), *joining]

    middle, objections = _order_swaps(losses, first, swaps)
    return list(dict.fromkeys([*first, *middle, *last])), objections  # An early removal is in `last` too.


def _removals_to_try_early(changes: Sequence[Change], removals: list[Change]) -> tuple[list[Change], list[Change]]:
    """Return two lists of removals: from the groups that will get more grants, and of grants of groups being joined."""
    growing_groups = {change.group for change in changes if isinstance(change, AddGrant)}
    joined_groups = {change.group for change in changes if isinstance(change, AddMember | AddMapping)}
    leaving: list[Change] = []
    revoking: list[Change] = []
    for removal in removals:
        if isinstance(removal, RemoveMember | RemoveMapping) and removal.group in growing_groups:
            leaving.append(removal)
        elif isinstance(removal, RemoveGrant) and removal.group in joined_groups:
            revoking.append(removal)
    return leaving, revoking


class _LossFinder:
    """Finds the access that a part of a plan's changes takes away, and the whole plan does not."""

    def __init__(self, context: Context, changes: Sequence[Change]) -> None:
        self._start = context.of(context.state)
        self._changes = changes

    def unintended_losses(self, done: Iterable[Change]) -> set[_Loss]:
        """Return the access that is lost after these changes, and that the whole plan keeps."""
        return self._losses_after(done) - self._intended_losses

    def harmless_removals(self, done: list[Change], removals: Sequence[Change]) -> Sequence[Change]:
        """Return those of the removals that can directly follow `done` without anybody losing access that they keep."""
        if not removals:
            return removals
        harmed_subjects = {subject for subject, _, _ in self.unintended_losses([*done, *removals])}
        if not harmed_subjects:
            return removals
        candidates = [removal for removal in removals if harmed_subjects.isdisjoint(self._affected_subjects(removal))]
        if not candidates or self.unintended_losses([*done, *candidates]):
            return []
        return candidates

    def _affected_subjects(self, removal: Change) -> list[str]:
        """Return the labels of the identities and IdP groups that a removal directly takes something from."""
        state = self._start.state
        kind, key = _object_key(removal)
        if kind != "group":
            holder = state.identities.get(key) or state.idp_group_named[key]
            return [self._start.subjects.of(holder).label]
        ref = state.group_named[key].entity.ref
        labels = [state.label(identity) for identity in state.members[ref]]
        return labels + [idp_label(idp_group.name) for idp_group in state.mappings[ref]]

    @cached_property
    def _intended_losses(self) -> set[_Loss]:
        """The access that the whole plan takes away."""
        return self._losses_after(self._changes)

    def _losses_after(self, done: Iterable[Change]) -> set[_Loss]:
        """Return all the access that these changes take away."""
        after = self._start.of(apply_changes(self._start.state, done))
        losses: set[_Loss] = set()
        for shift in access_changes(self._start, after):
            if not shift.is_gain:
                refs = [entity.ref for entity in shift.batch.entities]
                losses.update(product([shift.subject], refs, shift.batch.entitlements))
        return losses


def _object_key(change: Change) -> _ObjectKey:
    """Return the identity, IdP group or group in which LXD stores the change."""
    match change:
        case AddMember() | RemoveMember():
            return "identity", change.identity.ref
        case AddMapping() | RemoveMapping() | CreateIdpGroup() | DeleteIdpGroup():
            return "idp_group", change.idp_group
        case AddGrant() | RemoveGrant() | CreateGroup() | DescribeGroup() | DeleteGroup():
            return "group", change.group
    raise AssertionError(f"a plan has no such change: {change}")


def _crowded_objects(context: Context, changes: Sequence[Change]) -> set[_ObjectKey]:
    """Return the identities and IdP groups that would be in too many groups if they joined before they left any."""
    state = context.state
    additions = Counter(_object_key(change) for change in changes if isinstance(change, AddMember | AddMapping))
    crowded = set()
    for (kind, key), added_count in additions.items():
        holder = state.identities.get(key) if kind == "identity" else state.idp_group_named.get(key)
        if holder is None:
            continue
        actor = context.actor_of(context.subjects.of(holder))
        if len(effective_groups(state, actor)) + added_count > MOST_GROUPS:
            crowded.add((kind, key))
    return crowded


def _callers_objects(context: Context) -> set[_ObjectKey]:
    """Return the caller's own identity, and the groups and IdP groups through which it has access."""
    state = context.state
    objects = {("identity", state.caller.ref)}
    if identity := state.identities.get(state.caller.ref):
        objects.update(("group", state.groups[ref].name) for ref in identity.groups)
    for ref in state.caller.mapped_groups or ():
        objects.add(("group", state.groups[ref].name))
        objects.update(("idp_group", idp_group.name) for idp_group in state.mappings[ref])
    return objects


def _grant_swaps(context: Context, creations: list[Change], edits: list[Change]) -> dict[str, list[Change]]:
    """Return the edits of each group that LXD would refuse with its old and new grants together, by group."""
    additions = [change for change in edits if isinstance(change, AddGrant)]
    grown = apply_changes(context.state, [*creations, *additions])
    shrinking_groups = dict.fromkeys(change.group for change in edits if isinstance(change, RemoveGrant))
    swaps = {}
    for name in shrinking_groups:
        old_and_new_grants = grants_of(grown, grown.group_named[name])
        if not is_storable(grown, context.model, old_and_new_grants) or stale_grants(context, old_and_new_grants):
            swaps[name] = [change for change in edits if _object_key(change) == ("group", name)]
    return swaps


def _order_swaps(
    losses: _LossFinder, done: list[Change], swaps: dict[str, list[Change]]
) -> tuple[list[Change], list[Objection]]:
    """Return the groups' swaps of grants in an order that is safe after `done`, with an objection if none is."""
    remaining = dict(swaps)
    order: list[Change] = []
    while remaining:
        safe_names = (
            name for name, edits in remaining.items() if not losses.unintended_losses([*done, *order, *edits])
        )
        safe_name = next(safe_names, None)
        if safe_name is None:
            break
        order += remaining.pop(safe_name)
    if not remaining:
        return order, []
    for edits in remaining.values():
        order += edits
    names = quoted_list(sorted(remaining))
    message = f"groups {names} are too full to trade grants without somebody losing access for a moment"
    hint = "put the grants that move into a spare group first; `--force` does it anyway"
    return order, [Objection("interruption", message, hint, can_force=True)]
