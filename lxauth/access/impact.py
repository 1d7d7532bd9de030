"""Who gains and who loses what between two states.

Rights are counted on the types that can carry a grant. An entity that exists in only one of the states counts only
for those whose own tuples name it: nobody gains by the creation of an instance that their role already covers.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate, compress
from operator import is_not
from typing import Any, NamedTuple

from lxauth.access.batches import EntityBatch, raw_batches
from lxauth.access.comparison import AccessChange, ComparedSide, ComparisonCache, SubjectComparison
from lxauth.access.context import Context
from lxauth.access.groups import Granted, grants_of
from lxauth.access.logins import credential_refusal, trusted_when_unlisted
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.state.changes import AddGrant, AddMapping, AddMember, Change, CreateIdentity
from lxauth.state.entity import SERVER, Entity
from lxauth.state.needs import ALL_ACCESS
from lxauth.state.principals import Grant, Identity, IdpGroup, RightsSource
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE
from lxauth.text.notes import Note, NoteKind

_MOST_UNFOLDED = 2000
"""Beyond this many changes on the server times projects, what they imply below it is worked out only on demand."""


class FoldedChanges(Sequence[AccessChange]):
    """The gains, or the losses, of a crowd over the whole server. The full list is worked out only if it is read."""

    def __init__(
        self,
        leading: Sequence[AccessChange],
        unfold: Callable[[], Sequence[AccessChange]],
        stream: Callable[[], Iterator[AccessChange]],
    ) -> None:
        self.leading = leading
        """The changes without what a right on the server implies below it."""
        self._unfold = unfold
        self.stream = stream
        """Yields the full list one change at a time, in no order, and keeps none."""

    def __bool__(self) -> bool:
        return bool(self.leading)

    def __len__(self) -> int:
        return len(self._unfold())

    def __getitem__(self, index: Any) -> Any:
        return self._unfold()[index]

    def __iter__(self) -> Iterator[AccessChange]:
        return iter(self._unfold())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)


class Impact(NamedTuple):
    """The rights that subjects gain and lose between two states, each sorted by subject."""

    gains: Sequence[AccessChange] = ()
    losses: Sequence[AccessChange] = ()


def impact(before: Context, after: Context, disturbed: Collection[str] = ()) -> Impact:
    """Return who gains and who loses which rights between two states.

    `disturbed` has the refs of entities whose verdicts may differ although no tuple of a subject's does.
    """
    folding = _StateComparison(before, after, disturbed, folds=True)
    by_subject = [(pair, list(folding.changes_of(*pair))) for pair in folding.subject_pairs()]
    folded = _as_impact(change for _, changes in by_subject for change in changes)
    changes_on_server = sum(change.batch.entities[0].type == "server" for change in (*folded.gains, *folded.losses))
    projects = after.state.inventory["project"]
    if not changes_on_server:
        return folded

    def unfolded_changes() -> Iterator[AccessChange]:
        """Yield every change. Only a subject whose rights on the server change has any that were left out."""
        whole = _StateComparison(before, after, disturbed, folds=False)
        for pair, changes in by_subject:
            is_folded = any(change.batch.entities[0].type == "server" for change in changes)
            yield from whole.changes_of(*pair) if is_folded else changes

    unfolded = cache(lambda: _as_impact(unfolded_changes()))
    if changes_on_server * len(projects) <= _MOST_UNFOLDED:
        return unfolded()
    for state in (before.state, after.state):  # Nothing more can be read by the time that it is unfolded.
        state.require(ALL_ACCESS)

    def stream(is_gain: bool) -> Iterator[AccessChange]:
        """Return the gains, or else the losses, worked out one at a time."""
        return (change for change in unfolded_changes() if change.is_gain == is_gain)

    gains, losses = folded
    if gains:
        gains = FoldedChanges(gains, lambda: unfolded().gains, partial(stream, True))
    if losses:
        losses = FoldedChanges(losses, lambda: unfolded().losses, partial(stream, False))
    return Impact(gains, losses)


def _as_impact(changes: Iterable[AccessChange]) -> Impact:
    """Sort the changes by subject, and split them into gains and losses."""
    ordered = sorted(changes, key=lambda change: change.subject)
    gains = tuple(change for change in ordered if change.is_gain)
    losses = tuple(change for change in ordered if not change.is_gain)
    return Impact(gains, losses)


def access_changes(before: Context, after: Context) -> Iterator[AccessChange]:
    """Yield every gain and loss of rights between two states, one subject at a time."""
    comparison = _StateComparison(before, after, disturbed=(), folds=False)
    for old, new in comparison.subject_pairs():
        yield from comparison.changes_of(old, new)


class _StateComparison:
    """Compares subjects in two states. With `folds`, what a right on the server implies below it is left out."""

    def __init__(self, before: Context, after: Context, disturbed: Collection[str], folds: bool) -> None:
        self._before, self._after = _with_unseen_settings_empty(before), _with_unseen_settings_empty(after)
        self._disturbed = disturbed
        all_rights = {(type, name) for type, name in after.model.grantable_pairs if type in GRANTABLE}
        self._shared_results = ComparisonCache(all_rights, folds)
        old, new = before.state, after.state
        changed_groups = (group for ref, group in new.groups.items() if group is not old.groups.get(ref))
        self._has_raw_grants = old.has_raw_grants or any(group.raw_grants for group in changed_groups)

    def subject_pairs(self) -> Iterator[tuple[Identity | IdpGroup | None, ...]]:
        """Return each subject whose rights may differ, as it is before and after."""
        return affected_subjects(self._before, self._after, everyone=bool(self._disturbed))

    def changes_of(self, old: Identity | IdpGroup | None, new: Identity | IdpGroup | None) -> Iterator[AccessChange]:
        """Yield the gains and losses of one subject."""
        before, after = self._before, self._after
        earlier, later = ComparedSide(before, old), ComparedSide(after, new)
        if new is None and isinstance(old, Identity) and old.kind.method == "oidc":
            later.assume_next_login(earlier, old)
        if isinstance(old, Identity) and becomes_admin_by_ca(after, old, new) is ALLOWED:
            actor = before.actor_of(before.subjects.of(old)).without_login_doubt()
            if before.authorizer.verdict(actor, Target(SERVER), "admin") is not ALLOWED:
                label = f"tls/{old.identifier}" if new else before.state.label(old)
                yield AccessChange(label, True, EntityBatch([SERVER], ("admin",)))
            if new is None:  # As an administrator, it loses nothing.
                return
        yield from SubjectComparison(earlier, later, self._shared_results).access_changes(self._disturbed)
        if self._has_raw_grants:
            yield from _raw_grant_changes(earlier, later)


def _with_unseen_settings_empty(context: Context) -> Context:
    """Return the context with empty settings for each project whose settings lxauth cannot see.

    A gain must not go unreported because such a project might hide a network.
    """
    by_project = context.state.project_settings
    if None not in by_project.values():
        return context
    filled = {project: settings or {} for project, settings in by_project.items()}
    return context.of(replace(context.state, project_settings=filled))


def affected_subjects(
    before: Context, after: Context, everyone: bool
) -> Iterator[tuple[Identity | IdpGroup | None, ...]]:
    """Yield each IdP group and identity whose rights may differ, as a pair: before and after, or None if absent."""
    old, new = before.state, after.state
    changed_groups = set()
    for ref in _differing_refs(old.groups, new.groups):
        if ref not in old.groups or ref not in new.groups or old.groups[ref].grants != new.groups[ref].grants:
            changed_groups.add(ref)
    changed_idp_names = set()
    for ref in {**old.idp_groups, **new.idp_groups}:
        old_idp_group, new_idp_group = old.idp_groups.get(ref), new.idp_groups.get(ref)
        versions = [idp_group for idp_group in (old_idp_group, new_idp_group) if idp_group]
        maps_to_changed = any(not changed_groups.isdisjoint(idp_group.groups) for idp_group in versions)
        if everyone or old_idp_group != new_idp_group or maps_to_changed:
            changed_idp_names |= {idp_group.name for idp_group in versions}
            yield old_idp_group, new_idp_group

    refs = {old.caller.ref, new.caller.ref, *_differing_refs(old.identities, new.identities)}
    refs.update(member.entity.ref for ref in changed_groups for member in old.members.get(ref, ()))
    for user in old.idp_users:
        has_changed_idp_group = not changed_idp_names.isdisjoint(user.idp_groups or ())
        if has_changed_idp_group or not changed_groups.isdisjoint(user.mapped_groups or ()):
            refs.add(user.entity.ref)
    if before.now != after.now:
        refs.update(ref for ref, was in old.identities.items() if _can_log_in(was, before) != _can_log_in(was, after))
    all_refs = old.identities if old.identities is new.identities else {**old.identities, **new.identities}
    for ref in all_refs if everyone else filter(refs.__contains__, all_refs):
        yield old.identities.get(ref), new.identities.get(ref)


def _differing_refs(old: Mapping[str, object], new: Mapping[str, object]) -> Iterable[str]:
    """Return the refs whose values differ between two mappings, or that only one has."""
    if old is new:
        return ()
    if old.keys() != new.keys():
        return [ref for ref in {**old, **new} if old.get(ref) != new.get(ref)]
    # Most values are the very same objects, and this passes over those without a Python call for each.
    replaced = compress(old, map(is_not, old.values(), map(new.get, old)))
    return [ref for ref in replaced if old[ref] != new[ref]]


def _can_log_in(identity: Identity, context: Context) -> bool:
    """Return whether LXD accepts the identity's credential at the context's time, as far as lxauth knows."""
    return not credential_refusal(context.state, identity, context.now)


def becomes_admin_by_ca(after: Context, old: Identity, new: Identity | IdpGroup | None) -> Verdict:
    """Return whether an identity's old certificate is now in no list, and so an administrator through a trusted CA."""
    if isinstance(new, Identity) and new.identifier == old.identifier:
        return DENIED
    verdict = trusted_when_unlisted(after.state.server, old, after.now)
    if verdict is DENIED or after.state.identified_by(old.identifier) is not None:
        return DENIED
    return verdict


