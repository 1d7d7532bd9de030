"""Where one identity takes the place of another of the same name, a right that both hold is no gain and no loss."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lxauth.access.comparison import AccessChange
from lxauth.access.context import Context
from lxauth.access.impact import Impact
from lxauth.access.verdict import ALLOWED
from lxauth.state.entity import Entity
from lxauth.state.state import State
from lxauth.state.target import Target


def without_shared_rights(impact: Impact, before: Context, after: Context) -> Impact:
    if _labels_beyond(before.state, after.state).isdisjoint(_labels_beyond(after.state, before.state)):
        return impact
    losses = (shift for shift in _beyond(impact.losses, impact.gains) if not _is_kept(shift, after))
    return Impact(tuple(_beyond(impact.gains, impact.losses)), tuple(losses))


def _labels_beyond(state: State, other: State) -> set[str]:
    return {state.label(one) for ref, one in state.identities.items() if ref not in other.identities}


def _is_kept(loss: AccessChange, after: Context) -> bool:
    """A borrowed ACL is held through the project that names it, and gains do not list an identity's rights so."""
    batch = loss.batch
    if not batch.through or not after.subjects.identities(loss.subject):
        return False
    target = Target(batch.entities[0], after.state.project(batch.through))
    actor = after.actor(loss.subject).if_let_in()
    return all(after.authorizer.verdict(actor, target, name) is ALLOWED for name in batch.entitlements)


def _beyond(shifts: Sequence[AccessChange], others: Sequence[AccessChange]) -> Iterator[AccessChange]:
    shared: dict[tuple[str, str], tuple[str, ...]] = {}
    for other in others:
        shared |= {(other.subject, entity.ref): other.batch.entitlements for entity in other.batch.entities}
    for shift in shifts:
        batch = shift.batch
        left: dict[tuple[str, ...], list[Entity]] = {}
        for entity in batch.entities:
            held = shared.get((shift.subject, entity.ref), ())
            left.setdefault(tuple(name for name in batch.entitlements if name not in held), []).append(entity)
        for names, entities in left.items():
            if names:
                whole = batch.whole and len(left) == 1
                yield shift._replace(batch=batch._replace(entities=entities, entitlements=names, whole=whole))
