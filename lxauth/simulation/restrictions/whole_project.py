"""Judges all that a project would hold after a request.

LXD checks every instance, profile and volume of a project whenever one of them changes. So one that breaks a setting
stops the changes to all the others.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping

from lxauth.simulation.restrictions.body import ConfigBody, InstanceDraft
from lxauth.simulation.restrictions.breaches import (
    NOT_ISOLATED,
    config_breaches,
    isolation_breaches,
    own_breaches,
    skips_profiles,
)
from lxauth.simulation.restrictions.config import ISOLATED, PRIVILEGE, judge_setting, requires_isolation
from lxauth.simulation.restrictions.devices import PATHS, judge_stored_device
from lxauth.simulation.restrictions.holdings import Holdings, Instance, Layer
from lxauth.simulation.restrictions.limits import SUMS, is_sum
from lxauth.simulation.restrictions.outcomes import Outcome
from lxauth.simulation.restrictions.project import Breach, Project
from lxauth.simulation.restrictions.sums import (
    NEW_INSTANCE,
    NEW_VOLUME,
    Share,
    Shares,
    Size,
    instance_share,
    judge_total,
    stored_size,
    volume_share,
)
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity
from lxauth.state.server import is_true


def judge_new_instance(holdings: Holdings, outcome: Outcome, origin: str) -> None:
    """Judge the project with one more instance, whose stored settings and devices come from project `origin`."""
    project, instance = holdings.project, outcome.instance
    if origin != project.name:  # Otherwise the source is among what the project holds.
        draft = InstanceDraft(ConfigBody({}), lambda: instance.type)
        for key, value in outcome.kept.settings.items():
            judge_setting(project, draft, key, value)
        for name, device in outcome.kept.devices.items():
            judge_stored_device(project, name, device)
    _doubt_borrowed_disks(holdings, instance)
    _add_breaches(holdings)
    _judge_instances(holdings, {NEW_INSTANCE: instance}, {})


def judge_changed(holdings: Holdings, outcome: Outcome, entity: Entity) -> None:
    """Judge the project with one of its instances or profiles changed."""
    project = holdings.project
    if _is_restricted(project):
        _add_own_breaches(holdings, list(own_breaches(project, entity, outcome.kept)))
    if entity.type == "instance":
        _add_breaches(holdings, entity, [entity.ref])
        _judge_instances(holdings, {entity.ref: outcome.instance}, {})
        return
    users = _users_of(holdings, entity)
    _add_breaches(holdings, entity, [user.ref for user in users])
    instances = {user.ref: holdings.instance(user) for user in users}
    _judge_instances(holdings, instances, {entity.ref: outcome.instance.own})


def judge_others(holdings: Holdings, changed: Entity | None = None) -> None:
    """Judge what the project holds besides the entity that a request changes in ways that are not known."""
    if changed is None:
        affected_refs = []
    elif changed.type == "profile":
        affected_refs = [user.ref for user in _users_of(holdings, changed)]
    else:
        affected_refs = [changed.ref]
    _add_breaches(holdings, changed, affected_refs)
    for key in _sum_keys(holdings.project):
        judge_total(holdings, key, dict.fromkeys(affected_refs, Share()))
    if changed and not holdings.has_read(changed):
        holdings.project.doubt_breaches(f"the request may change that {changed.type.replace('_', ' ')}")
    _doubt_if_unread(holdings)


def judge_volume(holdings: Holdings, pool: str, size: Size, moved: Entity | None = None) -> None:
    """Judge the project with a custom volume of this size in the pool: one more, or the one that is moved there."""
    _add_breaches(holdings)
    ref = moved.ref if moved else NEW_VOLUME
    for key in _sum_keys(holdings.project):
        judge_total(holdings, key, {} if key in SUMS else {ref: volume_share(key, pool, size)})


def judge_resized_volume(holdings: Holdings, volume: Entity, size: Size | None) -> None:
    """Judge the project with one of its custom volumes changed. `size` is None if that stays as it is."""
    _add_breaches(holdings)
    for key in _sum_keys(holdings.project):
        judge_total(holdings, key, {} if key in SUMS else _resized_shares(holdings, key, volume, size))


def _resized_shares(holdings: Holdings, key: str, volume: Entity, size: Size | None) -> Shares:
    """Return the shares of a limit on disk space that change with a volume.

    LXD finds the volume by its name alone, and so counts its size for its namesakes in other pools too.
    """
    state = holdings.names.state
    place = volume.project, volume.volume_type
    namesakes = state.inventory["storage_volume"].named(volume.name)
    changed = [other for other in namesakes if (other.project, other.volume_type) == place and other != volume]
    if size is not None:
        changed.append(volume)
    return {entity.ref: volume_share(key, entity.pool, size or stored_size(state, volume)) for entity in changed}


def judge_settings(holdings: Holdings, lowered_keys: Collection[str]) -> None:
    """Judge what the project holds by settings that it is to get."""
    _add_breaches(holdings)
    for key in _sum_keys(holdings.project):
        judge_total(holdings, key, {}, is_lowered=key in lowered_keys)
    _doubt_if_unread(holdings)


def _judge_instances(holdings: Holdings, instances: Mapping[str, Instance], profiles: Mapping[str, Layer]) -> None:
    """Judge the totals, and the containers' isolation, with these instances and profiles in place of the stored."""
    for key in _sum_keys(holdings.project):
        changes = {ref: instance_share(holdings, key, instance, profiles) for ref, instance in instances.items()}
        judge_total(holdings, key, changes)
    if requires_isolation(holdings.project):
        for ref, instance in instances.items():
            _judge_isolation(holdings, ref, holdings.as_checked(instance), profiles)