def _raw_grant_changes(old: ComparedSide, new: ComparedSide) -> Iterator[AccessChange]:
    """Yield the grants on unknown types that a subject gains and loses. What they imply is not known."""
    actor = new.actor or old.actor
    if actor is None:
        return
    was, now = old.raw_grants, new.raw_grants
    for is_gain, grants in ((True, now - was), (False, was - now)):
        for batch in raw_batches(grants):
            yield AccessChange(actor.subject.label, is_gain, batch)


# Reading an impact without unfolding it.


def folded_form(access: Sequence[AccessChange]) -> Sequence[AccessChange]:
    """Return the short form of gains or losses: if they are folded, without what rights on the server imply."""
    return access.leading if isinstance(access, FoldedChanges) else access


def rights_in(shifts: Iterable[AccessChange]) -> int:
    """Return the total number of rights in the changes. A right is one entitlement on one entity."""
    return sum(change.batch.size for change in shifts)


def rights_by_subject(access: Sequence[AccessChange]) -> Counter[str]:
    """Return the number of rights that each subject has in the changes, in the order of the subjects' names."""
    counts = Counter[str]()
    for change in _streamed(access):
        counts[change.subject] += change.batch.size
    return Counter(dict(sorted(counts.items())))


def has_more_rights(impact: Impact, limit: int) -> bool:
    """Return whether the gains and losses together are more than `limit` rights. It counts no further than that."""
    sizes = (change.batch.size for access in impact for change in _streamed(access))
    return any(total > limit for total in accumulate(sizes))


