"""`list`: what a subject can reach."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actions import judge
from lxauth.access.actor import Actor
from lxauth.access.batches import EntityBatch, borrowed_names, classes, merged, raw_batches
from lxauth.access.context import Context
from lxauth.access.notes import idp_remedy, new_entitlements_note
from lxauth.access.verdict import ALLOWED, UNKNOWN, Verdict
from lxauth.actions.phrases import action_on
from lxauth.errors import UnknownName
from lxauth.questions.entitlements import task_needs
from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import Power
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, series
from lxauth.words.names import matching, places, require_known
from lxauth.words.tasks import TASKS


class Reach(NamedTuple):
    subject: str
    batches: tuple[EntityBatch, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""

    @property
    def entities(self) -> list[Entity]:
        return [entity for batch in self.batches for entity in batch.entities]


def reach(context: Context, actor: Actor, type: str | None, entitlement: str | None, keys: Mapping[str, str]) -> Reach:
    """With no type: every type that can carry a grant, with all that is held on each entity."""
    types = [type] if type else [name for name in TYPES if name in GRANTABLE and context.model.entitlements(name)]
    project = context.names.project(keys["project"]).entity if "project" in keys else None
    require_known(context.names, type or "instance", keys)
    lister = _Lister(context, actor, keys)
    batches = [
        batch
        for name in types
        for entities, through in places(context.names, name, project, alone=bool(type))
        for batch in lister.batches(
            matching(entities, keys), through, [entitlement] if entitlement else context.model.entitlements(name)
        )
    ]
    if type is None and project is None:
        batches += raw_batches(context.raw_grants_of(actor))
    if lister.unresolved and not lister.resolved:
        raise lister.unresolved
    return Reach(
        actor.subject.label,
        tuple(batches),
        as_notes([*actor.notes, new_entitlements_note(lister.unasked)]),
        as_gaps(_gaps(context, actor, types, entitlement, lister, project)),
    )


class _Lister:
    def __init__(self, context: Context, actor: Actor, keys: Mapping[str, str]) -> None:
        self._context = context
        self._actor = actor
        self._keys = keys
        self._special: dict[str, set[str]] = {}
        self.unknown = 0
        self.unsure: set[str] = set()
        """The types and entitlements of the unknown verdicts."""
        self.unasked: set[str] = set()
        self.resolved = False
        self.unresolved: UnknownName | None = None

    def batches(self, entities: list[Entity], through: Entity | None, names: Sequence[str]) -> Iterator[EntityBatch]:
        if not entities:
            return
        found = []
        groups: Iterable[Sequence[Entity]] = classes(entities, self._special_refs(entities[0].type, names))
        if entities[0].type == "instance" and any(name in TASKS for name in names):
            groups = [part for group in groups for part in grouped((self._build(one), one) for one in group).values()]
        for group in groups:
            targets = [Target(group[0], through)]
            if "project" not in self._keys:
                targets += borrowed_names(self._context, self._actor, group[0])
            elif through:
                targets.insert(0, Target(group[0]))
            found.append(self._batch(group, targets, names, must=through))
        total = len(self._context.state.inventory[entities[0].type].by_project.get(entities[0].project, ()))
        yield from merged(found, total)

    def _build(self, instance: Entity) -> object:
        """What a task may depend on beside the grants: its root volume, its profiles, and having snapshots."""
        root = self._roots.get((instance.project, instance.name))
        return root, tuple(self._profiles.get(instance.ref, ())), instance.ref in self._with_snapshots

    @cached_property
    def _profiles(self) -> dict[str, list[str]]:
        uses = self._context.state.uses.items()
        return grouped((user.ref, ref) for ref, users in uses if type_of(ref) == "profile" for user in users)

    @cached_property
    def _roots(self) -> dict[tuple[str, str], tuple[str, ...]]:
        volumes = self._context.state.inventory.indexes.get("storage_volume", ())  # A task reads it if it matters.
        roots = (one for one in volumes if one.is_root_volume)
        return {(one.project, one.name): (one.pool, one.volume_type, one.location) for one in roots}

    @cached_property
    def _with_snapshots(self) -> set[str]:
        snapshots = self._context.state.inventory.indexes.get("instance_snapshot", ())
        return {one.parent.ref for one in snapshots if one.parent}

    def _batch(
        self, group: Sequence[Entity], targets: list[Target], names: Sequence[str], must: Entity | None
    ) -> EntityBatch:
        """Shown under its own project where that name works too, else under the project through which it does."""
        held = {target: self._held(target, names, len(group) if target.through == must else 0) for target in targets}
        wanted = held[targets[-1]] if must else max(held.values(), key=len)
        through = next(target.through for target in targets if set(held[target]) >= set(wanted))
        return EntityBatch(group, wanted, through=through.name if through else "")

    def _held(self, target: Target, names: Sequence[str], weight: int) -> tuple[str, ...]:
        try:
            verdicts = [self._verdict(target, name) for name in names]
        except UnknownName as error:  # A task's image or network need not exist in every project.
            self.unresolved = error
            return ()
        self.resolved = True
        unsure = {name for name, verdict in zip(names, verdicts, strict=True) if verdict is UNKNOWN}
        if unsure and len(names) > 1:  # One new entitlement must not make every overview incomplete.
            new = {name for name in unsure if (target.entity.type, name) in self._context.model.guessed}
            self.unasked |= new
            unsure -= new
        if unsure and weight:
            self.unknown += weight
            self.unsure |= {f"{target.entity.type} {name}" for name in unsure}
        return tuple(name for name, verdict in zip(names, verdicts, strict=True) if verdict is ALLOWED)

    def _verdict(self, target: Target, name: str) -> Verdict:
        context, holds = self._context, self._context.authorizer.holds_by_list
        if name not in TASKS:
            return context.authorizer.verdict(self._actor, target, name, holds)
        return judge(context, self._actor, action_on(context.names, target, name, self._keys), holds)

    def _special_refs(self, type: str, names: Sequence[str]) -> set[str]:
        if type not in self._special:
            known = self._context.model.entitlements(type)
            relations = {name for name in names if name in known}
            for task in (TASKS[name] for name in names if name not in known):
                relations |= {need.entitlement for need in task_needs(self._context.names, task) if need.role == type}
            self._special[type] = self._context.authorizer.special_refs(self._actor, relations & set(known), type)
        return self._special[type]


def _gaps(
    context: Context, actor: Actor, types: list[str], entitlement: str | None, lister: _Lister, project: Entity | None
) -> Iterator[str]:
    state = context.state
    if actor.power is Power.UNKNOWN:
        yield from actor.notes
    elif lister.unknown:
        cause = (
            actor.unseen_grants
            or actor.login_doubt
            or (actor.possible and f"it depends on IdP groups, so {idp_remedy(state)}")
            or f"it depends on what lxauth cannot see or only infers; ask `check` about {series(sorted(lister.unsure))}"
        )
        yield f"the verdict is unknown for {counted(lister.unknown, 'more entity')}: {cause}"
    identity = state.identities.get(actor.principal.user) if actor.principal else None
    lenders = [project] if project else filter(None, map(state.inventory.get, identity.projects if identity else ()))
    unseen = [one.name for one in lenders if state.project_settings.get(one.name, {}) is None and one.name != "default"]
    if unseen and any(TYPES[type].flag for type in types):
        yield f"what is borrowed from `default` may be left out: the settings of {series(unseen)} are not in sight"
    # The caller's own lists are exactly what it can view.
    is_own_list = actor.is_caller and entitlement == "can_view"
    partial = [type for type in types if type in state.gaps and (type in state.unlisted or not is_own_list)]
    if partial:
        yield state.gaps[partial[0]].prefixed("entities that are not in sight are left out")
