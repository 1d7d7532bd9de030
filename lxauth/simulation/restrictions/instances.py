"""Judges a request that makes, changes or moves an instance, or changes a profile."""

from __future__ import annotations

from lxauth.simulation.api.request import Request
from lxauth.simulation.registries import BUILT_IN, STREAMS
from lxauth.simulation.restrictions import limits, security_fixes, whole_project
from lxauth.simulation.restrictions.body import ConfigBody, InstanceDraft
from lxauth.simulation.restrictions.config import judge_config, judge_unset_isolation, judge_volatile, volatile_guards
from lxauth.simulation.restrictions.contents import instance_type, root_volume
from lxauth.simulation.restrictions.devices import judge_device
from lxauth.simulation.restrictions.holdings import Holdings, holdings_of
from lxauth.simulation.restrictions.outcomes import (
    Outcome,
    outcome_of_copy,
    outcome_of_creation,
    outcome_of_move,
    outcome_of_update,
)
from lxauth.simulation.restrictions.placement import judge_pull
from lxauth.simulation.restrictions.project import Project, entries
from lxauth.simulation.restrictions.table import CONTAINER, LOW_LEVEL, RESTRICTIONS, VM
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.state import Settings
from lxauth.words.names import Names

_SNAPSHOTS = "restricted.snapshots"
_UNSEEN_SOURCE = "lxauth cannot see the source's config and devices"
_UNSEEN_SNAPSHOT = "lxauth cannot see a snapshot's config and devices"


def judge_creation(names: Names, project: Project, request: Request) -> None:
    """Record on the project what its restrictions and limits hold against a new, copied or imported instance."""
    body = ConfigBody(request.body)
    source = body.source
    source_type, origin = source.text("type"), source.text("project") or project.name
    original, _, snapshot = source.text("source").partition("/")

    def find_type() -> str:
        """Return the new instance's type, or "" if the request does not settle it."""
        if source_type == "copy":
            return instance_type(names.state, origin, original)
        if body.text("type") in (CONTAINER, VM):
            return body.text("type")
        # `lxc` takes the type from an image that LXD serves.
        is_stream = source.text("protocol") == STREAMS or source.text("image_registry") in BUILT_IN
        is_by_image = source_type == "image" and not is_stream
        if is_by_image or request.unshown or source_type == "migration":
            return ""
        return CONTAINER

    draft = InstanceDraft(body, find_type, inherits=source_type in ("copy", "migration") or bool(request.unshown))
    judge_pull(project, source)
    limits.judge_instance_counts(names, project, draft)
    holdings = holdings_of(names, project)
    outcome = None
    if holdings and _is_settled(holdings, request) and source_type != "migration" and not snapshot:
        if source_type == "copy":
            outcome = outcome_of_copy(holdings, request, origin, original)
        else:
            outcome = outcome_of_creation(holdings, request, draft.type)
    _judge_newcomer(names, project, draft, holdings, outcome, origin)
    has_snapshots = not snapshot and not source.flag("instance_only")
    if source_type == "copy":
        if has_snapshots:
            security_fixes.doubt_snapshots(project, Feature.PUSHED_SNAPSHOT_FIXES, "instance", origin, original)
        if snapshot:
            _doubt_restrictions(project, draft, _UNSEEN_SNAPSHOT)
        elif origin != project.name and outcome is None:
            _doubt_source(project, draft, origin)
        is_checked_like_a_move = origin != project.name and project.has(Feature.MOVE_CHECKS)
        if is_checked_like_a_move and has_snapshots:
            _judge_snapshots(project, draft, origin, original)
        if not is_checked_like_a_move and _may_skip_checks(project, origin, original):
            project.doubt_refusals("LXD does not check a copy of an instance that is on another member")
    elif source_type == "migration":
        if has_snapshots:
            security_fixes.doubt_unseen_snapshots(project, "an instance of another server")
        _doubt_restrictions(project, draft, _UNSEEN_SOURCE)
    else:  # LXD drops the volatile keys of a copy and of a migration.
        judge_volatile(project, draft)
        if request.unshown:
            _doubt_everything(project, draft, request.unshown)
            if not source_type and project.has(Feature.MOVE_CHECKS) and project.is_below(_SNAPSHOTS):
                project.doubt(_SNAPSHOTS, "a backup may hold snapshots")


