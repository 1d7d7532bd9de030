"""Finds the instances and profiles whose stored settings or devices break a project's restrictions."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.simulation.restrictions.body import ConfigBody, InstanceDraft
from lxauth.simulation.restrictions.config import ISOLATED, PRIVILEGE, judge_setting, requires_isolation
from lxauth.simulation.restrictions.devices import judge_stored_device
from lxauth.simulation.restrictions.project import Breach, Project
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.configs import FLAGS, Config, Configs
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State
from lxauth.text.notes import NO_NOTE, NoteKind

NOT_ISOLATED = f"no {ISOLATED}=true"
"""What a container has that gets this key from nowhere."""


def breaches(state: State, project_name: str, settings: Settings) -> list[Breach]:
    """Return what the project's instances and profiles have that the `restricted.*` keys among these settings forbid.

    What an instance gets from a profile is reported once, for the profile. What is out of sight is left out, and a
    snapshot from before lxauth read configs gives nothing. A breach that only the snap of LXD finds is not certain.
    """
    if not is_true(settings.get("restricted")) or not has_configs(state):
        return []
    server = state.server
    in_snap = Project(state, project_name, server.possible_features, settings)
    found = stored_breaches(in_snap)
    if not found or server.possible_features == server.features:
        return found
    in_every_build = set(stored_breaches(Project(state, project_name, server.features, settings)))
    return [breach if breach in in_every_build else breach._replace(certain=False) for breach in found]


def has_configs(state: State) -> bool:
    """Return whether the state has configs or can read them, which an old snapshot cannot. This reads nothing."""
    return state.gaps.get("config", NO_NOTE).kind is not NoteKind.OLD_SNAPSHOT


def stored_breaches(project: Project) -> list[Breach]:
    """Return the breaches of a restricted project's settings, as its build of LXD finds them."""
    state = project.state
    configs = state.configs()
    instances = state.inventory["instance"].by_project.get(project.name, [])
    found: list[Breach] = []
    for instance in instances:
        if instance.ref in configs.own:
            found += own_breaches(project, instance)
    found += _profile_breaches(project)
    if requires_isolation(project):
        found += _unisolated(project, instances)
    return found


def own_breaches(project: Project, entity: Entity) -> Iterator[Breach]:
    """Yield the breaches in the settings and devices that an instance or profile has itself."""
    configs = project.state.configs()
    config = configs.own.get(entity.ref, Config())
    type = type_of_instance(configs, entity) if entity.type == "instance" else ""
    draft = InstanceDraft(ConfigBody({}), lambda: type, entity)
    for key, value in config.settings.items():
        trial = _blank_copy(project)
        judge_setting(trial, draft, key, value)
        what = f"{key}={value}" if value.lower() in FLAGS else key
        yield from (Breach(entity, what, setting, certain) for setting, certain in trial.findings().items())
    for name, device in config.devices.items():
        trial = _blank_copy(project)
        judge_stored_device(trial, name, device)
        what = f"{device.type} device {name}"
        yield from (Breach(entity, what, setting, certain) for setting, certain in trial.findings().items())


def type_of_instance(configs: Configs, instance: Entity) -> str:
    """Return `container` or `virtual-machine`."""
    return VM if instance.ref in configs.virtual_machines else CONTAINER


def skips_profiles(project: Project) -> bool | None:
    """Return whether LXD checks the project's instances as if they had no profiles. None if that is not known.

    Some versions do so where the project borrows its profiles.
    """
    if not _borrows_profiles(project) or not project.has(Feature.BORROWED_PROFILES_SKIPPED):
        return False
    return None if project.has(Feature.UNREAD_RELEASE) else True


def _borrows_profiles(project: Project) -> bool:
    """Return whether the project uses the profiles of `default`."""
    return bool(project.state.borrows(project.name, "profile"))


def _blank_copy(project: Project) -> Project:
    """Return a project with the same settings, on which nothing is recorded yet."""
    return Project(project.state, project.name, project.features, project.settings)


def _profile_breaches(project: Project) -> Iterator[Breach]:
    """Yield the breaches in the profiles that LXD checks for the project, whether or not an instance uses them."""
    is_skipped = skips_profiles(project)
    if is_skipped:
        return
    home = project.state.home_of(project.name, "profile")
    for profile in project.state.inventory["profile"].by_project.get(home, ()):
        for breach in own_breaches(project, profile):
            yield breach._replace(certain=False) if is_skipped is None else breach


def _unisolated(project: Project, instances: list[Entity]) -> Iterator[Breach]:
    """Yield a breach for each container that gets `security.idmap.isolated` neither from itself nor from a profile."""
    state = project.state
    configs = state.configs()
    is_skipped = skips_profiles(project)
    for instance in instances:
        if instance.ref in configs.virtual_machines:
            continue
        owner_refs = [ref for ref, config in configs.layers(instance.ref) if ISOLATED in config.settings]
        if not owner_refs:
            yield Breach(instance, NOT_ISOLATED, PRIVILEGE, certain="config" not in state.gaps)
        elif instance.ref not in owner_refs and is_skipped is not False:
            yield Breach(instance, NOT_ISOLATED, PRIVILEGE, certain=bool(is_skipped) and "config" not in state.gaps)
