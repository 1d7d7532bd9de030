"""Which settings open the host: those of a project that let an instance reach it, and those of an instance that do."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from msgspec import Struct

from lxauth.simulation.requirements import Setting
from lxauth.state.configs import Configs, Device
from lxauth.state.host_folders import system_folder
from lxauth.state.server import is_true
from lxauth.state.state import Settings, State

_SAFE_LEVELS = {
    "restricted.containers.lowlevel": "block",
    "restricted.containers.privilege": "unprivileged",
    # These five reach the host's disks or memory, or LXD's own socket.
    "restricted.devices.pci": "block",
    "restricted.devices.proxy": "block",
    "restricted.devices.unix-block": "block",
    "restricted.devices.unix-char": "block",
    "restricted.devices.unix-hotplug": "block",
    "restricted.virtual-machines.lowlevel": "block",
}
"""The restrictions whose `allow` opens the host, each with a value that does not."""
_DISK, _DISK_PATHS = "restricted.devices.disk", "restricted.devices.disk.paths"
_range_has_root = re.compile(r"0+(-\d+)?").fullmatch


class Reopening(Struct, frozen=True):
    """A setting of a restricted project that opens the host again, and the setting that closes it."""

    key: str
    value: str
    """The value, or of a list the one entry, that opens it."""
    closing_key: str
    closing_value: str

    def __str__(self) -> str:
        return f"{self.key}={self.value}"


def reopenings(settings: Settings) -> Iterator[Reopening]:
    """Yield each of a project's settings that opens the host even if the project is restricted."""
    for key, safe_level in _SAFE_LEVELS.items():
        if settings.get(key) == "allow":
            yield Reopening(key, "allow", key, safe_level)
    if settings.get(_DISK) == "allow":
        yield from _disk_reopenings(settings.get(_DISK_PATHS, ""))
    for key in ("restricted.idmap.gid", "restricted.idmap.uid"):
        id_ranges = [id_range.strip() for id_range in settings.get(key, "").split(",")]
        for id_range in filter(_range_has_root, id_ranges):
            yield Reopening(key, id_range, key, ",".join(other for other in id_ranges if not _range_has_root(other)))


def _disk_reopenings(allowed_paths: str) -> Iterator[Reopening]:
    """Yield what opens the host in a project that allows disks from it, given the project's list of paths."""
    paths = [path for path in allowed_paths.split(",") if path]
    if not paths:
        yield Reopening(_DISK, "allow", _DISK, "managed")
    safe_paths = ",".join(path for path in paths if not system_folder(path))
    for path in filter(system_folder, paths):
        if safe_paths:
            yield Reopening(_DISK_PATHS, path, _DISK_PATHS, safe_paths)
        else:  # An empty list would allow every path.
            yield Reopening(_DISK_PATHS, path, _DISK, "managed")


def closing_settings(settings: Settings) -> dict[str, str]:
    """Return the settings that a project must get so that its instances cannot reach the host. Empty if it has them."""
    closing = {} if is_true(settings.get("restricted")) else {"restricted": "true"}
    return closing | {reopening.closing_key: reopening.closing_value for reopening in reopenings(settings)}


def opens_host(state: State, lifted: Iterable[Setting]) -> bool:
    """Return whether giving these settings their needed values would open the host to a project in a new way."""
    changed: dict[str, dict[str, str]] = {}
    for setting in lifted:
        changed.setdefault(setting.project, {})[setting.key] = setting.needed_value or ""
    for project, changes in changed.items():
        settings = state.settings(project) or {}
        if set(reopenings({**settings, **changes})) - set(reopenings(settings)):
            return True
    return False


class Exposure(Struct, frozen=True):
    """A setting or device by which whoever is inside an instance reaches the host."""

    text: str
    """What is so of the instance, such as `is privileged`."""
    doubt: str
    """What it depends on that lxauth cannot see. Empty if it is certain."""
    owner_ref: str
    """The instance or profile that has the setting or device."""
    key: str = ""
    device: str = ""


def exposures(configs: Configs, instance_ref: str) -> list[Exposure]:
    """Return each setting and device, its own or a profile's, that opens the host to an instance. Certain ones lead."""
    settings: dict[str, tuple[str, str]] = {}
    devices: dict[str, tuple[str, Device]] = {}
    for owner_ref, config in configs.layers(instance_ref):
        settings.update((key, (owner_ref, value)) for key, value in config.settings.items())
        devices.update((name, (owner_ref, device)) for name, device in config.devices.items())

    is_vm = instance_ref in configs.virtual_machines
    found = []
    for key, (owner_ref, value) in settings.items():
        if key == "security.privileged" and is_true(value) and not is_vm:
            found.append(Exposure("is a privileged container", "", owner_ref, key))
        elif key.startswith("raw.") and value:
            found.append(Exposure(f"has the low-level setting {key}", f"it depends on what {key} says", owner_ref, key))
    for name, (owner_ref, device) in devices.items():
        if not device.system_folder:
            continue
        if device.type == "proxy":
            text = f"is connected to a socket in the host's {device.system_folder}"
            found.append(Exposure(text, "it depends on what listens on that socket", owner_ref, device=name))
        else:
            has_roots_rights = is_vm or device.shift
            doubt = "" if has_roots_rights else "it depends on who may read and write the files there"
            found.append(Exposure(f"mounts the host's {device.system_folder}", doubt, owner_ref, device=name))
    return sorted(found, key=lambda exposure: bool(exposure.doubt))


def may_expose(configs: Configs, owner_ref: str) -> bool:
    """Return whether an instance's or profile's own config has anything that `exposures` may find."""
    config = configs.own[owner_ref]
    has_setting = any(key == "security.privileged" or key.startswith("raw.") for key in config.settings)
    return has_setting or any(device.system_folder for device in config.devices.values())
