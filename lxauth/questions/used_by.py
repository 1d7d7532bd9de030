"""`used-by`: what uses an entity, filtered as LXD would filter it for a subject.

A used_entity is an entity that has a `used_by` list. Visibility is True, False, or None when it is unknown.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote

from lxauth.access.actor import Actor
from lxauth.access.context import Context
from lxauth.access.logins import ca_doubt
from lxauth.access.notes import idp_remedy
from lxauth.access.verdict import ALLOWED, DENIED, UNKNOWN, Verdict
from lxauth.errors import UsageError
from lxauth.state.entity import Entity, type_of
from lxauth.state.features import Feature
from lxauth.state.inventory import grouped
from lxauth.state.percent_names import has_stray_percent
from lxauth.state.principals import RightsSource
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import NESTED, USED_BY_TYPES, VOLUMES, listed_in_project
from lxauth.text.notes import Note, NoteKind, as_gaps
from lxauth.text.spelling import counted, quoted_list

_VISIBILITY = {ALLOWED: True, DENIED: False, UNKNOWN: None}
_NEVER_HIDDEN = ("storage_pool", "cluster_group")
"""The entity types that need no `can_view`."""
_FILTERED_BEFORE_GROUPS = ("profile", "network", "storage_pool", *VOLUMES)
"""The entity types whose lists even a server without groups filters."""
_VOLUME_SNAPSHOT = "storage_volume_snapshot"


class Use(NamedTuple):
    """One entry of a `used_by` list."""

    entity: Entity
    visible: bool | None
    """Whether LXD shows the entry to the subject. None when unknown."""


class Usage(NamedTuple):
    """One entity with its `used_by` list."""

    entity: Entity
    visible: bool | None
    """Whether the subject can view the entity itself. None when unknown."""
    used_by: tuple[Use, ...]

    @property
    def hidden(self) -> int:
        """The number of entries that LXD is known to hide from the subject."""
        return sum(use.visible is False for use in self.used_by)


class UsedBy(NamedTuple):
    """The answer of `used-by`."""

    subject: str | None
    usages: tuple[Usage, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""
    uncounted: str = ""
    """Why more entries may be hidden than lxauth can count."""


def require_used_by_list(type: str) -> None:
    """Raise a usage error unless LXD keeps a `used_by` list for this type."""
    if type not in USED_BY_TYPES:
        hint = f"it does for {quoted_list(list(USED_BY_TYPES), most=20)}"
        raise UsageError(f"LXD keeps no `used_by` list for type {type}", hint)


def used_by(context: Context, type: str, used_entities: Sequence[Target], actor: Actor | None) -> UsedBy:
    """Return what uses each of these entities, and which entries LXD shows the actor. With no actor, all show."""
    state = context.state
    entry_filter = _EntryFilter(context, actor) if actor else None
    usages = []
    for used_entity in used_entities:
        entries = sorted(_entries(context, used_entity), key=lambda entity: (entity.type, entity.project, entity.key))
        if entry_filter:
            usages.append(entry_filter.usage(used_entity, entries))
        else:
            usages.append(Usage(used_entity.entity, True, tuple(Use(entry, True) for entry in entries)))
    notes = actor.notes if actor else ()
    filters_wrongly = not state.server.has(Feature.USED_BY_ACROSS_PROJECTS)
    if filters_wrongly and type_of(state.caller.ref) == "identity" and type not in ("project", "storage_pool"):
        note = f"LXD {state.server.version} can leave entries of other projects out of the lists that lxauth read"
        notes += (Note(note, NoteKind.PARTIAL_VIEW),)
    uncounted = next((state.gaps[key] for key in _gap_keys(state, type) if key in state.gaps), "")
    uncounted = uncounted or next(_server_use_gaps(state, used_entities), "")
    gaps = as_gaps(_gaps(context, type, used_entities, usages, actor))
    return UsedBy(actor.subject.label if actor else None, tuple(usages), notes, gaps, uncounted)


def _entries(context: Context, used_entity: Target) -> Iterator[Entity]:
    """Yield the entries of the entity's `used_by` list, before LXD filters them for a caller."""
    state, entity = context.state, used_entity.entity
    if entity.type == "project":
        has_all_volumes = state.server.has(Feature.PROJECTS_LIST_ALL_VOLUMES)
        for type in listed_in_project(state.server.has):
            stored = state.inventory[type].by_project.get(entity.name, ())
            yield from (entry for entry in stored if has_all_volumes or entry.volume_type in ("", "custom"))
    elif not used_entity.unseen:
        # LXD looks for a volume's profiles in the project that the request names, where a borrowed one has none.
        is_borrowed_volume = used_entity.through and entity.type in VOLUMES
        yield from (user for user in state.users_of(entity) if not (is_borrowed_volume and user.type == "profile"))


