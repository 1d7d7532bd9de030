"""`used-by`: what uses an entity, filtered as LXD would filter it for a subject."""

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
from lxauth.state.principals import Power
from lxauth.state.state import State
from lxauth.state.target import Target
from lxauth.state.types import CARRIERS, NESTED, VOLUMES, listed_in_project
from lxauth.text.notes import Note, NoteKind, as_gaps
from lxauth.text.spelling import counted, series

_VISIBLE = {ALLOWED: True, DENIED: False, UNKNOWN: None}
_NEVER_HIDDEN = ("storage_pool", "cluster_group")
_FILTERED_BEFORE_GROUPS = ("profile", "network", "storage_pool", *VOLUMES)
_VOLUME_SNAPSHOT = "storage_volume_snapshot"


class Use(NamedTuple):
    entity: Entity
    visible: bool | None
    """None when unknown."""


class Usage(NamedTuple):
    entity: Entity
    visible: bool | None
    used_by: tuple[Use, ...]

    @property
    def hidden(self) -> int:
        return sum(use.visible is False for use in self.used_by)


class UsedBy(NamedTuple):
    subject: str | None
    usages: tuple[Usage, ...]
    notes: tuple[Note, ...]
    gaps: tuple[Note, ...]
    """Why the answer is incomplete."""
    uncounted: str = ""
    """Why more entries may be hidden than lxauth can count."""


def require_carrier(type: str) -> None:
    if type not in CARRIERS:
        hint = f"it does for {series(list(CARRIERS), most=20)}"
        raise UsageError(f"LXD keeps no `used_by` list for type {type}", hint)


def used_by(context: Context, type: str, carriers: Sequence[Target], actor: Actor | None) -> UsedBy:
    """With no subject, nothing is hidden."""
    entry_filter = _Filter(context, actor) if actor else None
    usages = []
    for carrier in carriers:
        entries = sorted(_entries(context, carrier), key=lambda entity: (entity.type, entity.project, entity.key))
        if entry_filter:
            usages.append(entry_filter.usage(carrier, entries))
        else:
            usages.append(Usage(carrier.entity, True, tuple(Use(entry, True) for entry in entries)))
    state, notes = context.state, actor.notes if actor else ()
    filters_wrongly = not state.server.has(Feature.USED_BY_ACROSS_PROJECTS)
    if filters_wrongly and type_of(state.caller.ref) == "identity" and type not in ("project", "storage_pool"):
        note = f"LXD {state.server.version} can leave entries of other projects out of the lists that lxauth read"
        notes += (Note(note, NoteKind.PARTIAL_VIEW),)
    uncounted = next((state.gaps[kind] for kind in _kinds(state, type) if kind in state.gaps), "")
    uncounted = uncounted or next(_own_use_gaps(state, carriers), "")
    gaps = as_gaps(_gaps(context, type, carriers, usages, actor))
    return UsedBy(actor.subject.label if actor else None, tuple(usages), notes, gaps, uncounted)


def _entries(context: Context, carrier: Target) -> Iterator[Entity]:
    state, entity = context.state, carrier.entity
    if entity.type == "project":
        has_all_volumes = state.server.has(Feature.PROJECTS_LIST_ALL_VOLUMES)
        for type in listed_in_project(state.server.has):
            stored = state.inventory[type].by_project.get(entity.name, ())
            yield from (one for one in stored if has_all_volumes or one.volume_type in ("", "custom"))
    elif not carrier.unseen:
        # LXD looks for a volume's profiles in the project that the request names, where a borrowed one has none.
        lent_volume = carrier.through and entity.type in VOLUMES
        yield from (user for user in state.users_of(entity) if not (lent_volume and user.type == "profile"))


def _kinds(state: State, type: str) -> tuple[str, ...]:
    return listed_in_project(state.server.has) if type == "project" else (f"used_by:{type}",)


def _gaps(
    context: Context, type: str, carriers: Sequence[Target], usages: list[Usage], actor: Actor | None
) -> Iterator[str]:
    state = context.state
    only_visible = actor and actor.is_caller  # The caller's own lists are exactly what it is shown.
    kinds = (*_kinds(state, type), *([type] if len(carriers) != 1 else []))
    for kind in (kind for kind in kinds if kind in state.gaps):
        if not only_visible or kind in state.unlisted or state.gaps[kind].kind is NoteKind.LIST_CAP:
            yield state.gaps[kind].prefixed("entries that are not in sight are left out")
    if not actor or _is_root(actor) is not False:  # Nobody else is shown the server as an entry.
        yield from (gap.prefixed("the server itself may use a volume") for gap in _own_use_gaps(state, carriers))
    yield from (f"{one.entity} is not in sight, if it exists: {one.unseen}" for one in carriers if one.unseen)
    if type == "network_zone" and type_of(state.caller.ref) == "identity":
        networks = state.inventory["network"].by_project
        if any(one.entity.project != "default" and one.entity.project in networks for one in carriers):
            yield "LXD hides the networks of a zone outside `default` from fine-grained callers; use the unix socket"
    if actor and (unknown := sum(use.visible is None for usage in usages for use in usage.used_by)):
        yield f"whether {actor.subject.label} sees {counted(unknown, 'entry')} is unknown: {_doubt(context, actor)}"


def _own_use_gaps(state: State, carriers: Sequence[Target]) -> Iterator[Note]:
    return filter(None, (state.gaps.get(f"used_by:{one.entity.ref}") for one in carriers))


