"""`list`: the entities that a subject can reach, with what it may do to each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from lxauth.access.actions import judge
from lxauth.access.actor import Actor
from lxauth.access.batches import EntityBatch, borrowed_targets, equivalence_classes, merge_batches, raw_batches
from lxauth.access.context import Context
from lxauth.access.groups import projects_of
from lxauth.access.notes import idp_remedy, new_entitlements_note
from lxauth.access.verdict import ALLOWED, UNKNOWN, Verdict
from lxauth.actions.phrases import action_on
from lxauth.errors import UnknownName
from lxauth.questions.entitlements import task_needs
from lxauth.state.entity import Entity, type_of
from lxauth.state.inventory import grouped
from lxauth.state.principals import RightsSource
from lxauth.state.target import Target
from lxauth.state.types import GRANTABLE, TYPES
from lxauth.text.notes import Note, as_gaps, as_notes
from lxauth.text.spelling import counted, quoted_list
from lxauth.words.names import entities_by_project, filter_by_keys, require_known_keys
from lxauth.words.tasks import TASKS


class Reach(NamedTuple):
    """The answer of `list`."""

    subject: str
    batches: tuple[EntityBatch, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""

    @property
    def entities(self) -> list[Entity]:
        """The entities of all the batches."""
        return [entity for batch in self.batches for entity in batch.entities]


def reach(context: Context, actor: Actor, type: str | None, entitlement: str | None, keys: Mapping[str, str]) -> Reach:
    """Return the entities of the type, matching the keys, on which the actor has the entitlement or task.

    With no entitlement, all that is held on each is listed. With no type, every type that can carry a grant is.
    """
    model = context.model
    types = [type] if type else [name for name in TYPES if name in GRANTABLE and model.entitlements(name)]
    project = context.names.project(keys["project"]).entity if "project" in keys else None
    require_known_keys(context.names, type or "instance", keys)
    lister = _Lister(context, actor, keys)
    batches: list[EntityBatch] = []
    for listed_type in types:
        entitlements = [entitlement] if entitlement else model.entitlements(listed_type)
        for entities, through in entities_by_project(context.names, listed_type, project, alone=bool(type)):
            batches += lister.batches(filter_by_keys(entities, keys), through, entitlements)
    if type is None and project is None:
        batches += raw_batches(context.raw_grants_of(actor))
    if lister.name_error and not lister.has_judged_any:
        raise lister.name_error
    return Reach(
        actor.subject.label,
        tuple(batches),
        as_notes([*actor.notes, new_entitlements_note(lister.new_entitlements)]),
        as_gaps(_gaps(context, actor, types, entitlement, lister, project)),
    )


class _Lister:
    """Judges entities for one actor, a class at a time, and keeps count of what it could not decide."""

    def __init__(self, context: Context, actor: Actor, keys: Mapping[str, str]) -> None:
        self._context = context
        self._actor = actor
        self._keys = keys
        self._granting_refs_by_type: dict[str, set[str]] = {}
        self.unknown_count = 0
        """The number of entities with an unknown verdict."""
        self.unknown_rights: set[str] = set()
        """The "TYPE ENTITLEMENT" of each unknown verdict."""
        self.new_entitlements: set[str] = set()
        """Entitlements with an unknown verdict that are too new for lxauth. They get a note, and make no gap."""
        self.has_judged_any = False
        self.name_error: UnknownName | None = None
        """The last error from a name that a task takes, such as its image, and that some project lacks."""

    def batches(
        self, entities: list[Entity], through: Entity | None, entitlements: Sequence[str]
    ) -> Iterator[EntityBatch]:
        """Yield batches of those entities, all of one type and project, on which any of the entitlements is allowed.

        `through` is the project that was asked about, if it borrows these entities.
        """
        if not entities:
            return
        type, project = entities[0].type, entities[0].project
        granting_refs = self._granting_refs(type, entitlements)
        has_task = any(name in TASKS for name in entitlements)
        may_skip = not has_task and not through
        if may_skip and self._is_all_denied(entities, granting_refs):
            return
        classes: Iterable[Sequence[Entity]] = equivalence_classes(entities, granting_refs)
        if may_skip:
            classes = [alike for alike in classes if not self._is_all_denied(alike, granting_refs)]
        if type == "instance" and has_task:
            classes = [part for instances in classes for part in self._split_for_tasks(instances)]
        batches = []
        for alike in classes:
            targets = [Target(alike[0], through)]
            if "project" not in self._keys:
                targets += borrowed_targets(self._context, self._actor, alike[0])
            elif through:
                targets.insert(0, Target(alike[0]))
            batches.append(self._batch(alike, targets, entitlements, through))
        total = len(self._context.state.inventory[type].by_project.get(project, ()))
        yield from merge_batches(batches, total)

    def _is_all_denied(self, entities: Sequence[Entity], granting_refs: set[str]) -> bool:
        """Return whether the entities are certain to be denied, so that they need no verdict for each entitlement."""
        is_denied = self._context.authorizer.denies_all(self._actor, entities, granting_refs)
        self.has_judged_any |= is_denied
        return is_denied

    def _granting_refs(self, type: str, entitlements: Sequence[str]) -> set[str]:
        """Return the refs on which a tuple of the actor's may bear on these entitlements or tasks for the type."""
        if type not in self._granting_refs_by_type:
            known = self._context.model.entitlements(type)
            relations = set()
            for name in entitlements:
                if name in known:
                    relations.add(name)
                else:
                    needs = task_needs(self._context.names, TASKS[name])
                    relations |= {need.entitlement for need in needs if need.role == type}
            refs = self._context.authorizer.granting_refs(self._actor, relations & set(known), type)
            self._granting_refs_by_type[type] = refs
        return self._granting_refs_by_type[type]

    def _split_for_tasks(self, instances: Sequence[Entity]) -> Iterable[list[Entity]]:
        """Split instances that have the same grants by what else a task may depend on."""
        return grouped((self._task_inputs(instance), instance) for instance in instances).values()

    def _task_inputs(self, instance: Entity) -> object:
        """Return what a task may depend on beside the grants: the root volume, the profiles, and having snapshots."""
        root_volume = self._root_volumes.get((instance.project, instance.name))
        return root_volume, tuple(self._profiles.get(instance.ref, ())), instance.ref in self._with_snapshots

    @cached_property
    def _profiles(self) -> dict[str, list[str]]:
        """By an instance's ref, the refs of its profiles."""
        uses = self._context.state.uses.items()
        return grouped((user.ref, ref) for ref, users in uses if type_of(ref) == "profile" for user in users)

    @cached_property
    def _root_volumes(self) -> dict[tuple[str, str], tuple[str, ...]]:
        """By an instance's project and name, the pool, type and location of its root volume."""
        volumes = self._context.state.inventory.indexes.get("storage_volume", ())  # A task reads it if it matters.
        roots = (volume for volume in volumes if volume.is_root_volume)
        return {(root.project, root.name): (root.pool, root.volume_type, root.location) for root in roots}

    @cached_property
    def _with_snapshots(self) -> set[str]:
        """The refs of the instances that have a snapshot."""
        snapshots = self._context.state.inventory.indexes.get("instance_snapshot", ())
        return {snapshot.parent.ref for snapshot in snapshots if snapshot.parent}

    def _batch(
        self, alike: Sequence[Entity], targets: list[Target], entitlements: Sequence[str], asked_through: Entity | None
    ) -> EntityBatch:
        """Return one class of entities as a batch. `targets` are the ways to name its first member.

        It has what is allowed through the project asked about, or else the most that any name allows. It is shown
        under its own project where that name allows as much, and else under the project through which it does.
        """
        allowed = {}
        for target in targets:
            weight = len(alike) if target.through == asked_through else 0
            allowed[target] = self._allowed(target, entitlements, weight)
        shown = allowed[targets[-1]] if asked_through else max(allowed.values(), key=len)
        through = next(target.through for target in targets if set(allowed[target]) >= set(shown))
        return EntityBatch(alike, shown, through=through.name if through else "")

    def _allowed(self, target: Target, entitlements: Sequence[str], weight: int) -> tuple[str, ...]:
        """Return the entitlements that are allowed on the target. An unknown verdict counts as `weight` entities."""
        try:
            verdicts = {name: self._verdict(target, name) for name in entitlements}
        except UnknownName as error:  # A task's image or network need not exist in every project.
            self.name_error = error
            return ()
        self.has_judged_any = True
        unknown = {name for name, verdict in verdicts.items() if verdict is UNKNOWN}
        if unknown and len(entitlements) > 1:  # One new entitlement must not make every overview incomplete.
            new = {name for name in unknown if (target.entity.type, name) in self._context.model.guessed}
            self.new_entitlements |= new
            unknown -= new
        if unknown and weight:
            self.unknown_count += weight
            self.unknown_rights |= {f"{target.entity.type} {name}" for name in unknown}
        return tuple(name for name, verdict in verdicts.items() if verdict is ALLOWED)

    def _verdict(self, target: Target, name: str) -> Verdict:
        """Return the actor's verdict on the target for an entitlement or a task."""
        context, holds = self._context, self._context.authorizer.holds_by_list
        if name not in TASKS:
            return context.authorizer.verdict(self._actor, target, name, holds)
        return judge(context, self._actor, action_on(context.names, target, name, self._keys), holds)


