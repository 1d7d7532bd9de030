"""Builds the configs of instances and profiles, and the sizes of volumes, from the database's rows."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

from lxauth.lxd.database.rows import Tables, profile_links
from lxauth.state.config_reducer import ConfigReducer, kept_amount
from lxauth.state.configs import RUNS_PRIVILEGED, Config, Configs, DiskSizes
from lxauth.state.state import State

_DEVICE_TYPE_BY_CODE = dict(
    enumerate(
        (
            *("none", "nic", "disk", "unix-char", "unix-block", "usb"),
            *("gpu", "infiniband", "proxy", "unix-hotplug", "tpm", "pci"),
        )
    )
)


def build_configs(tables: Tables, state: State) -> Configs:
    """Build the configs of the state's instances and profiles.

    Here and below, a row whose owner is missing was made after the owners were read, and is left out.
    """
    reducer = ConfigReducer(state.project_settings.values(), state.data_folders())
    own = _own_configs("profile", tables, reducer) | _own_configs("instance", tables, reducer)
    vm_ids = {id for (id,) in tables["virtual_machines"]}
    if vm_ids:
        vm_ids &= _ids_of("instance", tables)
    return Configs(own, frozenset(f"instance:{id}" for id in vm_ids), partial(_profiles_by_instance, tables))


def build_disk_sizes(tables: Tables, state: State) -> DiskSizes:
    """Build the sizes of the state's custom volumes, and the drivers of its pools."""
    sizes = {f"storage_volume:{id}": kept_amount(size) for id, size in tables["volume_sizes"]}
    custom_refs = (volume.ref for volume in state.inventory["storage_volume"] if volume.volume_type == "custom")
    return DiskSizes({ref: sizes.get(ref, "") for ref in custom_refs}, dict(tables["pool_drivers"]))


def _ids_of(type: str, tables: Tables) -> set[int]:
    """Return the IDs of the entities of a type."""
    return {row[0] for row in tables[type]}


def _own_configs(type: str, tables: Tables, reducer: ConfigReducer) -> dict[str, Config]:
    """Return the config of each instance, or of each profile, that has anything to keep, by its ref."""
    settings: dict[int, dict[str, str]] = defaultdict(dict)
    for id, key, value in tables[f"{type}_config"]:
        settings[id][key] = value
    if type == "instance":
        for (id,) in tables["running_privileged"]:
            settings[id] |= RUNS_PRIVILEGED
    devices: dict[int, dict[str, dict[str, str]]] = defaultdict(dict)
    for id, name, code, options in tables[f"{type}_devices"]:
        devices[id][name] = {**options, "type": _DEVICE_TYPE_BY_CODE.get(code, f"type {code}")}
    owner_ids = settings.keys() | devices.keys()
    if owner_ids:
        owner_ids &= _ids_of(type, tables)
    return {f"{type}:{id}": reducer.reduce(settings[id], devices[id]) for id in sorted(owner_ids)}


def _profiles_by_instance(tables: Tables) -> dict[str, tuple[str, ...]]:
    """Return the refs of each instance's profiles, in the order in which they apply, by the instance's ref."""
    instance_ids = _ids_of("instance", tables)
    profile_refs = {id: f"profile:{id}" for id in _ids_of("profile", tables)}
    profiles: dict[str, tuple[str, ...]] = {}
    for instance_id, _, profile_id in sorted(profile_links(tables)):
        if instance_id in instance_ids and profile_id in profile_refs:
            instance_ref = f"instance:{instance_id}"
            profiles[instance_ref] = (*profiles.get(instance_ref, ()), profile_refs[profile_id])
    return profiles
