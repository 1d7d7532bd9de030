"""Compares one subject's rights in two states.

It starts from the tuples that differ, collects the entitlements that those could affect, and judges only these.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import filterfalse
from typing import NamedTuple

from lxauth.access.actor import Actor, idp_refs
from lxauth.access.authorizer import IMAGES
from lxauth.access.batches import EntityBatch, borrowed_targets, equivalence_classes, merge_batches
from lxauth.access.context import Context
from lxauth.access.groups import Granted, can_carry_grants
from lxauth.access.verdict import ALLOWED, UNKNOWN
from lxauth.engine.embedded import Held
from lxauth.engine.interface import Principal
from lxauth.state.entity import SERVER, Entity, type_of
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.principals import Identity, IdpGroup, RightsSource
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, IN_PROJECT, TYPES

_NUMEROUS_TYPES = ("instance", "profile", "storage_volume")
"""The types of which groups name thousands. With plain names, only what is held tells two in a project apart."""
_FEW_DIFFERENCES = 3
"""So few refs are compared sooner than all that a subject holds is sorted into projects."""
_Rights = set[tuple[str, str]]
"""Pairs of a type and an entitlement."""
_RightsByType = dict[str, list[str]]
_Allowed = dict[str, str]
"""The allowed entitlements on one entity, each with the borrowing project that it needs, or ""."""


class AccessChange(NamedTuple):
    """Rights that one subject gains or loses."""

    subject: str
    is_gain: bool
    batch: EntityBatch


_ChangesByPlace = dict[tuple[str, str], list[AccessChange]]
"""Gains and losses, by the type and the project of their entities."""


class ComparedSide:
    """One subject in one of the two states. Its actor is None if it does not exist there."""

    def __init__(self, context: Context, holder: Identity | IdpGroup | None) -> None:
        self.context = context
        self.actor = None if holder is None else context.actor_of(context.subjects.of(holder))
        if self.actor and self.actor.login_doubt:  # A gain must not go unreported because it may be of no use.
            self.actor = self.actor.without_login_doubt()

    def assume_next_login(self, earlier: ComparedSide, identity: Identity) -> None:
        """Give a deleted OIDC identity the rights of its IdP groups, since its next login brings it back with them."""
        state = self.context.state
        memberships = idp_refs(state, identity.idp_groups or ())
        memberships += tuple(ref for ref in identity.mapped_groups or () if state.mappings.get(ref))
        if earlier.actor and memberships:
            self.actor = Actor(earlier.actor.subject, Principal(identity.entity.ref, memberships))

    @property
    def held(self) -> Held:
        """The relations that the subject's tuples give it, by ref. It is empty if the subject cannot log in."""
        actor = self.actor
        if actor and actor.principal and not actor.login_refusal:
            return self.context.embedded.held(actor.principal)
        return {}

    @property
    def raw_grants(self) -> set[Granted]:
        """The subject's grants on types that lxauth does not know."""
        return set(self.context.raw_grants_of(self.actor)) if self.actor else set()

    def entity(self, ref: str) -> Entity | None:
        """Return the entity with this ref, if it exists in this state and its type can carry a grant."""
        return self.context.state.inventory.get(ref) if type_of(ref) in GRANTABLE else None

    def held_directly_on(self, entity: Entity) -> set[str]:
        """Return the entitlements that the subject's tuples on this very entity give, without inherited ones."""
        entitlements: set[str] = set()
        for relation in self.held.get(entity.ref, ()):
            implied = self.context.model.implied(entity.type, relation)
            entitlements.update(name for type, name in implied if type == entity.type)
        return entitlements

    def allowed(self, entity: Entity, entitlements: Iterable[str]) -> _Allowed:
        """Return those of the entitlements that are allowed, each with the borrowing project that it needs, if any."""
        allowed: _Allowed = {}
        if self.actor is None:
            return allowed
        known = self.context.model.types.get(entity.type, {})
        # The entity's own name comes last, so that it wins wherever it works.
        for target in (*borrowed_targets(self.context, self.actor, entity), Target(entity)):
            through = target.through.name if target.through else ""
            for entitlement in entitlements:
                if entitlement in known and self._counts_as_allowed(self.actor, target, entitlement):
                    allowed[entitlement] = through
        return allowed

    def _counts_as_allowed(self, actor: Actor, target: Target, entitlement: str) -> bool:
        """Return whether the entitlement is allowed, or is granted and unknown only as LXD may misread the name.

        A gain must not go unreported for that reason.
        """
        authorizer, check = self.context.authorizer, self.context.embedded.check
        verdict = authorizer.verdict(actor, target, entitlement, check)
        if verdict is UNKNOWN and actor.principal and authorizer.may_misread(actor.power, target):
            return authorizer.is_granted(actor, actor.principal, target, entitlement, check)
        return verdict is ALLOWED


