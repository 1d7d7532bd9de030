"""Keeps only the advice that `apply` would take: it widens nobody's access, and no guard objects to it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lxauth.access.actor import effective_groups, possible_groups
from lxauth.access.context import Context
from lxauth.access.impact import Impact, impact
from lxauth.access.logins import limit_doubt, limit_refusal
from lxauth.activity.unused.narrowing import Narrowing
from lxauth.state.changes import RemoveGrant, RemoveMember
from lxauth.state.draft import apply_changes
from lxauth.state.entity import SERVER
from lxauth.state.inventory import grouped
from lxauth.state.principals import Grant, Group, Identity
from lxauth.state.state import State
from lxauth.writes.guards.rules import run_guards


class Departure(NamedTuple):
    """That an identity leaves a group."""

    group: Group
    identity: Identity


Step = Narrowing | Departure
"""A step of the advice, which is taken whole or not at all."""


class Screened(NamedTuple):
    """The steps of advice that can be taken, and those that cannot, each with the reason."""

    accepted: list[Step]
    rejected: list[tuple[Step, str]]


def removal_in(step: Step) -> RemoveGrant | RemoveMember:
    """Return the change by which a step takes something away."""
    if isinstance(step, Departure):
        return RemoveMember(step.group.name, step.identity.entity)
    return RemoveGrant(step.group.name, *step.grant)


def state_after(state: State, steps: Sequence[Step]) -> State:
    """Return the state with the steps taken. Each group is rebuilt once, since a site may have many thousands."""
    state = apply_changes(state, [removal_in(step) for step in steps if isinstance(step, Departure)])
    groups = dict(state.groups)
    for ref, narrowings in grouped(
        (step.group.entity.ref, step) for step in steps if isinstance(step, Narrowing)
    ).items():
        removed = {(narrowing.grant[1], narrowing.grant[0].ref) for narrowing in narrowings}
        grants = [grant for grant in groups[ref].grants if grant not in removed]
        grants += [Grant(name, entity.ref) for narrowing in narrowings for entity, name in narrowing.replacement]
        groups[ref] = groups[ref]._replace(grants=tuple(dict.fromkeys(grants)))
    return state.with_principals(
        list(state.identities.values()), list(groups.values()), list(state.idp_groups.values())
    )


def screen_steps(context: Context, steps: Sequence[Step]) -> Screened:
    """Split steps into those that can all be taken together, and those that a guard stops or that widen access.

    Where two steps cannot both be taken, the earlier is.
    """
    screened = Screened([], [])
    guarded_groups = _guarded_groups(context)
    guarded: list[Step] = []
    ordinary: list[Step] = []
    for step in steps:
        if isinstance(step, Departure) and _is_over_group_limit(context, step.identity):
            screened.rejected.append((step, f"{context.state.label(step.identity)} would gain by it"))
        elif step.group.name in guarded_groups:
            guarded.append(step)
        else:
            ordinary.append(step)
    after_guarded = _screen_by_halves(context, context, guarded, screened, is_guarded=True)
    _screen_by_halves(context, after_guarded, ordinary, screened, is_guarded=False)
    return screened


def _screen_by_halves(
    before: Context, current: Context, steps: list[Step], screened: Screened, is_guarded: bool
) -> Context:
    """Add the steps to `screened`, halving a batch until the step at fault is found. Return the context after them.

    Only steps in guarded groups can lock the caller out or remove an administrator. That takes longer to find out.
    """
    stack = [steps] if steps else []
    while stack:
        batch = stack.pop()
        after = before.of(state_after(current.state, batch))
        if is_guarded:
            objections = run_guards(before, after, _samples([*screened.accepted, *batch]), impact(before, after))
        else:
            objections = run_guards(before, after, _samples(batch), Impact())
        if not objections:
            screened.accepted.extend(batch)
            current = after
        elif len(batch) == 1:
            screened.rejected.append((batch[0], objections[0].message))
        else:
            middle = len(batch) // 2
            stack += [batch[middle:], batch[:middle]]
    return current


def _samples(steps: Iterable[Step]) -> list[RemoveGrant | RemoveMember]:
    """Return one change for each group and identity that the steps write to. The guards judge what is written."""
    by_written = {(step.identity if isinstance(step, Departure) else step.group).entity.ref: step for step in steps}
    return list(map(removal_in, by_written.values()))


def _is_over_group_limit(context: Context, identity: Identity) -> bool:
    """Return whether an identity's groups are, or may be, more than LXD can check. Leaving one would let it in."""
    state = context.state
    groups = possible_groups(state, context.actor_of(context.subjects.of(identity)))
    return bool(limit_refusal(state, identity.entity, groups) or limit_doubt(state, identity.entity, groups))


def _guarded_groups(context: Context) -> set[str]:
    """Return the names of the groups that guards protect: the administrators' groups, and the caller's."""
    state = context.state
    own_refs = effective_groups(state, context.actor("me"))
    return {
        group.name for ref, group in state.groups.items() if ref in own_refs or ("admin", SERVER.ref) in group.grants
    }
