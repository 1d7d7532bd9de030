"""Who gains and who loses what between two states.

Rights are counted on the types that can carry a grant. An entity that exists in only one of the states counts only
for those whose own tuples name it: nobody gains by the creation of an instance that their role already covers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

from lxauth.access.batches import EntityBatch, raw_batches
from lxauth.access.comparison import AccessChange, ComparedSide, SharedOutcomes, SubjectComparison
from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.access.logins import credential_refusal, trusted_when_unlisted
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.state import changes as c
from lxauth.state.entity import SERVER, Entity
from lxauth.state.needs import ALL_ACCESS
from lxauth.state.principals import Grant, Identity, IdpGroup, Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note, NoteKind
from lxauth.text.spelling import series

_MOST_UNFOLDED = 2000
"""Subjects times projects."""


class FoldedChanges(Sequence[AccessChange]):
    """The gains, or losses, of a crowd over the whole server. All of them are worked out only if they are read."""

    def __init__(
        self,
        leading: Sequence[AccessChange],
        whole: Callable[[], Sequence[AccessChange]],
        stream: Callable[[], Iterator[AccessChange]],
    ) -> None:
        self.leading, self._whole = leading, whole
        self.stream = stream
        """Works them out one at a time, in no order, and keeps none."""

    def __bool__(self) -> bool:
        return bool(self.leading)

    def __len__(self) -> int:
        return len(self._whole())

    def __getitem__(self, index: Any) -> Any:
        return self._whole()[index]

    def __iter__(self) -> Iterator[AccessChange]:
        return iter(self._whole())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)


class Impact(NamedTuple):
    gains: Sequence[AccessChange] = ()
    losses: Sequence[AccessChange] = ()


def leading(access: Sequence[AccessChange]) -> Sequence[AccessChange]:
    """Those from which all follow."""
    return access.leading if isinstance(access, FoldedChanges) else access


def rights_in(shifts: Iterable[AccessChange]) -> int:
    return sum(shift.batch.size for shift in shifts)


def rights_by_subject(access: Sequence[AccessChange]) -> Counter[str]:
    """Return the number of rights of each subject, in the order of their names."""
    counts = Counter[str]()
    for change in _streamed(access):
        counts[change.subject] += change.batch.size
    return Counter(dict(sorted(counts.items())))


def has_more_rights(impact: Impact, limit: int) -> bool:
    """Return whether the gains and losses together pass the limit. It counts no further than that."""
    sizes = (change.batch.size for access in impact for change in _streamed(access))
    return any(total > limit for total in accumulate(sizes))


def _streamed(access: Sequence[AccessChange]) -> Iterable[AccessChange]:
    return access.stream() if isinstance(access, FoldedChanges) else access


def impact(before: Context, after: Context, disturbed: Collection[str] = ()) -> Impact:
    folded = _sorted(shifts(before, after, disturbed, folds=True))
    crowd = sum(one.batch.entities[0].type == "server" for side in folded for one in side)
    projects = after.state.inventory["project"]
    whole = cache(lambda: _sorted(shifts(before, after, disturbed)))
    if crowd * len(projects) <= _MOST_UNFOLDED:
        return whole() if crowd else folded
    for state in (before.state, after.state):  # Nothing more can be read by the time that it is unfolded.
        state.require(ALL_ACCESS)

    def stream(is_gain: bool) -> Iterator[AccessChange]:
        return (change for change in shifts(before, after, disturbed) if change.is_gain == is_gain)

    gains, losses = folded
    return Impact(
        gains and FoldedChanges(gains, lambda: whole().gains, partial(stream, True)),
        losses and FoldedChanges(losses, lambda: whole().losses, partial(stream, False)),
    )


def _sorted(access: Iterable[AccessChange]) -> Impact:
    found = sorted(access, key=lambda shift: shift.subject)
    return Impact(tuple(s for s in found if s.is_gain), tuple(s for s in found if not s.is_gain))


def shifts(
    before: Context, after: Context, disturbed: Collection[str] = (), folds: bool = False
) -> Iterator[AccessChange]:
    """`disturbed` has the refs of entities whose verdicts may differ although no tuple of a subject's does.

    With `folds`, what a right on the server implies below it is left out.
    """
    before, after = _hiding_nothing(before), _hiding_nothing(after)
    everything = {pair for pair in after.model.grantable_pairs if pair[0] in GRANTABLE}
    memo = SharedOutcomes(everything, folds)
    changed = (group for ref, group in after.state.groups.items() if group is not before.state.groups.get(ref))
    has_raw_grants = before.state.has_raw_grants or any(group.raw_grants for group in changed)
    for old, new in affected(before, after, everyone=bool(disturbed)):
        earlier, later = ComparedSide(before, old), ComparedSide(after, new)
        if new is None and isinstance(old, Identity) and old.kind.method == "oidc":
            later.return_at_next_login(earlier, old)
        if isinstance(old, Identity) and is_left_to_ca(after, old, new) is ALLOWED:
            actor = before.actor_of(before.subjects.of(old)).if_let_in()
            if before.authorizer.verdict(actor, Target(SERVER), "admin") is not ALLOWED:
                label = f"tls/{old.identifier}" if new else before.state.label(old)
                yield AccessChange(label, True, EntityBatch([SERVER], ("admin",)))
            if new is None:
                continue
        yield from SubjectComparison(earlier, later, memo).shifts(disturbed)
        if has_raw_grants:
            yield from _raw_shifts(earlier, later)


def is_left_to_ca(after: Context, old: Identity, new: Identity | IdpGroup | None) -> Verdict:
    """Whether its certificate is now in no list, and so an administrator through the trusted CA."""
    if isinstance(new, Identity) and new.identifier == old.identifier:
        return DENIED
    verdict = trusted_when_unlisted(after.state.server, old, after.now)
    is_listed = verdict is DENIED or after.state.identified_by(old.identifier) is not None
    return DENIED if is_listed else verdict


def _raw_shifts(old: ComparedSide, new: ComparedSide) -> Iterator[AccessChange]:
    """What a grant on an unknown type gives is not known, so the grants themselves are compared."""
    if actor := new.actor or old.actor:
        was, now = old.raw_grants, new.raw_grants
        for is_gain, grants in ((True, now - was), (False, was - now)):
            yield from (AccessChange(actor.subject.label, is_gain, batch) for batch in raw_batches(grants))


def _hiding_nothing(context: Context) -> Context:
    """A gain must not go unreported because a project whose settings are not in sight might hide a network."""
    settings = context.state.project_settings
    if None not in settings.values():
        return context
    return context.of(replace(context.state, project_settings={name: known or {} for name, known in settings.items()}))


def affected(before: Context, after: Context, everyone: bool) -> Iterator[tuple[Identity | IdpGroup | None, ...]]:
    """Each identity and IdP group whose rights may differ, as it is before and after."""
    old, new = before.state, after.state
    lasting = old.groups.keys() & new.groups.keys()
    groups = {*old.groups, *new.groups} - {ref for ref in lasting if old.groups[ref].grants == new.groups[ref].grants}
    idp_names = set()
    for ref in {**old.idp_groups, **new.idp_groups}:
        pair = old.idp_groups.get(ref), new.idp_groups.get(ref)
        if everyone or pair[0] != pair[1] or any(one and not groups.isdisjoint(one.groups) for one in pair):
            idp_names |= {one.name for one in pair if one}
            yield pair
    for ref in {**old.identities, **new.identities}:
        was, now = old.identities.get(ref), new.identities.get(ref)
        if (
            everyone
            or was is None
            or was != now
            or not groups.isdisjoint(was.groups)
            or not idp_names.isdisjoint(was.idp_groups or ())
            or not groups.isdisjoint(was.mapped_groups or ())
            or ref in (old.caller.ref, new.caller.ref)
            or (before.now != after.now and _can_log_in(was, before) != _can_log_in(was, after))
        ):
            yield was, now


def _can_log_in(identity: Identity, context: Context) -> bool:
    return not credential_refusal(context.state, identity, context.now)


# MERGED (replacement): Where one identity takes the place of another of the same name, a right that both hold is no gain and no loss.  # noqa: E501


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


# MERGED (unjudged): Identities of an unknown type are in no list of gains or losses. This finds those that a change touches.  # noqa: E501


class Unjudged(NamedTuple):
    label: str
    may_gain: bool
    note: Note


def unjudged_shifts(before: State, after: State) -> Iterator[Unjudged]:
    for ref, identity in {**before.identities, **after.identities}.items():
        if identity.kind.power is not Power.UNKNOWN:
            continue
        old, new = before.identities.get(ref), after.identities.get(ref)
        was, now = _grants(before, old), _grants(after, new)
        if old != new or was != now:
            label = (after if new else before).label(identity)
            text = f"{label} may gain or lose too: lxauth does not know its type, `{identity.kind.text}`"
            yield Unjudged(label, old is None or not now <= was, Note(text, NoteKind.INFERRED))


def _grants(state: State, identity: Identity | None) -> set[Grant]:
    return {grant for ref in identity.groups for grant in state.groups[ref].grants} if identity else set()


# MERGED (given): The grants that changes hand out, directly or by a membership.


def given(state: State, changes: Iterable[c.Change]) -> Iterator[Granted]:
    """The grants that the changes make, and those of the groups that they join."""
    joined: dict[str, None] = {}
    for change in changes:
        if isinstance(change, c.AddGrant):
            yield change.entity, change.entitlement
        elif isinstance(change, c.AddMember | c.AddMapping):
            joined[change.group] = None
        elif isinstance(change, c.CreateIdentity):
            joined |= dict.fromkeys(change.groups)
    for name in (name for name in joined if name in state.group_named):
        yield from grants_of(state, state.group_named[name])


def group_editing_warnings(state: State, changes: Sequence[c.Change]) -> Iterator[str]:
    """No audit rule has this unless the editor is in that group, since it gains nothing itself."""
    edited = {on.name for on, name in given(state, changes) if (on.type, name) == ("group", "can_edit")}
    if edited:
        yield f"DANGER: whoever can edit group {series(sorted(edited), 'or')} can make its members full administrators"
