"""Which settings open the host: those of a project that let an instance reach it, and those of an instance that do."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from msgspec import Struct

from lxauth.simulation.requirements import Setting
from lxauth.state.configs import Config, Configs, Device
from lxauth.state.host_folders import LXD_DATA, system_folder
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State
from lxauth.text.notes import NO_NOTE, Note

_CONTAINER, _VM = "container", "virtual-machine"
_SWITCHES = {
    "restricted.containers.lowlevel": ("block", _CONTAINER),
    "restricted.containers.privilege": ("unprivileged", _CONTAINER),
    # These five reach the host's disks or memory, or LXD's own socket.
    "restricted.devices.pci": ("block", _VM),
    "restricted.devices.proxy": ("block", _CONTAINER),
    "restricted.devices.unix-block": ("block", _CONTAINER),
    "restricted.devices.unix-char": ("block", _CONTAINER),
    "restricted.devices.unix-hotplug": ("block", _CONTAINER),
    "restricted.virtual-machines.lowlevel": ("block", _VM),
}
"""The restrictions whose `allow` opens the host: each with a value that does not, and its type of instance."""
_DISK, _DISK_PATHS = "restricted.devices.disk", "restricted.devices.disk.paths"
_FILE_MODES = "it depends on who may read and write the files there"
_range_has_root = re.compile(r"0+(-\d+)?").fullmatch


class Reopening(Struct, frozen=True):
    """A setting of a restricted project that opens the host again, and the setting that closes it."""

    key: str
    value: str
    """The value, or of a list the one entry, that opens it."""
    closing_key: str
    closing_value: str
    instance_type: str = ""
    """The type of instance to which it opens the host. Empty for both."""
    doubt: str = ""
    """What it depends on that lxauth cannot see. Empty if it is certain."""

    def applies_to(self, is_vm: bool) -> bool:
        """Return whether it opens the host to a virtual machine, or else to a container."""
        return self.instance_type in ("", _VM if is_vm else _CONTAINER)

    def __str__(self) -> str:
        return f"{self.key}={self.value}"


def reopenings(state: State, settings: Settings) -> Iterator[Reopening]:
    """Yield each of a project's settings that opens the host even if the project is restricted."""
    for key, (safe_level, instance_type) in _SWITCHES.items():
        if settings.get(key) == "allow":
            yield Reopening(key, "allow", key, safe_level, instance_type)
    if settings.get(_DISK) == "allow":
        yield from _disk_reopenings(state, _allowed_paths(settings))
    for key in ("restricted.idmap.gid", "restricted.idmap.uid"):
        id_ranges = [id_range.strip() for id_range in settings.get(key, "").split(",")]
        for id_range in filter(_range_has_root, id_ranges):
            yield Reopening(key, id_range, key, ",".join(other for other in id_ranges if not _range_has_root(other)))


def _allowed_paths(settings: Settings) -> list[str]:
    """Return the entries of a project's list of the host's paths that its disks may have."""
    return [path for path in settings.get(_DISK_PATHS, "").split(",") if path]


def _disk_reopenings(state: State, paths: list[str]) -> Iterator[Reopening]:
    """Yield what opens the host in a project that allows disks from these paths on it."""
    if not paths:
        yield Reopening(_DISK, "allow", _DISK, "managed")
    # Over HTTPS the data folders take a request, which a well-known folder does not need.
    opening = [path for path in paths if system_folder(path) or system_folder(path, state.data_folders())]
    safe_paths = ",".join(path for path in paths if path not in opening)
    for path in opening:
        # With a list, LXD forbids `shift`, so a container gets only what the files allow to everybody.
        if safe_paths:
            yield Reopening(_DISK_PATHS, path, _DISK_PATHS, safe_paths, doubt=_FILE_MODES)
        else:  # An empty list would allow every path.
            yield Reopening(_DISK_PATHS, path, _DISK, "managed", doubt=_FILE_MODES)


def closing_settings(state: State, settings: Settings) -> dict[str, str]:
    """Return the settings that a project must get so that its instances cannot reach the host. Empty if it has them."""
    closing = {} if is_true(settings.get("restricted")) else {"restricted": "true"}
    return closing | {reopening.closing_key: reopening.closing_value for reopening in reopenings(state, settings)}


def opens_host(state: State, lifted: Iterable[Setting]) -> bool:
    """Return whether giving these settings their needed values would open the host to a project in a new way."""
    changed: dict[str, dict[str, str]] = {}
    for setting in lifted:
        changed.setdefault(setting.project, {})[setting.key] = setting.needed_value or ""
    for project, changes in changed.items():
        settings = state.settings(project) or {}
        if set(reopenings(state, {**settings, **changes})) - set(reopenings(state, settings)):
            return True
    return False


