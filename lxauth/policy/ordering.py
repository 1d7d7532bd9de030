"""Orders a plan's changes so that nobody who has an access both before and after loses it in between.

Everything is added before anything is removed. Only a group that LXD would refuse with its old and new grants together
must swap them in one write, and such swaps are tried in memory for an order that is safe.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.group_rules import grants_of, is_storable
from lxauth.access.impact import shifts
from lxauth.state import changes as c
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.draft import applied
from lxauth.text.spelling import series
from lxauth.writes.objection import Objection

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
    additions = [*of(c.DescribeGroup, c.AddGrant), *joining, *mapping]
    first = creations + [change for change in additions if change not in swapped]
    removals = [
        one for kind in (c.RemoveGrant, c.RemoveMember, c.RemoveMapping) for one in of(kind) if one not in leaving
    ]
    # The caller may need what it is about to lose, so that goes last.
    own = _callers_own(context)
    last = sorted((one for one in removals if one not in swapped), key=lambda change: _object(change) in own)
    last += sorted(of(c.DeleteIdpGroup) + of(c.DeleteGroup), key=lambda change: _object(change) in own)
    middle, objections = _safe_order(context, first, swaps, changes=[*first, *swapped, *last]) if swaps else ([], [])
    return [*first, *middle, *last], objections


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
    full = (x for x in shrinking if not is_storable(grown, context.model, grants_of(grown, grown.group_named[x])))
    return {name: [change for change in edits if _object(change) == ("group", name)] for name in full}


def _safe_order(
    context: Context, first: list[c.Change], swaps: dict[str, list[c.Change]], changes: Iterable[c.Change]
) -> tuple[list[c.Change], list[Objection]]:
    start = context.of(context.state)

    def losses(done: Iterable[c.Change]) -> set[tuple[str, str, str]]:
        lost = (one for one in shifts(start, context.of(applied(context.state, done))) if not one.is_gain)
        return {(one.subject, e.ref, x) for one in lost for e in one.batch.entities for x in one.batch.entitlements}

    meant, waiting = losses(changes), dict(swaps)
    order: list[c.Change] = []
    while safe := next((name for name, edits in waiting.items() if losses([*first, *order, *edits]) <= meant), None):
        order += waiting.pop(safe)
    if not waiting:
        return order, []
    names = series(sorted(waiting))
    message = f"groups {names} are too full to trade grants without somebody losing access for a moment"
    hint = "put the grants that move into a spare group first; `--force` does it anyway"
    order += [change for edits in waiting.values() for change in edits]
    return order, [Objection("interruption", message, hint, can_force=True)]
