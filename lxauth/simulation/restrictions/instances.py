"""Judges a request that makes, changes or moves an instance, or changes a profile."""

from __future__ import annotations

from lxauth.simulation.api.request import Request
from lxauth.simulation.registries import BUILT_IN, STREAMS
from lxauth.simulation.restrictions import limits, unread
from lxauth.simulation.restrictions.body import ConfigBody, InstanceDraft
from lxauth.simulation.restrictions.config import judge_config, judge_volatile, volatile_guards
from lxauth.simulation.restrictions.contents import instance_type, root_volume
from lxauth.simulation.restrictions.devices import judge_device
from lxauth.simulation.restrictions.placement import judge_pull
from lxauth.simulation.restrictions.project import Project, entries
from lxauth.simulation.restrictions.table import CONTAINER, LOW_LEVEL, RESTRICTIONS, VM
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.state import Settings
from lxauth.words.names import Names

_SNAPSHOTS = "restricted.snapshots"
_SOURCE = "lxauth cannot see the source's config and devices"
_SNAPSHOT = "lxauth cannot see a snapshot's config and devices"


def judge_creation(names: Names, project: Project, request: Request) -> None:
    state, body = names.state, ConfigBody(request.body)
    source = body.source
    kind, origin = source.text("type"), source.text("project") or project.name
    original, _, snapshot = source.text("source").partition("/")

    def find_type() -> str:
        if kind == "copy":
            return instance_type(state, origin, original)
        if body.text("type") in (CONTAINER, VM):
            return body.text("type")
        # `lxc` takes the type from an image that LXD serves.
        is_stream = source.text("protocol") == STREAMS or source.text("image_registry") in BUILT_IN
        is_by_image = kind == "image" and not is_stream
        return "" if is_by_image or request.unshown or kind == "migration" else CONTAINER

    draft = InstanceDraft(body, find_type, inherits=kind in ("copy", "migration") or bool(request.unshown))
    judge_pull(project, source)
    limits.judge_instance_counts(names, project, draft)
    _judge_shown(names, project, draft)
    unread.doubt_volatile(project, draft)
    has_snapshots = not snapshot and not source.flag("instance_only")
    if kind == "copy":
        if has_snapshots:
            unread.doubt_snapshots(project, Feature.PUSHED_SNAPSHOT_FIXES, "instance", origin, original)
        if snapshot:
            _doubt_restrictions(project, draft, _SNAPSHOT)
        elif origin != project.name:
            _doubt_restrictions(project, draft, _SOURCE, origin)
        is_checked_like_a_move = origin != project.name and project.has(Feature.MOVE_CHECKS)
        if is_checked_like_a_move and has_snapshots:
            _judge_snapshots(project, draft, origin, original)
        if not is_checked_like_a_move and _may_skip_checks(project, origin, original):
            project.doubt_refusals("LXD does not check a copy of an instance that is on another member")
    elif kind == "migration":
        if has_snapshots:
            unread.doubt_unseen_snapshots(project, "an instance of another server")
        _doubt_restrictions(project, draft, _SOURCE)
    else:  # LXD drops the volatile keys of the other two.
        judge_volatile(project, draft)
        if request.unshown:
            _doubt_everything(project, draft, request.unshown)
        if request.unshown and not kind and project.has(Feature.MOVE_CHECKS) and project.is_below(_SNAPSHOTS):
            project.doubt(_SNAPSHOTS, "a backup may hold snapshots")


def judge_update(names: Names, project: Project, request: Request, entity: Entity) -> None:
    body = ConfigBody(request.body)
    draft = _change_to(names, entity, body)
    if body.text("restore"):
        if project.has(Feature.RESTORE_CHECKS):
            _doubt_everything(project, draft, _SNAPSHOT)
        return
    _judge_shown(names, project, draft, body.text("pool"))
    if not draft.is_profile:
        judge_volatile(project, draft)
        unread.doubt_volatile(project, draft)
    if request.unshown:
        _doubt_everything(project, draft, request.unshown)


def judge_arrival(names: Names, project: Project, request: Request, instance: Entity) -> None:
    """A move from another project."""
    state, body = names.state, ConfigBody(request.body)
    draft = InstanceDraft(body, lambda: instance_type(state, instance.project, instance.name), inherits=True)
    limits.judge_instance_counts(names, project, draft)
    _judge_shown(names, project, draft, body.text("pool"))
    unread.doubt_volatile(project, draft)
    _doubt_restrictions(project, draft, _SOURCE, instance.project)
    if not body.flag("instance_only"):
        _judge_snapshots(project, draft, instance.project, instance.name)


