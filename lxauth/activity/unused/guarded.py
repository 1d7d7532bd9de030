"""Keeps the advice that `apply` would take: it widens nothing, and no guard objects."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from lxauth.access.context import Context
from lxauth.state.changes import Change
from lxauth.writes.preview import Proposal, preview

Step = tuple[Change, ...]
"""Changes that are taken together or not at all."""


class Screened(NamedTuple):
    taken: list[Step]
    refused: dict[Step, str]


def screened(context: Context, steps: Sequence[Step]) -> Screened:
    """Where two steps cannot both be taken, the earlier one is. It halves a batch until it finds the one at fault."""
    result = Screened([], {})
    batches = [list(steps)] if steps else []
    while batches:
        batch = batches.pop()
        if not (fault := _fault(context, [*result.taken, *batch])):
            result.taken.extend(batch)
        elif len(batch) == 1:
            result.refused[batch[0]] = fault
        else:
            batches += batch[len(batch) // 2 :], batch[: len(batch) // 2]
    return result


def _fault(context: Context, steps: Sequence[Step]) -> str:
    previewed = preview(context, Proposal(list(dict.fromkeys(change for step in steps for change in step))))
    if previewed.objections:
        return previewed.objections[0].message
    gainers = [*(gain.subject for gain in previewed.impact.gains), *previewed.deferred]
    return f"{gainers[0]} would gain by it" if gainers else ""
