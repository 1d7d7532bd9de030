"""The instances and profiles that a project holds, as LXD puts them together when it checks the project."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from lxauth.simulation.restrictions.breaches import skips_profiles, type_of_instance
from lxauth.simulation.restrictions.contents import contents
from lxauth.simulation.restrictions.devices import PATHS, DeviceOptions, options_of
from lxauth.simulation.restrictions.limits import DISK, is_sum
from lxauth.simulation.restrictions.project import Project
from lxauth.state.configs import NO_CONFIG, Config, Configs
from lxauth.state.entity import Entity
from lxauth.state.server import is_true
from lxauth.state.state import Settings
from lxauth.words.names import Names

T = TypeVar("T")
_SCRIPT = "the script's earlier commands may change what the project holds"
_HIDDEN_PROFILES = "lxauth's credential may not see all of the project's profiles"
_BORROWED = "lxauth does not know whether this release of LXD counts the profiles that a project borrows"
_RESULTS: WeakKeyDictionary[Configs, dict[object, Any]] = WeakKeyDictionary()
"""What has been worked out from each reading of the configs. A task is asked once for each instance of a project."""


class Layer(NamedTuple):
    """The settings and devices of an instance or profile, in the shape of a request's."""

    settings: Mapping[str, str] = {}
    devices: Mapping[str, DeviceOptions] = {}

    @classmethod
    def of(cls, config: Config) -> Layer:
        """Return a stored config as a layer."""
        return cls(config.settings, {name: options_of(device) for name, device in config.devices.items()})


def stacked(layers: Iterable[Layer]) -> Layer:
    """Return one layer in which each of these overrides the earlier ones."""
    settings: dict[str, str] = {}
    devices: dict[str, DeviceOptions] = {}
    for layer in layers:
        settings.update(layer.settings)
        devices.update(layer.devices)
    return Layer(settings, devices)


class Instance(NamedTuple):
    """An instance as it is, or as a request would leave it."""

    type: str
    """`container` or `virtual-machine`, or "" if that is not known."""
    own: Layer
    profile_refs: tuple[str, ...] = ()
    why_unknown: str = ""
    """Why its profiles are not known. Any of the project's may then apply, or none."""


class Holdings:
    """What one project holds, for one build of LXD."""

    def __init__(self, names: Names, project: Project) -> None:
        self.names = names
        self.project = project
        self.configs = names.state.configs()
        self.instances, self.is_whole = contents(names, "instance", project.name)
        self.why_unread = why_unread(names, project.name, project.settings or {})
        """Why the configs may not be what LXD has. Nothing about them is certain then."""
        self.hides_profiles = hides_profiles(names, project.name)

    @cached_property
    def profiles(self) -> list[Entity]:
        """The profiles that the project's instances can use."""
        state = self.names.state
        return state.inventory["profile"].by_project.get(state.home_of(self.project.name, "profile"), [])

    def has_read(self, entity: Entity) -> bool:
        """Return whether this is one entity that lxauth has read, and does not stand for any of its type."""
        return entity.ref in self.names.state.inventory[entity.type].by_ref

    def config(self, ref: str) -> Config:
        """Return the stored config of an instance or profile."""
        return self.configs.own.get(ref, NO_CONFIG)

    def layer(self, ref: str) -> Layer:
        """Return the stored config of an instance or profile as a layer."""
        return Layer.of(self.config(ref))

    def instance(self, entity: Entity) -> Instance:
        """Return an instance as it is stored. It may be in another project."""
        profile_refs = self.configs.profiles.get(entity.ref, ())
        return Instance(type_of_instance(self.configs, entity), self.layer(entity.ref), profile_refs)

    def as_checked(self, instance: Instance) -> Instance:
        """Return the instance with only those profiles that LXD applies when it checks the project."""
        is_skipped = skips_profiles(self.project)
        if is_skipped is None:
            return instance._replace(why_unknown=_BORROWED)
        return Instance(instance.type, instance.own) if is_skipped else instance

    def expansions(self, instance: Instance, changed_profiles: Mapping[str, Layer]) -> list[Layer]:
        """Return the instance's config with its profiles applied, or each that it may have if those are not known.

        A setting or a device comes whole from one profile, so it is enough to try them one at a time.
        """

        def profile(ref: str) -> Layer:
            """Return a profile's config, as the request would leave it."""
            return changed_profiles[ref] if ref in changed_profiles else self.layer(ref)

        if not instance.why_unknown:
            return [stacked([*map(profile, instance.profile_refs), instance.own])]
        return [instance.own, *(stacked([profile(entity.ref), instance.own]) for entity in self.profiles)]

    def remembered(self, topic: object, work_out: Callable[[], T]) -> T:
        """Return what `work_out` gives, which is called once for each topic while the facts stay the same."""
        project, state = self.project, self.names.state
        settings = frozenset((project.settings or {}).items()), frozenset((state.settings(project.name) or {}).items())
        entities = state.inventory["instance"], state.inventory["profile"]
        key = topic, project.name, project.features, settings, entities, "config" in state.gaps
        results = _RESULTS.setdefault(self.configs, {})
        if key not in results:
            results[key] = work_out()
        result: T = results[key]
        return result


def holdings_of(names: Names, project: Project) -> Holdings | None:
    """Return what the project holds, and tell the project of any reason why that cannot be relied on.

    Return None, and read nothing, if LXD does not check what the project holds, or if the state cannot show it.
    """
    state, settings = names.state, project.settings or {}
    is_checked = is_true(settings.get("restricted")) or any(is_sum(key) and settings[key] for key in settings)
    if not is_checked or not state.has_limits:
        return None
    if state.predates("config"):
        project.why_unread = state.gaps["config"]
        return None
    holdings = Holdings(names, project)
    project.why_unread = holdings.why_unread or (_HIDDEN_PROFILES if holdings.hides_profiles else "")
    return holdings


def why_unread(names: Names, project_name: str, settings: Settings) -> str:
    """Return why the configs of a project's instances and profiles may not be what LXD has, or "" if they are.

    `settings` are those by which they are to be judged.
    """
    state = names.state
    if gap := state.gaps.get("config"):
        return gap
    home = state.home_of(project_name, "profile")
    if _is_changed_by_script(names, project_name, home, settings):
        return _SCRIPT
    if state.borrows(project_name, "profile") is not False and hides_profiles(names, project_name):
        return _HIDDEN_PROFILES  # LXD may leave them out, and lxauth cannot take them out of the instances' configs.
    return ""


def hides_profiles(names: Names, project_name: str) -> bool:
    """Return whether some of the project's profiles may be out of sight.

    What those give an instance is stored as its own. So it is known what each has now, but not what a change leaves.
    """
    state = names.state
    if state.settings(project_name) is None:
        return True
    return not contents(names, "profile", state.home_of(project_name, "profile")).is_whole


def _is_changed_by_script(names: Names, project_name: str, profiles_home: str, settings: Settings) -> bool:
    """Return whether a script's earlier commands may have changed what the project holds, as far as that matters."""
    if names.turnover("instance", project_name).is_touched or names.turnover("profile", profiles_home).is_touched:
        return True
    if names.turnover("storage_volume", project_name).is_touched and any(key.startswith(DISK) for key in settings):
        return True
    project_turnover = names.turnover("project", "")
    if project_turnover.removed or (project_turnover.most_added and names.state.project(project_name) is None):
        return True
    # What is known of a disk's source was compared with the paths that the project had when it was read.
    return PATHS in settings and project_turnover.is_touched