def judge_update(names: Names, project: Project, request: Request, entity: Entity) -> None:
    """Record on the project what it holds against a change to an instance or profile, or a snapshot's restoration.

    A move within the project is such a change.
    """
    body = ConfigBody(request.body)
    draft = _draft_of_change(names, entity, body)
    if body.text("restore") and not project.has(Feature.RESTORE_CHECKS):
        return
    holdings = holdings_of(names, project) if entity.project == project.name else None
    outcome = None
    if holdings and _is_settled(holdings, request) and not body.text("restore"):
        find_outcome = outcome_of_move if body.flag("migration") else outcome_of_update
        outcome = find_outcome(holdings, request, entity)
    if holdings and outcome:
        draft = _draft_of_outcome(outcome, entity)
        _judge_parts(project, draft)
        whole_project.judge_changed(holdings, outcome, entity)
    else:
        if holdings:
            whole_project.judge_others(holdings, entity)
        if body.text("restore"):
            _doubt_everything(project, draft, _UNSEEN_SNAPSHOT)
            return
        _judge_shown(names, project, draft, body.text("pool"))
    if not draft.is_profile:
        judge_volatile(project, draft)
        security_fixes.doubt_volatile(project, draft)
    if request.unshown:
        _doubt_everything(project, draft, request.unshown)


def judge_arrival(names: Names, project: Project, request: Request, instance: Entity) -> None:
    """Record on the project what it holds against an instance that moves into it from another project."""
    state, body = names.state, ConfigBody(request.body)
    draft = InstanceDraft(body, lambda: instance_type(state, instance.project, instance.name), inherits=True)
    limits.judge_instance_counts(names, project, draft)
    holdings = holdings_of(names, project)
    outcome = outcome_of_move(holdings, request, instance) if holdings and _is_settled(holdings, request) else None
    _judge_newcomer(names, project, draft, holdings, outcome, instance.project)
    if outcome is None:
        _doubt_source(project, draft, instance.project)
    if not body.flag("instance_only"):
        _judge_snapshots(project, draft, instance.project, instance.name)


def _is_settled(holdings: Holdings, request: Request) -> bool:
    """Return whether both what the project holds and what the request sets are known."""
    return not holdings.why_unread and not request.unshown


def _judge_newcomer(
    names: Names,
    project: Project,
    draft: InstanceDraft,
    holdings: Holdings | None,
    outcome: Outcome | None,
    origin: str,
) -> None:
    """Judge an instance that is new to the project: whole if its outcome is known, and else by the request alone."""
    if holdings and outcome:
        _judge_parts(project, _draft_of_outcome(outcome))
        whole_project.judge_new_instance(holdings, outcome, origin)
    else:
        if holdings:
            whole_project.judge_others(holdings)
        _judge_shown(names, project, draft, draft.body.text("pool"))
    security_fixes.doubt_volatile(project, draft)


def _draft_of_outcome(outcome: Outcome, existing: Entity | None = None) -> InstanceDraft:
    """Return the draft for what a request sets, where the stored config has shown what its values mean."""
    type = "" if existing and existing.type == "profile" else outcome.instance.type
    return InstanceDraft(outcome.shown, lambda: type, existing, inherits=True, is_exact=True)


def _judge_snapshots(project: Project, draft: InstanceDraft, origin: str, instance: str) -> None:
    """Judge the snapshots that an instance brings from project `origin`. LXD checks each like a new instance."""
    state, settings = project.state, project.settings
    if settings is not None and not any(key.startswith(("restricted", "limits.")) for key in settings):
        return  # The snapshots need not be read.
    snapshots = state.inventory["instance_snapshot"].by_project.get(origin, ())
    if any(snapshot.parent and snapshot.parent.name == instance for snapshot in snapshots):
        project.require(_SNAPSHOTS, "an instance that has snapshots")
        _doubt_restrictions(project, draft, _UNSEEN_SNAPSHOT)
        _doubt_sums(project, _UNSEEN_SNAPSHOT)
    elif "instance_snapshot" in state.gaps and project.is_below(_SNAPSHOTS):
        project.doubt(_SNAPSHOTS, "lxauth's credential may not see the instance's snapshots")


def _draft_of_change(names: Names, entity: Entity, body: ConfigBody) -> InstanceDraft:
    """Return the draft for a change to an existing instance or profile."""

    def find_type() -> str:
        """Return whether the entity is a container or a virtual machine, or "" if it is no instance."""
        return instance_type(names.state, entity.project, entity.name) if entity.type == "instance" else ""

    return InstanceDraft(body, find_type, entity, inherits=True)