def _is_root(actor: Actor) -> bool | None:
    return True if actor.power is Power.ROOT else _VISIBLE[actor.through_ca]


def _doubt(context: Context, actor: Actor) -> str:
    state = context.state
    if cause := actor.unseen_grants or actor.subject.unseen or actor.login_doubt:
        return cause
    if actor.through_ca is UNKNOWN:
        return ca_doubt(state.server)
    if actor.possible:
        return f"it depends on IdP groups, so {idp_remedy(state)}"
    if context.authorizer.generous or state.server.has(Feature.REPLY_FIXES):
        return f"it depends on a rule of LXD {state.server.version} that lxauth only infers"
    return "it depends on what is not in sight"


def _any(answers: Sequence[bool | None]) -> bool | None:
    return True if True in answers else None if None in answers else False


class _Filter:
    def __init__(self, context: Context, actor: Actor) -> None:
        self._context = context
        self._actor = actor
        self._checkers: dict[str, Callable[[Entity], bool | None]] = {}
        self._volume_parts: dict[str, dict[tuple[int, str], bool | None]] = {}

    def usage(self, carrier: Target, entries: list[Entity]) -> Usage:
        type, has_groups = carrier.entity.type, self._context.state.server.has(Feature.GROUPS)
        visible = _VISIBLE[self._on_carrier(carrier)]
        is_filtered = type != "network_load_balancer_pool" if has_groups else type in _FILTERED_BEFORE_GROUPS
        # LXD checks a lone entry of a type by itself, and more than one by a look-up.
        is_looked_up = has_groups and sum(entry.type == _VOLUME_SNAPSHOT for entry in entries) > 1
        uses = []
        for entry in entries:
            # A zone's entries name no project, so they are filtered as if they were in `default`.
            project = "default" if type == "network_zone" else entry.project
            shown = self._shows(entry, project) if is_filtered and visible is not False else True
            if not shown and is_looked_up and entry.type == _VOLUME_SNAPSHOT and self._actor.power is Power.GROUPS:
                shown = _any((shown, self._shows_by_other_volume(entry.project, entry.key[:3])))
            uses.append(Use(entry, False if False in (visible, shown) else visible and shown))
        return Usage(carrier.entity, visible, tuple(uses))

    def _on_carrier(self, carrier: Target) -> Verdict:
        actor, entity, authorizer = self._actor, carrier.entity, self._context.authorizer
        if entity.type in _NEVER_HIDDEN:
            verdict = DENIED if actor.login_refusal else actor.through_ca if actor.power.is_metrics else ALLOWED
            return UNKNOWN if actor.login_doubt and verdict is ALLOWED else verdict
        if entity.parent and entity.type in NESTED and not self._context.model.entitlements(entity.type):
            carrier = carrier._replace(entity=entity.parent)
        return authorizer.verdict(actor, carrier, "can_view", authorizer.holds_by_list)

    def _shows(self, entry: Entity, project: str) -> bool | None:
        state = self._context.state
        is_garbled = state.server.has(Feature.GROUPS) and "%" in entry.name
        if is_garbled and has_stray_percent(entry.name):
            return False
        if (is_root := _is_root(self._actor)) is not False:
            return is_root
        if is_garbled or project != entry.project:
            key = tuple(map(unquote, entry.key))
            namesake = state.inventory.at(entry.address._replace(key=key, project=project))
            if self._actor.power is Power.GROUPS and namesake is None:
                return False
            parent = state.project(project) if project != entry.project else entry.parent
            entry = namesake or entry._replace(parent=parent)
        if entry.type not in self._checkers:
            self._checkers[entry.type] = self._checker(entry.type)
        return self._checkers[entry.type](entry)

    def _shows_by_other_volume(self, project: str, key: tuple[str, ...]) -> bool | None:
        """LXD's look-up takes any volume of the project with the same pool, type or name for a snapshot's parent."""
        if project not in self._volume_parts:
            volumes = self._context.state.inventory["storage_volume"].by_project.get(project, ())
            found = grouped((part, self._shows(one, project)) for one in volumes for part in enumerate(one.key))
            self._volume_parts[project] = {part: _any(shown) for part, shown in found.items()}
        shown = _any([self._volume_parts[project].get(part, False) for part in enumerate(key)])
        # A security release may have mended this.
        return None if shown and self._context.state.server.has(Feature.REPLY_FIXES) else shown

    def _checker(self, type: str) -> Callable[[Entity], bool | None]:
        """LXD filters entries by the tuples alone: no borrowing, project view or public image counts."""
        actor, authorizer = self._actor, self._context.authorizer
        principal, possible, holds = actor.principal, actor.possible, authorizer.holds_by_list
        generous = authorizer.generous
        loses_snapshots = actor.power is Power.PROJECTS and self._context.state.server.has(Feature.GROUPS)
        if principal is None or actor.power is Power.UNKNOWN:
            return lambda _: None
        if "can_view" not in self._context.model.entitlements(type) or (loses_snapshots and type in NESTED):
            return lambda _: False

        def shows(entry: Entity) -> bool | None:
            if holds(principal, "can_view", entry):
                return True
            if actor.unseen_grants or (possible and holds(possible, "can_view", entry)):
                return None
            return None if generous and generous.holds_by_list(possible or principal, "can_view", entry) else False

        return shows
