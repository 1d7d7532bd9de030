"""Who gains and who loses what between two states. It starts at the grants that differ, and works in batches.

Rights are counted on the types that can carry a grant. An entity that exists in only one of the states counts only
for those whose own tuples name it: nobody gains by the creation of an instance that their role already covers.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from lxauth.access.actor import Actor, idp_refs
from lxauth.access.authority import trusted_when_unlisted
from lxauth.access.authorizer import IMAGES
from lxauth.access.batches import EntityBatch, borrowed_names, classes, merged, raw_batches
from lxauth.access.context import Context
from lxauth.access.group_rules import Granted
from lxauth.access.logins import credential_refusal
from lxauth.access.verdict import ALLOWED, DENIED, Verdict
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.principals import Identity, IdpGroup, Power
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, IN_PROJECT, TYPES

_MOST_UNFOLDED = 2000
"""Subjects times projects."""


class AccessChange(NamedTuple):
    subject: str
    is_gain: bool
    batch: EntityBatch


class FoldedChanges(Sequence[AccessChange]):
    """The gains, or losses, of a crowd over the whole server. All of them are worked out only if they are read."""

    def __init__(self, leading: Sequence[AccessChange], whole: Callable[[], Sequence[AccessChange]]) -> None:
        self.leading, self._whole = leading, whole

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


def impact(before: Context, after: Context, disturbed: Collection[str] = ()) -> Impact:
    folded = _sorted(shifts(before, after, disturbed, folds=True))
    crowd = sum(one.batch.entities[0].type == "server" for side in folded for one in side)
    projects = after.state.inventory["project"]
    whole = cache(lambda: _sorted(shifts(before, after, disturbed)))
    if crowd * len(projects) <= _MOST_UNFOLDED:
        return whole() if crowd else folded
    for state in (before.state, after.state):  # Nothing more can be read by the time that it is unfolded.
        state.require(Needs(GRANTABLE, all_settings=True, public_images=True))
    gains, losses = folded
    return Impact(
        gains and FoldedChanges(gains, lambda: whole().gains), losses and FoldedChanges(losses, lambda: whole().losses)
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
    memo = _Memo(everything, folds)
    changed = (group for ref, group in after.state.groups.items() if group is not before.state.groups.get(ref))
    has_raw_grants = before.state.has_raw_grants or any(group.raw_grants for group in changed)
    for old, new in affected(before, after, everyone=bool(disturbed)):
        earlier, later = _Side(before, old), _Side(after, new)
        if new is None and isinstance(old, Identity) and old.kind.method == "oidc":
            later.return_at_next_login(earlier, old)
        if isinstance(old, Identity) and is_left_to_ca(after, old, new) is ALLOWED:
            if not before.authorizer.verdict(before.actor_of(before.subjects.of(old)), Target(SERVER), "admin"):
                label = f"tls/{old.identifier}" if new else before.state.label(old)
                yield AccessChange(label, True, EntityBatch([SERVER], ("admin",)))
            if new is None:
                continue
        yield from _Comparison(earlier, later, memo).shifts(disturbed)
        if has_raw_grants:
            yield from _raw_shifts(earlier, later)


def is_left_to_ca(after: Context, old: Identity, new: Identity | IdpGroup | None) -> Verdict:
    """Whether its certificate is now in no list, and so an administrator through the trusted CA."""
    if isinstance(new, Identity) and new.identifier == old.identifier:
        return DENIED
    verdict = trusted_when_unlisted(after.state.server, old, after.now)
    is_listed = verdict is DENIED or after.state.identified_by(old.identifier) is not None
    return DENIED if is_listed else verdict


def _raw_shifts(old: _Side, new: _Side) -> Iterator[AccessChange]:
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


class _Side:
    """One subject in one of the two states."""

    def __init__(self, context: Context, holder: Identity | IdpGroup | None) -> None:
        self.context = context
        self.actor = None if holder is None else context.actor_of(context.subjects.of(holder))
        if self.actor and self.actor.login_doubt:  # A gain must not go unreported because it may be of no use.
            self.actor = self.actor._replace(login_doubt="")

    def return_at_next_login(self, earlier: _Side, identity: Identity) -> None:
        """A deleted OIDC identity comes back, and its IdP groups with it."""
        state = self.context.state
        mapped = idp_refs(state, identity.idp_groups or ())
        mapped += tuple(ref for ref in identity.mapped_groups or () if state.mappings.get(ref))
        if earlier.actor and mapped:
            self.actor = Actor(earlier.actor.subject, Principal(identity.entity.ref, mapped))

    @property
    def held(self) -> Held:
        actor = self.actor
        if actor and actor.principal and not actor.login_refusal:
            return self.context.embedded.held(actor.principal)
        return {}

    @property
    def raw_grants(self) -> set[Granted]:
        return set(self.context.raw_grants_of(self.actor)) if self.actor else set()

    def entity(self, ref: str) -> Entity | None:
        return self.context.state.inventory.get(ref) if type_of(ref) in GRANTABLE else None

    def given_on(self, entity: Entity) -> set[str]:
        """What the subject's tuples on this very entity give."""
        implied = (self.context.model.implied(entity.type, relation) for relation in self.held.get(entity.ref, ()))
        return {name for pairs in implied for type, name in pairs if type == entity.type}

    def allowed(self, entity: Entity, entitlements: Iterable[str]) -> dict[str, str]:
        """Those of the entitlements that are allowed, each with the borrowing project that it needs, if any."""
        found: dict[str, str] = {}
        if actor := self.actor:
            verdict, check = self.context.authorizer.verdict, self.context.embedded.check
            known = self.context.model.types.get(entity.type, {})
            for target in (*borrowed_names(self.context, actor, entity), Target(entity)):
                through = target.through.name if target.through else ""
                allowed = (x for x in entitlements if x in known and verdict(actor, target, x, check) is ALLOWED)
                found |= dict.fromkeys(allowed, through)
        return found