def _gaps(
    context: Context, actor: Actor, types: list[str], entitlement: str | None, lister: _Lister, project: Entity | None
) -> Iterator[str]:
    """Yield why the list is incomplete: unknown verdicts, unseen project settings, and unseen entities."""
    state = context.state
    if actor.power is RightsSource.UNKNOWN:
        yield from actor.notes
    elif lister.unknown_count:
        cause = _why_unknown(context, actor, lister.unknown_rights)
        yield f"the verdict is unknown for {counted(lister.unknown_count, 'more entity')}: {cause}"

    unseen = _borrowers_with_unseen_settings(context, actor, project)
    if unseen and any(TYPES[type].flag for type in types):
        yield f"what is borrowed from `default` may be missing: lxauth cannot see the settings of {quoted_list(unseen)}"

    # The caller's own lists are exactly what it can view.
    is_own_list = actor.is_caller and entitlement == "can_view"
    partial = [type for type in types if type in state.gaps and (type in state.unlisted or not is_own_list)]
    if partial:
        yield state.gaps[partial[0]].prefixed("entities that lxauth cannot see are left out")


def _why_unknown(context: Context, actor: Actor, unknown_rights: set[str]) -> str:
    """Return what the list's unknown verdicts depend on."""
    if cause := actor.unseen_grants or actor.login_doubt:
        return cause
    if actor.possible:
        return f"it depends on IdP groups, so {idp_remedy(context.state)}"
    return (
        f"it depends on what lxauth cannot see or only infers; ask `check` about {quoted_list(sorted(unknown_rights))}"
    )


def _borrowers_with_unseen_settings(context: Context, actor: Actor, asked: Entity | None) -> list[str]:
    """Return the projects that may borrow from `default` unseen: the one asked about, or else a certificate's."""
    state = context.state
    identity = state.identities.get(actor.principal.user) if actor.principal else None
    if asked:
        projects = [asked]
    elif identity:
        projects = projects_of(state, identity)
    else:
        return []
    names = (project.name for project in projects if project.name != "default")
    return [name for name in names if state.project_settings.get(name, {}) is None]