def _streamed(access: Sequence[AccessChange]) -> Iterable[AccessChange]:
    """Return all the changes to iterate over once, without keeping folded ones in memory."""
    return access.stream() if isinstance(access, FoldedChanges) else access


# An identity that takes the place of another with the same name.


def without_shared_rights(impact: Impact, before: Context, after: Context) -> Impact:
    """Drop the rights that are both lost and gained because an identity was replaced by another of the same name."""
    deleted = _labels_only_in(before.state, after.state)
    created = _labels_only_in(after.state, before.state)
    if deleted.isdisjoint(created):
        return impact
    gains = tuple(_subtract(impact.gains, impact.losses))
    losses = tuple(loss for loss in _subtract(impact.losses, impact.gains) if not _is_still_borrowed(loss, after))
    return Impact(gains, losses)


def _labels_only_in(state: State, compared: State) -> set[str]:
    """Return the labels of the identities that the first state has and the second lacks, by ref."""
    return {state.label(identity) for ref, identity in state.identities.items() if ref not in compared.identities}


def _is_still_borrowed(loss: AccessChange, after: Context) -> bool:
    """Return whether rights that seem lost are still allowed through the same borrowing project.

    A borrowed ACL is held through the project that names it, and gains do not list an identity's rights in that way.
    """
    batch = loss.batch
    if not batch.through or not after.subjects.identities(loss.subject):
        return False
    target = Target(batch.entities[0], after.state.project(batch.through))
    actor = after.actor(loss.subject).without_login_doubt()
    return all(after.authorizer.verdict(actor, target, name) is ALLOWED for name in batch.entitlements)