class _Memo:
    """What the comparisons of all subjects share."""

    def __init__(self, everything: set[tuple[str, str]], folds: bool) -> None:
        self.everything, self.folds = everything, folds
        self.judged: dict[Hashable, list[dict[str, str]]] = {}
        self.outcomes: dict[Hashable, list[AccessChange]] = {}


class _Comparison:
    def __init__(self, old: _Side, new: _Side, memo: _Memo) -> None:
        self._memo, self._judged = memo, memo.judged
        self._old, self._new = old, new
        self._held = old.held, new.held
        self._everything = memo.everything
        self._inventory = new.context.state.inventory
        self._wide: dict[tuple[str, str], set[str]] = {}
        """The entitlements to compare on every entity of a type and project."""
        self._single: dict[str, set[str]] = {}

    def shifts(self, disturbed: Collection[str]) -> Iterator[AccessChange]:
        actor = self._new.actor or self._old.actor
        if actor is None:
            return
        was, now = self._held
        differing = sorted({ref for ref, _ in was.items() ^ now.items()})
        # Where only the server's own rights are compared, nothing else that the subject holds matters.
        is_alike = differing == [SERVER.ref] and was and now and not disturbed and self._folds(actor)
        key = (was.get(SERVER.ref), now.get(SERVER.ref)) if is_alike else None
        if key not in self._memo.outcomes or key is None:
            self._memo.outcomes[key] = list(self._shifts(actor, differing, disturbed))
        yield from (AccessChange(actor.subject.label, *one[1:]) for one in self._memo.outcomes[key])

    def _folds(self, actor: Actor) -> bool:
        """Where LXD checks the project view, a role on the server can also wake other grants of the subject's."""
        if not self._memo.folds or actor.power is not Power.GROUPS:
            return False
        was, now = (held.get(SERVER.ref, ()) for held in self._held)
        return ("admin" in was) != ("admin" in now) or not self._new.context.state.server.has(
            Feature.PROJECT_VIEW_CHECK
        )

    def _shifts(self, actor: Actor, differing: list[str], disturbed: Collection[str]) -> Iterator[AccessChange]:
        was, now = self._held
        for ref in differing:
            reach = self._reach(ref, set(was.get(ref, ())).symmetric_difference(now.get(ref, ())), actor)
            is_folded = ref == SERVER.ref and self._folds(actor)
            self._consider(ref, {pair for pair in reach if pair[0] == "server"} if is_folded else reach)
        for ref in disturbed:
            self._consider(ref, self._everything)
        if bool(was) != bool(now):
            self._consider(SERVER.ref, {(type, "can_view") for type in IMAGES})
        special = {*was, *now, *disturbed}
        places: dict[tuple[str, str], list[Entity]] = {place: [] for place in self._wide}
        for entity in filter(None, (self._new.entity(ref) or self._old.entity(ref) for ref in self._single)):
            places.setdefault((entity.type, entity.project), []).append(entity)
        for (type, project), singles in sorted(places.items()):
            yield from self._compare(actor.subject.label, type, project, singles, special)

    def _reach(self, ref: str, relations: set[str], actor: Actor) -> set[tuple[str, str]]:
        models = (self._old.context.model, self._new.context.model)
        reach = {pair for model in models for name in relations for pair in model.implied(type_of(ref), name)}
        if ("project", "can_view") in reach and self._new.context.state.server.has(Feature.PROJECT_VIEW_CHECK):
            return self._everything
        if actor.power is not Power.GROUPS:
            reach.add(("server", "can_view_metrics"))
            for type, name in reach & self._everything:
                if TYPES[type].flag:  # A certificate also reaches what its projects borrow.
                    self._wide.setdefault((type, "default"), set()).add(name)
        return reach & self._everything

    def _consider(self, ref: str, pairs: set[tuple[str, str]]) -> None:
        if not (entity := self._new.entity(ref) or self._old.entity(ref)):
            return
        by_type: dict[str, set[str]] = {}
        for type, name in pairs:
            by_type.setdefault(type, set()).add(name)
        for type, names in by_type.items():
            if type == type_of(ref):
                self._single.setdefault(ref, set()).update(names)
            elif ref == SERVER.ref or (entity.type == "project" and type in IN_PROJECT):
                for project in self._inventory[type].by_project if ref == SERVER.ref else [entity.name]:
                    self._wide.setdefault((type, project), set()).update(names)

    def _compare(
        self, subject: str, type: str, project: str, singles: list[Entity], special: set[str]
    ) -> Iterator[AccessChange]:
        wide = self._wide.get((type, project), set())
        stored = self._inventory[type].by_project.get(project, []) if wide or len(singles) > 1 else []
        groups: list[Sequence[Entity]] = [[entity] for entity in singles]
        if wide:
            earlier = self._old.context.state.inventory[type]
            lasting = stored if earlier is self._inventory[type] else [e for e in stored if e.ref in earlier.by_ref]
            groups += [group for group in classes(lasting, special) if group[0].ref not in self._single]
        changes: dict[bool, list[EntityBatch]] = {True: [], False: []}
        for group in groups:
            was, now = self._allowed_on(group[0].ref, wide | self._single.get(group[0].ref, set()))
            for is_gain, more, fewer in ((True, now, was), (False, was, now)):
                if names := tuple(sorted(more.keys() - fewer.keys())):
                    changes[is_gain].append(EntityBatch(group, names, through=more[names[0]]))
        for is_gain, batches in changes.items():
            yield from (AccessChange(subject, is_gain, batch) for batch in merged(batches, len(stored)))

    def _allowed_on(self, ref: str, names: set[str]) -> list[dict[str, str]]:
        entities = self._old.entity(ref), self._new.entity(ref)
        sides = list(zip((self._old, self._new), entities, self._held, strict=True))
        if not all(entities):
            return [side.allowed(on, names & side.given_on(on)) if on else {} for side, on, _ in sides]
        if any(side.actor and side.actor.power is not Power.GROUPS for side, _, _ in sides):
            return [side.allowed(on, names) if on else {} for side, on, _ in sides]
        # Whoever holds the same on the entity and above it gets the same verdicts, so a crowd is judged once.
        above = tuple((bool(held), *(held.get(one.ref) for one in on.lineage)) for _, on, held in sides if on)
        key = (ref, frozenset(names), above)
        if key not in self._judged:
            self._judged[key] = [side.allowed(on, names) if on else {} for side, on, _ in sides]
        return self._judged[key]