class ComparisonCache:
    """The settings and results that the comparisons of all subjects share, so that a crowd is judged once."""

    def __init__(self, all_rights: _Rights, folds: bool) -> None:
        self.all_rights = all_rights
        """Every right that is compared."""
        self.folds = folds
        """Whether to leave out what a right on the server implies below it."""
        self.by_entity: dict[Hashable, list[_Allowed]] = {}
        """What is allowed on one entity before and after, by what the subject holds on it and above it."""
        self.by_subject: dict[Hashable, list[AccessChange]] = {}
        """The outcome of a change on the server alone or on one project alone, by the relations that decide it."""
        self.refs_in_project: dict[str, set[str]] = {}
        """By a project's ref, the refs whose relations decide the verdicts in it."""
        self.by_place: dict[Hashable, list[AccessChange]] = {}
        """What a change on the server does to one type in one project, by what the subject holds there."""
        self.by_project: dict[Hashable, _ChangesByPlace] = {}
        """The changes inside one project, by what the subject holds there and on the server, before and after."""
        self.affected: dict[tuple[str, frozenset[str]], _RightsByType] = {}
        """The rights of a group's member that may change, by an entity's type and the relations that change on it."""
        self.project_of: dict[str, str] = {}
        """By ref, the name of the project that an entity is or is in, or ""."""