def _subtract(changes: Sequence[AccessChange], opposites: Sequence[AccessChange]) -> Iterator[AccessChange]:
    """Yield the changes without the rights that `opposites` has for the same subject and entity."""
    cancelled: dict[tuple[str, str], tuple[str, ...]] = {}
    for opposite in opposites:
        for entity in opposite.batch.entities:
            cancelled[opposite.subject, entity.ref] = opposite.batch.entitlements
    for change in changes:
        batch = change.batch
        by_remainder: dict[tuple[str, ...], list[Entity]] = {}
        for entity in batch.entities:
            cancelled_here = cancelled.get((change.subject, entity.ref), ())
            remainder = tuple(name for name in batch.entitlements if name not in cancelled_here)
            by_remainder.setdefault(remainder, []).append(entity)
        whole = batch.whole and len(by_remainder) == 1
        for remainder, entities in by_remainder.items():
            if remainder:
                yield change._replace(batch=batch._replace(entities=entities, entitlements=remainder, whole=whole))


# Identities of an unknown type, which are in no list of gains or losses.


class UnknownTypeChange(NamedTuple):
    """An identity that a change touches, and whose rights lxauth cannot judge because it does not know its type."""

    label: str
    may_gain: bool
    note: Note


def unknown_type_changes(before: State, after: State) -> Iterator[UnknownTypeChange]:
    """Yield each identity of an unknown type that differs between the states, or whose groups' grants do."""
    for ref, identity in {**before.identities, **after.identities}.items():
        if identity.kind.power is not RightsSource.UNKNOWN:
            continue
        old, new = before.identities.get(ref), after.identities.get(ref)
        old_grants, new_grants = _grants_of_identity(before, old), _grants_of_identity(after, new)
        if old == new and old_grants == new_grants:
            continue
        label = after.label(identity) if new else before.label(identity)
        may_gain = old is None or not new_grants <= old_grants
        text = f"{label} may gain or lose too: lxauth does not know its type, `{identity.kind.text}`"
        yield UnknownTypeChange(label, may_gain, Note(text, NoteKind.INFERRED))


def _grants_of_identity(state: State, identity: Identity | None) -> set[Grant]:
    """Return the grants of the groups that the identity is directly in."""
    if identity is None:
        return set()
    return {grant for ref in identity.groups for grant in state.groups[ref].grants}


# What a list of changes hands out.


def grants_handed_out(state: State, changes: Iterable[Change]) -> Iterator[Granted]:
    """Yield the grants that the changes add, and the existing grants of each group that they put somebody in."""
    joined: dict[str, None] = {}
    for change in changes:
        if isinstance(change, AddGrant):
            yield change.entity, change.entitlement
        elif isinstance(change, AddMember | AddMapping):
            joined[change.group] = None
        elif isinstance(change, CreateIdentity):
            joined |= dict.fromkeys(change.groups)
    for name in joined:
        if name in state.group_named:
            yield from grants_of(state, state.group_named[name])