def _gap_keys(state: State, type: str) -> tuple[str, ...]:
    """Return the keys of `state.gaps` that would make the `used_by` lists of this type incomplete."""
    return listed_in_project(state.server.has) if type == "project" else (f"used_by:{type}",)


def _gaps(
    context: Context, type: str, used_entities: Sequence[Target], usages: list[Usage], actor: Actor | None
) -> Iterator[str]:
    """Yield why the answer is incomplete: entities or entries that lxauth cannot see, and unknown visibility."""
    state = context.state
    is_own_list = actor is not None and actor.is_caller  # The caller's own lists are exactly what it is shown.
    keys = list(_gap_keys(state, type))
    if len(used_entities) != 1:
        keys.append(type)
    for key in keys:
        if key not in state.gaps:
            continue
        if not is_own_list or key in state.unlisted or state.gaps[key].kind is NoteKind.LIST_CAP:
            yield state.gaps[key].prefixed("entries that lxauth cannot see are left out")
    if not actor or _is_root(actor) is not False:  # Nobody else is shown the server as an entry.
        for gap in _server_use_gaps(state, used_entities):
            yield gap.prefixed("the server itself may use a volume")
    for used_entity in used_entities:
        if used_entity.unseen:
            yield f"lxauth cannot see {used_entity.entity}, if it exists: {used_entity.unseen}"
    if type == "network_zone" and type_of(state.caller.ref) == "identity":
        networks = state.inventory["network"].by_project
        if any(zone.entity.project != "default" and zone.entity.project in networks for zone in used_entities):
            yield "LXD hides the networks of a zone outside `default` from fine-grained callers; use the unix socket"
    if actor:
        unknown = sum(use.visible is None for usage in usages for use in usage.used_by)
        if unknown:
            cause = _why_unknown(context, actor)
            yield f"whether {actor.subject.label} sees {counted(unknown, 'entry')} is unknown: {cause}"


def _server_use_gaps(state: State, used_entities: Sequence[Target]) -> Iterator[Note]:
    """Return the gaps that keep lxauth from seeing whether the server itself uses one of these volumes."""
    return filter(None, (state.gaps.get(f"used_by:{used_entity.entity.ref}") for used_entity in used_entities))


def _is_root(actor: Actor) -> bool | None:
    """Return whether LXD treats the actor as root, and so filters nothing. None if that is unknown."""
    if actor.power is RightsSource.ROOT:
        return True
    return _VISIBILITY[actor.admin_by_ca]


def _why_unknown(context: Context, actor: Actor) -> str:
    """Return why lxauth cannot tell whether the actor sees some entries."""
    state = context.state
    if cause := actor.unseen_grants or actor.subject.unseen or actor.login_doubt:
        return cause
    if actor.admin_by_ca is UNKNOWN:
        return ca_doubt(state.server)
    if actor.possible:
        return f"it depends on IdP groups, so {idp_remedy(state)}"
    if context.authorizer.with_inferred_rules or state.server.has(Feature.REPLY_FIXES):
        return f"it depends on a rule of LXD {state.server.version} that lxauth only infers"
    return "it depends on what lxauth cannot see"


def _any_visible(answers: Sequence[bool | None]) -> bool | None:
    """Return True if any answer is true, else None if any is unknown, and else False."""
    if True in answers:
        return True
    if None in answers:
        return None
    return False


