"""Asks `check`'s own verdict about recorded work, before and after the advice, so that the two cannot disagree."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from functools import partial

from lxauth.access.actions import judge
from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN
from lxauth.actions.action import Action
from lxauth.activity.unused.needed_rights import NeededRight
from lxauth.state.entity import Entity
from lxauth.state.principals import Group

_WORST_FIRST = (DENIED, UNKNOWN, ALLOWED)


def group_is_allowed(context: Context, group: Group, needed: NeededRight) -> bool:
    """Return whether `check` allows a needed right to somebody who is in this group alone."""
    return judge(context, _member_of(context, group), _action_of(needed)) is ALLOWED


def broken_work(
    before: Context,
    after: Context,
    group: Group,
    changed: Collection[Entity],
    rights: Iterable[NeededRight],
    requests: Iterable[Action],
) -> Action | None:
    """Return a piece of a group's work on which the verdict is worse after the advice, or None if there is none.

    `changed` has the entities whose grants the advice takes from the group.
    """
    member_before, member_after = _member_of(before, group), _member_of(after, group)
    verdict_after = partial(after.authorizer.verdict, member_after)
    doubtful = [one for one in _affected(rights, changed) if verdict_after(one.target, one.right[1]) is not ALLOWED]
    for action in (*map(_action_of, doubtful), *requests):
        verdict = judge(after, member_after, action)
        if _WORST_FIRST.index(verdict) < _WORST_FIRST.index(judge(before, member_before, action)):
            return action
    return None


def _affected(rights: Iterable[NeededRight], changed: Collection[Entity]) -> Iterator[NeededRight]:
    """Yield the needed rights at or below the changed entities. A list needs its right on each that it could show."""
    changed_refs = {entity.ref for entity in changed}
    changed_below: dict[str, list[Entity]] = {}
    for entity in changed:
        for ancestor in entity.lineage[1:]:
            changed_below.setdefault(ancestor.ref, []).append(entity)
    for needed in rights:
        level: Entity | None = needed.entity
        while level is not None and level.ref not in changed_refs:
            level = level.parent
        if level is not None:
            yield needed
        if needed.is_list:
            for entity in changed_below.get(needed.entity.ref, ()):
                if needed.can_be_given_on(entity):
                    yield NeededRight(entity, needed.right)


def _member_of(context: Context, group: Group) -> Actor:
    """Return the actor that stands for any member of the group, as in `check group/NAME`."""
    return context.actor_of(context.subjects.of(context.state.groups[group.entity.ref]))


def _action_of(needed: NeededRight) -> Action:
    """Return the question to `check` about a needed right."""
    return Action(needed.target, needed.right[1])