def unknown_folders_gap(state: State) -> Note:
    """Return a gap if a folder of the host is or may be mounted, and lxauth cannot tell if it holds LXD's data."""
    devices = (device for config in state.configs().own.values() for device in config.devices.values())
    is_mounted = any(device.is_from_host and not device.system_folder for device in devices)
    is_allowed = any(map(_allows_other_folder, filter(None, state.project_settings.values())))
    return _data_folders_gap(state) if is_mounted or is_allowed else NO_NOTE


def lifting_gap(state: State, lifted: Iterable[Setting]) -> Note:
    """Return a gap if these settings allow a folder of the host, and lxauth cannot tell if it holds LXD's data."""
    return _data_folders_gap(state) if any(setting.key == _DISK_PATHS for setting in lifted) else NO_NOTE


def _allows_other_folder(settings: Settings) -> bool:
    """Return whether a project's list allows disks from a folder of the host that is not a well-known one."""
    return settings.get(_DISK) == "allow" and not all(map(system_folder, _allowed_paths(settings)))


def _data_folders_gap(state: State) -> Note:
    """Return why lxauth may not know every folder that holds LXD's data, or an empty note."""
    state.data_folders()  # The gap shows only once they are read.
    gap = state.gaps.get("data_folder")
    return gap.prefixed("a shared folder of the host may hold a storage pool") if gap else NO_NOTE


class Exposure(Struct, frozen=True):
    """A setting or device by which whoever is inside an instance reaches the host."""

    text: str
    """What is so of the instance, such as `is privileged`."""
    doubt: str
    """What it depends on that lxauth cannot see. Empty if it is certain."""


@lru_cache(maxsize=4)  # A preview asks of many states, which share their configs.
def exposed_instances(configs: Configs) -> dict[str, list[Exposure]]:
    """Return the exposures of each instance that has any, by its ref."""
    suspects = configs.instances_of(ref for ref, config in configs.own.items() if _may_expose(config))
    return {ref: found for ref in suspects if (found := _exposures(configs, ref))}


def _exposures(configs: Configs, instance_ref: str) -> list[Exposure]:
    """Return each way, its own or a profile's, in which an instance opens the host. The certain ones come first."""
    config, is_vm = configs.expanded(instance_ref), instance_ref in configs.virtual_machines
    found = [
        *(_setting_exposure(key, value, is_vm) for key, value in config.settings.items()),
        *(_device_exposure(device, is_vm) for device in config.devices.values()),
    ]
    if config.runs_privileged and not is_true(config.settings.get("security.privileged")):
        found.append(Exposure("is still running as a privileged container", ""))
    return sorted(filter(None, found), key=lambda exposure: bool(exposure.doubt))


def _setting_exposure(key: str, value: str, is_vm: bool = False) -> Exposure | None:
    """Return how a setting opens the host to an instance, or None if it does not."""
    if key == "security.privileged" and is_true(value) and not is_vm:
        return Exposure("is a privileged container", "")
    if key.startswith("raw.") and value:
        return Exposure(f"has the low-level setting {key}", f"it depends on what {key} says")
    return None


def _device_exposure(device: Device, is_vm: bool = False) -> Exposure | None:
    """Return how a device opens the host to an instance, or None if it does not."""
    if not device.system_folder:
        return None
    if device.type == "proxy":
        text = f"is connected to a socket in the host's {device.system_folder}"
        return Exposure(text, "it depends on what listens on that socket")
    has_roots_rights = (is_vm or device.shift) and device.system_folder != LXD_DATA
    doubt = "" if has_roots_rights else _FILE_MODES
    return Exposure(f"mounts the host's {device.system_folder}", doubt)


def _may_expose(config: Config) -> bool:
    """Return whether an instance's or profile's own config has a setting or device that opens the host."""
    settings = (_setting_exposure(key, value) for key, value in config.settings.items())
    return config.runs_privileged or any(settings) or any(map(_device_exposure, config.devices.values()))


def exposing_parts(configs: Configs, instance_ref: str) -> Iterator[tuple[str, str, str]]:
    """Yield what to take away so that an instance does not open the host: an owner's ref, and a key or else a device.

    A profile's setting is among them even where the instance has its own, which hides it only until that goes.
    """
    is_vm, expanded = instance_ref in configs.virtual_machines, configs.expanded(instance_ref)
    for owner_ref, config in configs.layers(instance_ref):
        for key, value in config.settings.items():
            if _setting_exposure(key, value, is_vm) and _setting_exposure(key, expanded.settings[key], is_vm):
                yield owner_ref, key, ""
        for name, device in config.devices.items():
            if _device_exposure(device) and _device_exposure(expanded.devices[name]):
                yield owner_ref, "", name