def _judge_isolation(holdings: Holdings, ref: str, instance: Instance, profiles: Mapping[str, Layer]) -> None:
    """Judge whether a container gets `security.idmap.isolated` from somewhere. Its value is judged where it is set."""
    project = holdings.project
    has_key = [ISOLATED in expanded.settings for expanded in holdings.expansions(instance, profiles)]
    if instance.type == VM or all(has_key):
        return
    if any(has_key) or instance.type != CONTAINER:
        project.doubt(PRIVILEGE, instance.why_unknown or "lxauth cannot see whether the instance is a container")
        return
    earlier = next((breach for breach in _isolation_breaches(holdings) if breach.entity.ref == ref), None)
    if earlier:
        project.add_breach(earlier)
    else:
        project.require(PRIVILEGE, f"a container with {NOT_ISOLATED}", "unprivileged")


def _add_breaches(holdings: Holdings, changed: Entity | None = None, affected_refs: Collection[str] = ()) -> None:
    """Record the stored breaches of the project's restrictions, apart from those that the request may mend.

    Those are in the instance or profile that it changes, and in the isolation of the instances that it affects.
    """
    project = holdings.project
    if not _is_restricted(project):
        return
    stored = holdings.remembered("configs", lambda: config_breaches(project))
    _add_own_breaches(holdings, [breach for breach in stored if breach.entity != changed])
    for breach in _isolation_breaches(holdings):
        if breach.entity.ref not in affected_refs:
            project.add_breach(breach)


def _add_own_breaches(holdings: Holdings, breaches: list[Breach]) -> None:
    """Record these breaches. A disk whose source is in doubt is left out if LXD let it in under the same paths."""
    project = holdings.project
    today, tried = holdings.names.state.settings(project.name) or {}, project.settings or {}
    has_same_paths = all(today.get(key) == tried.get(key) for key in ("restricted", "restricted.devices.disk", PATHS))
    for breach in breaches:
        if breach.certain or breach.key != PATHS or not has_same_paths:
            project.add_breach(breach)


def _isolation_breaches(holdings: Holdings) -> list[Breach]:
    """Return the breaches of the containers that are not isolated today, where the project requires that."""
    return holdings.remembered("isolation", lambda: isolation_breaches(holdings.project))


def _doubt_borrowed_disks(holdings: Holdings, instance: Instance) -> None:
    """Doubt a disk of a borrowed profile that is outside the allowed paths. LXD refuses it only when it is started."""
    project = holdings.project
    if not skips_profiles(project) or not project.restriction(PATHS):
        return
    for profile in holdings.profiles:
        is_used = bool(instance.why_unknown) or profile.ref in instance.profile_refs
        if is_used and any(
            breach.key == PATHS for breach in own_breaches(project, profile, holdings.config(profile.ref))
        ):
            project.doubt(PATHS, f"a disk of profile {profile.name} may be refused when the instance starts")


def _doubt_if_unread(holdings: Holdings) -> None:
    """Make the breaches uncertain if the configs may not be what LXD has."""
    if holdings.why_unread:
        holdings.project.doubt_breaches(holdings.why_unread)


def _users_of(holdings: Holdings, profile: Entity) -> list[Entity]:
    """Return the project's instances that use a profile, if the project has a setting for which that matters."""
    project = holdings.project
    if not _sum_keys(project) and not requires_isolation(project):
        return []
    return [entity for entity in holdings.instances if profile.ref in holdings.configs.profiles.get(entity.ref, ())]


def _is_restricted(project: Project) -> bool:
    """Return whether the project's restrictions are on."""
    return is_true((project.settings or {}).get("restricted"))


def _sum_keys(project: Project) -> list[str]:
    """Return the keys of the project's limits on totals."""
    return sorted(key for key, value in (project.settings or {}).items() if value and is_sum(key))