def _judge_parts(project: Project, draft: InstanceDraft) -> None:
    """Judge each config key and device in the draft's body by the project's restrictions."""
    judge_config(project, draft)
    for name, device in draft.body.devices.items():
        judge_device(project, name, device)
    security_fixes.doubt_unguarded(project, draft)


def _judge_shown(names: Names, project: Project, draft: InstanceDraft, pool: str = "") -> None:
    """Judge the config, devices and profiles that the request's body shows, and doubt what it leaves open.

    `pool` is where a move puts the instance.
    """
    _judge_parts(project, draft)
    judge_unset_isolation(project, draft)
    limits.judge_sums(names, project, draft)
    limits.judge_root_disk(names, project, draft, pool)
    profiles = draft.body.profiles
    takes_profiles = bool(profiles) or (profiles is None and not draft.existing)
    # A project's own profiles were judged when they were saved.
    if takes_profiles and names.state.borrows(project.name, "profile") is not False:
        _doubt_restrictions(project, draft, project.explained("lxauth cannot see what the profiles hold"))


def _doubt_source(project: Project, draft: InstanceDraft, origin: str) -> None:
    """Record a doubt for each restriction that an instance of project `origin` could break."""
    _doubt_restrictions(project, draft, project.explained(_UNSEEN_SOURCE), origin)


def _doubt_everything(project: Project, draft: InstanceDraft, reason: str) -> None:
    """Record a doubt for each restriction and limit that config or devices which are not shown could break."""
    _doubt_restrictions(project, draft, reason)
    if not draft.is_profile:
        project.doubt_each(volatile_guards(project, draft), reason)
    _doubt_sums(project, reason)


def _doubt_sums(project: Project, reason: str) -> None:
    """Record a doubt for each limit on CPUs, memory, processes or disk space that the project has."""
    for key in limits.SUMS:
        project.doubt_each(project.limits(key), reason)
    project.doubt_each(limits.disk_limits(project, ""), reason)


def _doubt_restrictions(project: Project, draft: InstanceDraft, reason: str, origin: str = "") -> None:
    """Record a doubt for each restriction that config or devices which are not shown could break.

    If they come from a project `origin`, they are taken to comply with that project's settings.
    """
    for key, restriction in RESTRICTIONS.items():
        if not restriction.in_instances:
            continue
        value = project.restriction(key)
        if value is None or value == "allow" or (not value and restriction.empty_is_all):
            continue
        if origin and is_implied(key, value, project.state.settings(origin) or {}):
            continue
        if key.startswith("restricted.idmap.") and not any(project.is_below(LOW_LEVEL[type]) for type in draft.types):
            continue
        is_for_containers = key.startswith("restricted.containers.") and key != LOW_LEVEL[CONTAINER]
        if not is_for_containers or CONTAINER in draft.types:
            project.doubt(key, reason)


def is_implied(key: str, value: str, origin: Settings) -> bool:
    """Return whether a restriction with this value lets through all that a project with the `origin` settings does."""
    if not is_true(origin.get("restricted")):
        return False
    restriction = RESTRICTIONS[key]
    origin_value = origin.get(key, restriction.default)
    if levels := restriction.levels:
        return origin_value in levels and value in levels[levels.index(origin_value) :]
    allows_low_level = any(origin.get(setting) == "allow" for setting in LOW_LEVEL.values())
    if key.startswith("restricted.idmap.") and allows_low_level:
        return False
    if key == "restricted.devices.disk.paths" and origin.get("restricted.devices.disk") != "allow":
        return True
    if not origin_value and restriction.empty_is_all:
        return False
    return set(entries(origin_value)) <= set(entries(value))


def _may_skip_checks(project: Project, origin: str, instance: str) -> bool:
    """Return whether LXD may skip the checks that refuse this copy, because its source is on another cluster member."""
    server = project.state.server
    if not project.is_refusing or not server.clustered or not project.has(Feature.COPIES_SKIP_CHECKS):
        return False
    if len(project.state.inventory["cluster_member"]) == 1:
        return False
    volume = root_volume(project.state, origin, instance)
    # A volume with no member is on shared storage, from which the copy is passed on and checked.
    return volume is None or volume.location not in ("", server.name)
