"""Reduces the config and devices that LXD has for an instance or profile to the `Config` that lxauth keeps.

Both readers go through this file, so it alone decides which values can reach a state or a snapshot.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping

from lxauth.state.configs import (
    FLAGS,
    FREE_FORM,
    KEPT_KEYS,
    KEPT_PREFIXES,
    LOW_LEVEL_OPTIONS,
    RUNS_PRIVILEGED,
    Config,
    Device,
)
from lxauth.state.host_folders import clean_path, system_folder
from lxauth.state.inventory import grouped
from lxauth.state.server import is_true

Options = Mapping[str, str]
"""The keys and values of a config or of one device, as LXD has them."""
_is_amount = re.compile(r"[-+]?[0-9][-0-9,. ]*(%|B|bytes|[kMGTPE]B|[KMGTPE]iB)?").fullmatch
"""Matches a count, a size, a percentage, or a list of CPUs."""
_is_id_mapping = re.compile(r"(both|uid|gid)( \+?[0-9]+(-\+?[0-9]+)?){2}").fullmatch
_INSTANCE_SIDE = ("instance", "container", "guest")
"""The values of a proxy's `bind` with which it listens in the instance, and connects on the host."""


class ConfigReducer:
    """Reduces the configs of one server."""

    def __init__(self, project_settings: Iterable[Options | None], data_folders: Collection[str] = ()) -> None:
        """`project_settings` are those of all projects, and `data_folders` hold LXD's data.

        Paths on the host are compared with both.
        """
        self._data_folders = data_folders
        path_lists = (settings.get("restricted.devices.disk.paths", "") for settings in project_settings if settings)
        entries = {entry for path_list in path_lists for entry in path_list.split(",") if entry}
        self._entries_by_folder = grouped((clean_path(entry), entry) for entry in entries)

    def reduce(self, settings: Options, devices: Mapping[str, Options]) -> Config:
        """Return what lxauth keeps of these settings and devices. Each device's options include its `type`."""
        return Config(
            {key: _kept_value(key, settings[key]) for key in sorted(settings) if is_kept_key(key)},
            {name: self._device(devices[name]) for name in sorted(devices)},
            runs_privileged=RUNS_PRIVILEGED.items() <= settings.items(),
        )

    def _device(self, options: Options) -> Device:
        """Return what lxauth keeps of one device."""
        type = options.get("type", "")
        if type == "disk":
            return self._disk(options)
        if type == "nic":
            network, parent = options.get("network", ""), options.get("parent", "")
            return Device(type, network=network, parent=parent, low_level_options=_low_level_options(options))
        if type == "proxy":
            return Device(type, system_folder=_folder_of_proxied_socket(options, self._data_folders))
        return Device(type)

    def _disk(self, options: Options) -> Device:
        """Return what lxauth keeps of a disk."""
        pool, path, source = options.get("pool", ""), options.get("path", ""), options.get("source", "")
        low_level_options = _low_level_options(options)
        shift = is_true(options.get("shift"))
        if pool and path == "/":
            size, state_size = kept_amount(options.get("size", "")), kept_amount(options.get("size.state", ""))
            return Device(
                "disk", pool, is_root=True, size=size, state_size=state_size, low_level_options=low_level_options
            )
        if pool and options.get("source.type", "") not in ("", "custom"):
            return Device("disk", pool, instance=_volume_name(source), low_level_options=low_level_options)
        if pool:
            return Device("disk", pool, _volume_name(source), shift=shift, low_level_options=low_level_options)
        if source == "cloud-init:config" and not path:
            return Device("disk", is_cloud_init=True, low_level_options=low_level_options)
        return Device(
            "disk",
            system_folder=system_folder(source, self._data_folders),
            shift=shift,
            covered_by=self._covering_entries(source),
            low_level_options=low_level_options,
        )

    def _covering_entries(self, source: str) -> tuple[str, ...]:
        """Return the entries of projects' `restricted.devices.disk.paths` that are this source or a folder above it."""
        parts = clean_path(source).split("/")
        folders = ("/".join(parts[:length]) for length in range(1, len(parts) + 1))
        return tuple(sorted(entry for folder in folders for entry in self._entries_by_folder.get(folder, ())))


def is_kept_key(key: str) -> bool:
    """Return whether lxauth keeps this key of an instance's or profile's config."""
    return key in KEPT_KEYS or key.startswith(KEPT_PREFIXES)


def kept_amount(value: str) -> str:
    """Return a count or a size as it is, and `FREE_FORM` for any other text. An empty value stays empty."""
    return value if not value or _is_amount(value) else FREE_FORM


def _kept_value(key: str, value: str) -> str:
    """Return a setting's value if it is a flag or a number, and otherwise `FREE_FORM`."""
    if not value:
        return ""
    if key == "raw.idmap":
        lines = list(filter(None, value.split("\n")))
        return "\n".join(lines) if lines and all(map(_is_id_mapping, lines)) else FREE_FORM
    if key.startswith("raw."):
        return FREE_FORM
    if value.lower() in FLAGS:
        return value
    return kept_amount(value) if KEPT_KEYS.get(key) == "number" else FREE_FORM


def _low_level_options(options: Options) -> tuple[str, ...]:
    """Return the names of a device's options that a restricted project counts as low-level."""
    return tuple(option for option in LOW_LEVEL_OPTIONS if option in options)


def _volume_name(source: str) -> str:
    """Return the name of the volume in a disk's source. Some versions allow `custom/NAME` or `NAME/SNAPSHOT`."""
    return source.removeprefix("custom/").partition("/")[0]


def _folder_of_proxied_socket(options: Options, data_folders: Collection[str]) -> str:
    """Return the host's system folder in which a proxy connects the instance to a unix socket, or ""."""
    protocol, _, address = options.get("connect", "").partition(":")
    if protocol != "unix" or options.get("bind") not in _INSTANCE_SIDE:
        return ""
    return system_folder(address, data_folders)
