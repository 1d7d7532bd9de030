"""Keeps the advice that `apply` would take: it widens nothing, and no guard objects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.impact import leading
from lxauth.state.changes import AddGrant, RemoveGrant, RemoveMember
from lxauth.state.entity import SERVER
from lxauth.writes.preview import Proposal, preview

Measure = tuple[AddGrant | RemoveGrant | RemoveMember, ...]
"""Changes to one group that are taken together or not at all."""


class Screened(NamedTuple):
    taken: list[Measure]
    refused: dict[Measure, str]


def screened(context: Context, steps: Sequence[Measure]) -> Screened:
    """Where two steps cannot both be taken, the earlier one is. It halves a batch until it finds the one at fault."""
    result = Screened([], {})
    # A preview costs as much as it changes, so the few steps that a guard is likely to stop are tried first.
    delicate = _delicate_groups(context)
    batches = [[step for step in steps if (step[0].group in delicate) == is_first] for is_first in (False, True)]
    batches = list(filter(None, batches))
    while batches:
        batch = batches.pop()
        if not (fault := _fault(context, [*result.taken, *batch])):
            result.taken.extend(batch)
        elif len(batch) == 1:
            result.refused[batch[0]] = fault
        else:
            batches += batch[len(batch) // 2 :], batch[: len(batch) // 2]
    return result


def _delicate_groups(context: Context) -> set[str]:
    """The names of the administrators' groups, and of the caller's."""
    state = context.state
    own = effective_groups(state, context.actor("me"))
    return {one.name for ref, one in state.groups.items() if ref in own or ("admin", SERVER.ref) in one.grants}


def _fault(context: Context, steps: Sequence[Measure]) -> str:
    previewed = preview(context, Proposal(list(dict.fromkeys(change for step in steps for change in step))))
    if previewed.objections:
        return previewed.objections[0].message
    gainers = [*(gain.subject for gain in leading(previewed.impact.gains)), *previewed.deferred]
    return f"{gainers[0]} would gain by it" if gainers else ""