def _judge_snapshots(project: Project, draft: InstanceDraft, origin: str, instance: str) -> None:
    """Judge the snapshots that an instance brings from project `origin`. LXD checks each like a new instance."""
    state, settings = project.state, project.settings
    if settings is not None and not any(key.startswith(("restricted", "limits.")) for key in settings):
        return  # The snapshots need not be read.
    snapshots = state.inventory["instance_snapshot"].by_project.get(origin, ())
    if any(snapshot.parent and snapshot.parent.name == instance for snapshot in snapshots):
        project.require(_SNAPSHOTS, "an instance that has snapshots")
        _doubt_restrictions(project, draft, _SNAPSHOT)
        _doubt_sums(project, _SNAPSHOT)
    elif "instance_snapshot" in state.gaps and project.is_below(_SNAPSHOTS):
        project.doubt(_SNAPSHOTS, "lxauth's credential may not see the instance's snapshots")


def _change_to(names: Names, entity: Entity, body: ConfigBody) -> InstanceDraft:
    def find_type() -> str:
        return instance_type(names.state, entity.project, entity.name) if entity.type == "instance" else ""

    return InstanceDraft(body, find_type, entity, inherits=True)


def _judge_shown(names: Names, project: Project, draft: InstanceDraft, pool: str = "") -> None:
    judge_config(project, draft)
    for name, device in draft.body.devices.items():
        judge_device(project, name, device)
    unread.doubt_unguarded(project, draft)
    limits.judge_sums(names, project, draft)
    limits.judge_root_disk(names, project, draft, pool)
    profiles = draft.body.profiles
    takes_profiles = bool(profiles) or (profiles is None and not draft.existing)
    # A project's own profiles were judged when they were saved.
    if takes_profiles and names.state.borrows(project.name, "profile") is not False:
        _doubt_restrictions(project, draft, "lxauth cannot see what the profiles hold")


def _doubt_everything(project: Project, draft: InstanceDraft, reason: str) -> None:
    _doubt_restrictions(project, draft, reason)
    if not draft.is_profile:
        project.doubt_each(volatile_guards(project, draft), reason)
    _doubt_sums(project, reason)


def _doubt_sums(project: Project, reason: str) -> None:
    for key in limits.SUMS:
        project.doubt_each(project.limits(key), reason)
    project.doubt_each(limits.disk_limits(project, ""), reason)


def _doubt_restrictions(project: Project, draft: InstanceDraft, reason: str, origin: str = "") -> None:
    """Config and devices that are not shown. They comply with the settings of project `origin`."""
    for key, restriction in RESTRICTIONS.items():
        value = project.restriction(key) if restriction.in_instances else None
        if value is None or value == "allow" or (not value and restriction.empty_is_all):
            continue
        if origin and is_implied(key, value, project.state.settings(origin) or {}):
            continue
        if key.startswith("restricted.idmap.") and not any(project.is_below(LOW_LEVEL[one]) for one in draft.types):
            continue
        is_for_containers = key.startswith("restricted.containers.") and key != LOW_LEVEL[CONTAINER]
        if not is_for_containers or CONTAINER in draft.types:
            project.doubt(key, reason)


def is_implied(key: str, value: str, origin: Settings) -> bool:
    """Whether what `origin` lets through is let through by this value too."""
    if not is_true(origin.get("restricted")):
        return False
    restriction = RESTRICTIONS[key]
    other = origin.get(key, restriction.default)
    if restriction.levels:
        return other in restriction.levels and value in restriction.levels[restriction.levels.index(other) :]
    if key.startswith("restricted.idmap.") and any(origin.get(one) == "allow" for one in LOW_LEVEL.values()):
        return False
    if key == "restricted.devices.disk.paths" and origin.get("restricted.devices.disk") != "allow":
        return True
    return set(entries(other)) <= set(entries(value)) and bool(other or not restriction.empty_is_all)


def _may_skip_checks(project: Project, origin: str, instance: str) -> bool:
    server = project.state.server
    if not project.is_refusing or not server.clustered or not project.has(Feature.COPIES_SKIP_CHECKS):
        return False
    if len(project.state.inventory["cluster_member"]) == 1:
        return False
    volume = root_volume(project.state, origin, instance)
    # A volume with no member is on shared storage, from which the copy is passed on and checked.
    return volume is None or volume.location not in ("", server.name)
