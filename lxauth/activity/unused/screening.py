"""Keeps only the advice that `apply` would take: it widens nobody's access, and no guard objects to it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.impact import folded_form
from lxauth.state.changes import AddGrant, RemoveGrant, RemoveMember
from lxauth.state.entity import SERVER
from lxauth.writes.preview import Proposal, preview

AdvisedChange = AddGrant | RemoveGrant | RemoveMember
Step = tuple[AdvisedChange, ...]
"""A step of the advice: changes to one group that are made together or not at all."""


class Screened(NamedTuple):
    """The steps of advice that can be taken, and those that cannot, each with the reason."""

    accepted: list[Step]
    rejected: dict[Step, str]


def screen_steps(context: Context, steps: Sequence[Step]) -> Screened:
    """Split steps into those that can all be taken together, and those that a guard stops or that widen access.

    Where two steps cannot both be taken, the earlier is. It halves a batch until it finds the step at fault.
    """
    screened = Screened([], {})
    # A preview costs as much as it changes, so the few steps that a guard is likely to stop are tried first.
    guarded_groups = _guarded_groups(context)
    ordinary = [step for step in steps if step[0].group not in guarded_groups]
    guarded = [step for step in steps if step[0].group in guarded_groups]
    stack = [batch for batch in (ordinary, guarded) if batch]
    while stack:
        batch = stack.pop()
        objection = _objection(context, [*screened.accepted, *batch])
        if not objection:
            screened.accepted.extend(batch)
        elif len(batch) == 1:
            screened.rejected[batch[0]] = objection
        else:
            middle = len(batch) // 2
            stack += [batch[middle:], batch[:middle]]
    return screened


def changes_in(steps: Iterable[Step]) -> list[AdvisedChange]:
    """Return the changes of all the steps, in their order, each once."""
    return list(dict.fromkeys(change for step in steps for change in step))


def _guarded_groups(context: Context) -> set[str]:
    """Return the names of the groups that guards protect: the administrators' groups, and the caller's."""
    state = context.state
    own_refs = effective_groups(state, context.actor("me"))
    return {
        group.name for ref, group in state.groups.items() if ref in own_refs or ("admin", SERVER.ref) in group.grants
    }


def _objection(context: Context, steps: Sequence[Step]) -> str:
    """Preview the steps together, and return a guard's objection, or who would gain access, or "" if they are safe."""
    previewed = preview(context, Proposal(changes_in(steps)))
    if previewed.objections:
        return previewed.objections[0].message
    gainers = [gain.subject for gain in folded_form(previewed.impact.gains)]
    gainers += previewed.deferred
    return f"{gainers[0]} would gain by it" if gainers else ""
