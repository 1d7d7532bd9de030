"""Finds the instances and profiles whose stored settings or devices break a project's restrictions."""

from __future__ import annotations

from collections.abc import Iterator

from lxauth.simulation.restrictions.body import ConfigBody, InstanceDraft
from lxauth.simulation.restrictions.config import ISOLATED, PRIVILEGE, judge_setting, requires_isolation
from lxauth.simulation.restrictions.devices import judge_stored_device
from lxauth.simulation.restrictions.project import Breach, Project
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.configs import FLAGS, NO_CONFIG, Config, Configs
from lxauth.state.entity import Entity
from lxauth.state.features import Feature
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State

NOT_ISOLATED = f"no {ISOLATED}=true"
"""What a container has that gets this key from nowhere."""


def breaches(state: State, project_name: str, settings: Settings) -> list[Breach]:
    """Return what the project's instances and profiles have that the `restricted.*` keys among these settings forbid.

    What an instance gets from a profile is reported once, for the profile. What is out of sight is left out, and a
    snapshot from before lxauth read configs gives nothing. A breach that only the snap of LXD finds is not certain.
    """
    if not is_true(settings.get("restricted")) or state.predates("config"):
        return []
    server = state.server
    found = _all_breaches(Project(state, project_name, server.possible_features, settings))
    if not found or server.possible_features == server.features:
        return found
    in_every_build = set(_all_breaches(Project(state, project_name, server.features, settings)))
    return [breach if breach in in_every_build else breach._replace(certain=False) for breach in found]


def _all_breaches(project: Project) -> list[Breach]:
    """Return the breaches of a restricted project's settings, as its build of LXD finds them."""
    return config_breaches(project) + isolation_breaches(project)


def config_breaches(project: Project) -> list[Breach]:
    """Return the breaches in the settings and devices that the project's instances and profiles have themselves."""
    state = project.state
    own = state.configs().own
    found: list[Breach] = []
    for instance in state.inventory["instance"].by_project.get(project.name, ()):
        if instance.ref in own:
            found += own_breaches(project, instance, own[instance.ref])
    return [*found, *_profile_breaches(project)]


def own_breaches(project: Project, entity: Entity, config: Config) -> Iterator[Breach]:
    """Yield the breaches in these settings and devices of an instance or profile."""
    configs = project.state.configs()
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
    if not project.state.borrows(project.name, "profile") or not project.has(Feature.BORROWED_PROFILES_SKIPPED):
        return False
    return None if project.has(Feature.UNREAD_RELEASE) else True


def _blank_copy(project: Project) -> Project:
    """Return a project with the same settings, on which nothing is recorded yet."""
    return Project(project.state, project.name, project.features, project.settings)


def _profile_breaches(project: Project) -> Iterator[Breach]:
    """Yield the breaches in the profiles that LXD checks for the project, whether or not an instance uses them."""
    is_skipped = skips_profiles(project)
    if is_skipped:
        return
    home = project.state.home_of(project.name, "profile")
    own = project.state.configs().own
    for profile in project.state.inventory["profile"].by_project.get(home, ()):
        for breach in own_breaches(project, profile, own.get(profile.ref, NO_CONFIG)):
            yield breach._replace(certain=False) if is_skipped is None else breach


def isolation_breaches(project: Project) -> list[Breach]:
    """Return a breach for each container that gets `security.idmap.isolated` from nowhere, if the project needs it."""
    if not requires_isolation(project):
        return []
    state = project.state
    configs = state.configs()
    is_skipped, is_all_read = skips_profiles(project), "config" not in state.gaps
    found = []
    for instance in state.inventory["instance"].by_project.get(project.name, ()):
        if instance.ref in configs.virtual_machines:
            continue
        owner_refs = [ref for ref, config in configs.layers(instance.ref) if ISOLATED in config.settings]
        if not owner_refs or (is_skipped and instance.ref not in owner_refs):
            found.append(Breach(instance, NOT_ISOLATED, PRIVILEGE, is_all_read))
        elif is_skipped is None and instance.ref not in owner_refs:
            found.append(Breach(instance, NOT_ISOLATED, PRIVILEGE, certain=False))
    return found