class SubjectComparison:
    """Works out what one subject gains and loses between two states."""

    def __init__(self, old: ComparedSide, new: ComparedSide, memo: ComparisonCache) -> None:
        self._memo = memo
        self._old, self._new = old, new
        self._old_held, self._new_held = old.held, new.held
        self._inventory = new.context.state.inventory
        self._to_compare_on_all: dict[tuple[str, str], set[str]] = {}
        """By type and project, the entitlements to compare on every entity."""
        self._to_compare_on_entity: dict[str, set[str]] = {}
        """By ref, the entitlements to compare on that entity alone."""

    def access_changes(self, disturbed: Collection[str]) -> Iterator[AccessChange]:
        """Yield the subject's gains and losses.

        `disturbed` has the refs of entities whose verdicts may differ although no tuple of the subject's does.
        """
        actor = self._new.actor or self._old.actor
        if actor is None:
            return
        was, now = self._old_held, self._new_held
        differing = sorted({ref for ref, _ in was.items() ^ now.items()})
        is_on_server_alone = differing == [SERVER.ref] and bool(was) and bool(now) and not disturbed
        computation = self._compare(actor, differing, disturbed, is_on_server_alone)
        key: Hashable = None
        if is_on_server_alone and self._folds(actor):
            # Only the server's own rights are compared, so nothing else that the subject holds matters.
            key = was.get(SERVER.ref), now.get(SERVER.ref)
        elif was and now and not disturbed:
            key = self._key_for_one_project(differing)
        if key is None:
            changes = list(computation)
        else:
            if key not in self._memo.by_subject:
                self._memo.by_subject[key] = list(computation)
            changes = self._memo.by_subject[key]
        for change in changes:  # A cached change has the label of the first subject that needed it.
            yield AccessChange(actor.subject.label, change.is_gain, change.batch)

    def _key_for_one_project(self, differing: list[str]) -> Hashable:
        """Return all that decides the outcome if only the relations on one project differ, and otherwise None.

        `default` is left out, since what other projects borrow from it depends on the rights in those too.
        """
        is_one_project = len(differing) == 1 and type_of(differing[0]) == "project" and self._is_fine_grained()
        project = self._new.entity(differing[0]) if is_one_project else None
        if project is None or project.name == "default":
            return None
        if project.ref not in self._memo.refs_in_project:
            types = (type for type, _ in self._memo.all_rights if type in IN_PROJECT)
            indexes = (self._inventory.indexes.get(type) for type in set(types))
            inside = (entity for index in indexes if index for entity in index.by_project.get(project.name, ()))
            self._memo.refs_in_project[project.ref] = {SERVER.ref, project.ref, *(entity.ref for entity in inside)}
        refs = self._memo.refs_in_project[project.ref].intersection(self._old_held)
        return project.ref, self._new_held.get(project.ref), frozenset((ref, self._old_held[ref]) for ref in refs)

    def _folds(self, actor: Actor) -> bool:
        """Return whether a preview may show only the actor's changed rights on the server, and omit what they imply.

        Where LXD requires the view of a project, it may not: a role on the server gives that view, which makes other
        grants start or stop working. A change of `admin` includes those grants, so it always may.
        """
        if not self._memo.folds or actor.power is not RightsSource.GROUPS:
            return False
        was_admin = "admin" in self._old_held.get(SERVER.ref, ())
        is_admin = "admin" in self._new_held.get(SERVER.ref, ())
        return was_admin != is_admin or not self._new.context.state.server.has(Feature.PROJECT_VIEW_CHECK)

    def _compare(
        self, actor: Actor, differing: list[str], disturbed: Collection[str], is_on_server_alone: bool
    ) -> Iterator[AccessChange]:
        """Yield the gains and losses that follow from the differing and disturbed refs, by type and project."""
        # A crowd shares its groups project by project, even if no two of its subjects have all the same groups.
        by_project, project_of = self._memo.by_project, self._memo.project_of
        is_worth_sharing = len(differing) > _FEW_DIFFERENCES and not disturbed
        keys = self._keys_of_projects() if is_worth_sharing else {}
        known = {project for project, key in keys.items() if key in by_project}
        if known:
            differing = [ref for ref in differing if project_of[ref] not in known or type_of(ref) == "project"]
        self._mark_affected(actor, differing, disturbed)

        changes = self._compare_marked(actor, disturbed, is_on_server_alone, known)
        for project in keys.keys() - known:
            by_project[keys[project]] = {place: found for place, found in changes.items() if place[1] == project}
        for project in known:
            changes |= by_project[keys[project]]
        for place in sorted(changes):
            yield from changes[place]

    def _keys_of_projects(self) -> dict[str, Hashable]:
        """Return all that decides the changes inside a project, for each in which the subject holds something.

        `default` is left out, since what other projects borrow from it depends on the rights in those too.
        """
        # Between two readings of a server, an entity may have moved to another project.
        is_one_reading = self._old.context.state.inventory["project"] is self._inventory["project"]
        if not (is_one_reading and self._is_fine_grained()):
            return {}
        was, now = self._held_by_project(self._old_held), self._held_by_project(self._new_held)
        above = [(bool(held), held.get(SERVER.ref)) for held in (self._old_held, self._new_held)]
        return {
            project: (project, *above, frozenset(was.get(project, ())), frozenset(now.get(project, ())))
            for project in {*was, *now} - {"", "default"}
        }

    def _held_by_project(self, held: Held) -> dict[str, list[Hashable]]:
        """Return the tuples on each project and in it, by the project's name. Those outside any are under ""."""
        project_of = self._memo.project_of
        for ref in filterfalse(project_of.__contains__, held):
            entity = self._new.entity(ref) or self._old.entity(ref)
            project_of[ref] = entity.owner.name if entity and entity.owner else ""
        return grouped(zip(map(project_of.__getitem__, held), held.items(), strict=True))

    def _compare_marked(
        self, actor: Actor, disturbed: Collection[str], is_on_server_alone: bool, known_projects: set[str]
    ) -> _ChangesByPlace:
        """Return the gains and losses among the marked rights, except inside the projects whose changes are known."""
        was, now = self._old_held, self._new_held
        granting_refs = {*was, *now, *disturbed}
        singles_by_place: dict[tuple[str, str], list[Entity]] = {place: [] for place in self._to_compare_on_all}
        for ref in self._to_compare_on_entity:
            if entity := self._new.entity(ref) or self._old.entity(ref):
                singles_by_place.setdefault((entity.type, entity.project), []).append(entity)

        held_by_place = self._held_by_place() if is_on_server_alone and self._is_fine_grained() else None
        label = actor.subject.label
        changes: _ChangesByPlace = {}
        for (type, project), singles in singles_by_place.items():
            if project in known_projects:
                continue
            comparison = self._compare_place(label, type, project, singles, granting_refs)
            # Everybody holds something else on identities, namely their own, so nothing is shared there.
            if held_by_place is None or type == "identity":
                changes[type, project] = list(comparison)
                continue
            held_there = held_by_place.get(("project", project) if project else (type, ""))
            key = (type, project, was.get(SERVER.ref), now.get(SERVER.ref), held_there)
            if key not in self._memo.by_place:
                self._memo.by_place[key] = list(comparison)
            changes[type, project] = self._memo.by_place[key]
        return changes

    def _is_fine_grained(self) -> bool:
        """Return whether the subject exists and gets its rights from groups in both states."""
        return all(side.actor and side.actor.power is RightsSource.GROUPS for side in (self._old, self._new))

    def _held_by_place(self) -> dict[tuple[str, str], frozenset[Hashable]]:
        """Return the subject's earlier tuples by place: `("project", NAME)`, or `(TYPE, "")` outside any project."""
        by_place: dict[tuple[str, str], list[Hashable]] = {}
        for entity in filter(None, map(self._new.entity, self._old_held)):
            held = (entity.ref, self._old_held[entity.ref])
            place = ("project", entity.project) if entity.project else (entity.type, "")
            by_place.setdefault(place, []).append(held)
            if entity.type == "project":
                by_place.setdefault(("project", entity.name), []).append(held)
        return {place: frozenset(tuples) for place, tuples in by_place.items()}

    def _mark_affected(self, actor: Actor, differing: list[str], disturbed: Collection[str]) -> None:
        """Mark for comparison every right that may have changed."""
        was, now = self._old_held, self._new_held
        affected = self._memo.affected
        for ref in differing:
            changed_relations = frozenset(was.get(ref, ())).symmetric_difference(now.get(ref, ()))
            key = type_of(ref), changed_relations
            if actor.power is not RightsSource.GROUPS:
                rights = grouped(self._affected_rights(ref, changed_relations, actor))
            elif key in affected:
                rights = affected[key]
            else:
                rights = affected[key] = grouped(self._affected_rights(ref, changed_relations, actor))
            if ref == SERVER.ref and self._folds(actor):
                rights = {type: names for type, names in rights.items() if type == "server"}
            self._mark(ref, rights)
        for ref in disturbed:
            self._mark(ref, grouped(self._memo.all_rights))
        if bool(was) != bool(now):  # Whoever can log in at all can view public images.
            self._mark(SERVER.ref, {type: ["can_view"] for type in IMAGES})

    def _affected_rights(self, ref: str, relations: frozenset[str], actor: Actor) -> _Rights:
        """Return the rights on or below an entity that a change of these relations on it may affect.

        For a certificate, also mark those of them in `default` that its projects may borrow.
        """
        all_rights = self._memo.all_rights
        rights: _Rights = set()
        for model in (self._old.context.model, self._new.context.model):
            for relation in relations:
                rights.update(model.implied(type_of(ref), relation))
        if ("project", "can_view") in rights and self._new.context.state.server.has(Feature.PROJECT_VIEW_CHECK):
            return all_rights
        if actor.power is not RightsSource.GROUPS:
            rights.add(("server", "can_view_metrics"))
            for type, name in rights & all_rights:
                if TYPES[type].flag:
                    self._to_compare_on_all.setdefault((type, "default"), set()).add(name)
        return rights & all_rights

    def _mark(self, ref: str, rights: _RightsByType) -> None:
        """Mark these rights for comparison on the entity and, if it is the server or a project, on all below it."""
        entity = self._new.entity(ref) or self._old.entity(ref)
        if entity is None:
            return
        for type, names in rights.items():
            if type == entity.type:
                self._to_compare_on_entity.setdefault(ref, set()).update(names)
            elif ref == SERVER.ref:
                for project in self._inventory[type].by_project:
                    self._to_compare_on_all.setdefault((type, project), set()).update(names)
            elif entity.type == "project" and type in IN_PROJECT:
                self._to_compare_on_all.setdefault((type, entity.name), set()).update(names)

    def _compare_place(
        self, subject: str, type: str, project: str, singles: list[Entity], granting_refs: set[str]
    ) -> Iterator[AccessChange]:
        """Yield the gains and losses on the entities of one type in one project. `singles` were marked one by one."""
        on_all = self._to_compare_on_all.get((type, project), set())
        stored = self._inventory[type].by_project.get(project, []) if on_all or len(singles) > 1 else []
        classes: list[Sequence[Entity]] = [[entity] for entity in singles]
        if on_all:
            old_index = self._old.context.state.inventory[type]
            in_both = stored
            if old_index is not self._inventory[type]:
                in_both = [entity for entity in stored if entity.ref in old_index.by_ref]
            for alike in equivalence_classes(in_both, granting_refs):
                if alike[0].ref not in self._to_compare_on_entity:
                    classes.append(alike)

        gains: list[EntityBatch] = []
        losses: list[EntityBatch] = []
        for alike in classes:
            ref = alike[0].ref
            was, now = self._allowed_before_and_after(ref, on_all | self._to_compare_on_entity.get(ref, set()))
            if gained := tuple(sorted(now.keys() - was.keys())):
                gains.append(EntityBatch(alike, gained, through=now[gained[0]]))
            if lost := tuple(sorted(was.keys() - now.keys())):
                losses.append(EntityBatch(alike, lost, through=was[lost[0]]))
        for is_gain, batches in ((True, gains), (False, losses)):
            for batch in merge_batches(batches, len(stored)):
                yield AccessChange(subject, is_gain, batch)

    def _allowed_before_and_after(self, ref: str, entitlements: set[str]) -> list[_Allowed]:
        """Return which of the entitlements the subject is allowed on one entity in the old state, and in the new."""
        old, new = self._old, self._new
        old_entity, new_entity = old.entity(ref), new.entity(ref)
        if old_entity is None or new_entity is None:
            # An entity that is created or deleted counts only for those whose own tuples name it.
            return [
                side.allowed(entity, entitlements & side.held_directly_on(entity)) if entity else {}
                for side, entity in ((old, old_entity), (new, new_entity))
            ]
        if any(side.actor and side.actor.power is not RightsSource.GROUPS for side in (old, new)):
            return [old.allowed(old_entity, entitlements), new.allowed(new_entity, entitlements)]
        # Whoever holds the same on the entity and above it gets the same verdicts, so a crowd is judged once.
        is_ordinary = old_entity is new_entity and old_entity.type in _NUMEROUS_TYPES and can_carry_grants(old_entity)
        key = (
            (old_entity.type, old_entity.project, old_entity.volume_type) if is_ordinary else ref,
            frozenset(entitlements),
            _held_on_lineage(self._old_held, old_entity),
            _held_on_lineage(self._new_held, new_entity),
        )
        by_entity = self._memo.by_entity
        if key not in by_entity:
            by_entity[key] = [old.allowed(old_entity, entitlements), new.allowed(new_entity, entitlements)]
        return by_entity[key]


def _held_on_lineage(held: Held, entity: Entity) -> Hashable:
    """Return a cache key: whether anything is held at all, and the relations held on the entity and each ancestor."""
    return bool(held), *(held.get(level.ref) for level in entity.lineage)