class _EntryFilter:
    """Decides which entries of `used_by` lists LXD shows to one actor."""

    def __init__(self, context: Context, actor: Actor) -> None:
        self._context = context
        self._actor = actor
        self._checkers: dict[str, Callable[[Entity], bool | None]] = {}
        self._visible_key_parts: dict[str, dict[tuple[int, str], bool | None]] = {}
        """By project, and by a part of a volume's key with its position: whether any such volume is visible."""

    def usage(self, used_entity: Target, entries: list[Entity]) -> Usage:
        """Return the entity and its entries, each marked with whether the actor sees it."""
        type = used_entity.entity.type
        has_groups = self._context.state.server.has(Feature.GROUPS)
        sees_entity = _VISIBILITY[self._view_verdict(used_entity)]
        is_filtered = type != "network_load_balancer_pool" if has_groups else type in _FILTERED_BEFORE_GROUPS
        # LXD checks a lone entry of a type by itself, and more than one by a look-up.
        is_looked_up = has_groups and sum(entry.type == _VOLUME_SNAPSHOT for entry in entries) > 1
        uses = []
        for entry in entries:
            # A zone's entries name no project, so they are filtered as if they were in `default`.
            project = "default" if type == "network_zone" else entry.project
            shown = self._shows(entry, project) if is_filtered and sees_entity is not False else True
            if (
                not shown
                and is_looked_up
                and entry.type == _VOLUME_SNAPSHOT
                and self._actor.power is RightsSource.GROUPS
            ):
                shown = _any_visible((shown, self._shows_by_other_volume(entry.project, entry.key[:3])))
            if sees_entity is False or shown is False:
                uses.append(Use(entry, False))
            elif sees_entity is None or shown is None:
                uses.append(Use(entry, None))
            else:
                uses.append(Use(entry, True))
        return Usage(used_entity.entity, sees_entity, tuple(uses))

    def _view_verdict(self, used_entity: Target) -> Verdict:
        """Return whether the actor can view the entity that has the list."""
        actor, entity, authorizer = self._actor, used_entity.entity, self._context.authorizer
        if entity.type in _NEVER_HIDDEN:
            if actor.login_refusal:
                return DENIED
            verdict = actor.admin_by_ca if actor.power.is_metrics else ALLOWED
            return UNKNOWN if actor.login_doubt and verdict is ALLOWED else verdict
        if entity.parent and entity.type in NESTED and not self._context.model.entitlements(entity.type):
            used_entity = used_entity._replace(entity=entity.parent)
        return authorizer.verdict(actor, used_entity, "can_view", authorizer.holds_by_list)

    def _shows(self, entry: Entity, project: str) -> bool | None:
        """Return whether LXD shows the actor this entry of a `used_by` list, or None if that is unknown.

        `project` is the project in which LXD looks the entry up, which is not always the entry's own.
        """
        state = self._context.state
        is_garbled = state.server.has(Feature.GROUPS) and "%" in entry.name
        if is_garbled and has_stray_percent(entry.name):
            return False
        is_root = _is_root(self._actor)
        if is_root is not False:
            return is_root
        if is_garbled or project != entry.project:  # LXD checks the entity that it takes the entry for.
            key = tuple(map(unquote, entry.key))
            namesake = state.inventory.at(entry.address._replace(key=key, project=project))
            if self._actor.power is RightsSource.GROUPS and namesake is None:
                return False
            parent = state.project(project) if project != entry.project else entry.parent
            entry = namesake or entry._replace(parent=parent)
        if entry.type not in self._checkers:
            self._checkers[entry.type] = self._checker(entry.type)
        return self._checkers[entry.type](entry)

    def _shows_by_other_volume(self, project: str, key: tuple[str, ...]) -> bool | None:
        """Return whether LXD shows a volume's snapshots because the actor can view a volume that resembles it.

        LXD's look-up takes any volume of the project with the same pool, type or name for a snapshot's parent.
        """
        if project not in self._visible_key_parts:
            volumes = self._context.state.inventory["storage_volume"].by_project.get(project, ())
            answers = grouped(
                (part, self._shows(volume, project)) for volume in volumes for part in enumerate(volume.key)
            )
            self._visible_key_parts[project] = {part: _any_visible(shown) for part, shown in answers.items()}
        shown = _any_visible([self._visible_key_parts[project].get(part, False) for part in enumerate(key)])
        if shown and self._context.state.server.has(Feature.REPLY_FIXES):
            return None  # A security release may have mended this.
        return shown

    def _checker(self, type: str) -> Callable[[Entity], bool | None]:
        """Return a function that says whether the actor's tuples let it view an entry of this type.

        LXD filters entries by the tuples alone: no borrowing, project view or public image counts.
        """
        actor, authorizer = self._actor, self._context.authorizer
        principal, possible = actor.principal, actor.possible
        holds, with_inferred_rules = authorizer.holds_by_list, authorizer.with_inferred_rules
        loses_snapshots = actor.power is RightsSource.PROJECTS and self._context.state.server.has(Feature.GROUPS)
        if principal is None or actor.power is RightsSource.UNKNOWN:
            return lambda _: None
        if "can_view" not in self._context.model.entitlements(type) or (loses_snapshots and type in NESTED):
            return lambda _: False

        def shows(entry: Entity) -> bool | None:
            """Return whether LXD shows the actor this entry, or None if that is unknown."""
            if holds(principal, "can_view", entry):
                return True
            if actor.unseen_grants or (possible and holds(possible, "can_view", entry)):
                return None
            if with_inferred_rules and with_inferred_rules.holds_by_list(possible or principal, "can_view", entry):
                return None
            return False

        return shows
