"""Compares one subject's rights in two states. It starts at the tuples that differ, and works in batches."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

from lxauth.access.actor import Actor, idp_refs
from lxauth.access.authorizer import IMAGES
from lxauth.access.batches import EntityBatch, borrowed_names, classes, merged
from lxauth.access.context import Context
from lxauth.access.groups import Granted
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.state.features import Feature
from lxauth.state.principals import Identity, IdpGroup, Power
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, IN_PROJECT, TYPES


class AccessChange(NamedTuple):
    subject: str
    is_gain: bool
    batch: EntityBatch


class ComparedSide:
    """One subject in one of the two states."""

    def __init__(self, context: Context, holder: Identity | IdpGroup | None) -> None:
        self.context = context
        self.actor = None if holder is None else context.actor_of(context.subjects.of(holder))
        if self.actor and self.actor.login_doubt:  # A gain must not go unreported because it may be of no use.
            self.actor = self.actor.if_let_in()

    def return_at_next_login(self, earlier: ComparedSide, identity: Identity) -> None:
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
            known = self.context.model.types.get(entity.type, {})
            for target in (*borrowed_names(self.context, actor, entity), Target(entity)):
                through = target.through.name if target.through else ""
                allowed = (x for x in entitlements if x in known and self._counts(actor, target, x))
                found |= dict.fromkeys(allowed, through)
        return found

    def _counts(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """A gain must not go unreported because LXD may misread the entity's name."""
        authorizer, check = self.context.authorizer, self.context.embedded.check
        verdict = authorizer.verdict(actor, target, entitlement, check)
        if verdict is UNKNOWN and actor.principal and authorizer.may_misread(actor.power, target):
            return authorizer.granted(actor, actor.principal, target, entitlement, check)
        return verdict is ALLOWED


class SharedOutcomes:
    """What the comparisons of all subjects share."""

    def __init__(self, everything: set[tuple[str, str]], folds: bool) -> None:
        self.everything, self.folds = everything, folds
        self.judged: dict[Hashable, list[dict[str, str]]] = {}
        self.outcomes: dict[Hashable, list[AccessChange]] = {}
        self.in_places: dict[Hashable, list[AccessChange]] = {}
        """What a change on the server does to one type in one project, by what the subject holds there."""


class SubjectComparison:
    def __init__(self, old: ComparedSide, new: ComparedSide, memo: SharedOutcomes) -> None:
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
        is_on_server_alone = differing == [SERVER.ref] and was and now and not disturbed and self._has_groups()
        holdings = self._holdings() if is_on_server_alone else None
        for (type, project), singles in sorted(places.items()):
            # Everybody holds something else on identities, namely their own, so nothing is shared there.
            if holdings is None or type == "identity":
                yield from self._compare(actor.subject.label, type, project, singles, special)
                continue
            held_there = holdings.get(("project", project) if project else (type, ""))
            key = (type, project, was.get(SERVER.ref), now.get(SERVER.ref), held_there)
            if key not in self._memo.in_places:
                self._memo.in_places[key] = list(self._compare(actor.subject.label, type, project, singles, special))
            yield from self._memo.in_places[key]

    def _has_groups(self) -> bool:
        return all(side.actor and side.actor.power is Power.GROUPS for side in (self._old, self._new))

    def _holdings(self) -> dict[tuple[str, str], frozenset[Hashable]]:
        """Return the subject's tuples by place: `("project", NAME)`, or `(TYPE, "")` for what is in no project."""
        was, _ = self._held
        by_place: dict[tuple[str, str], list[Hashable]] = {}
        for entity in filter(None, map(self._new.entity, was)):
            held = (entity.ref, was[entity.ref])
            by_place.setdefault(("project", entity.project) if entity.project else (entity.type, ""), []).append(held)
            if entity.type == "project":
                by_place.setdefault(("project", entity.name), []).append(held)
        return {place: frozenset(tuples) for place, tuples in by_place.items()}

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
