"""Judges the devices of an instance or profile: those in a request, and those that LXD has stored."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.simulation.restrictions.networks import doubt_subnets
from lxauth.simulation.restrictions.project import Project, Refusal, entries
from lxauth.simulation.restrictions.table import LOW_LEVEL, LOW_LEVEL_OPTIONS, RESTRICTIONS
from lxauth.state.configs import FREE_FORM, Device
from lxauth.state.features import Feature
from lxauth.state.host_folders import clean_path, is_within
from lxauth.state.server import is_true

DeviceOptions = Mapping[str, str]
_DISK, PATHS = "restricted.devices.disk", "restricted.devices.disk.paths"
_NIC, _ACCESS = "restricted.devices.nic", "restricted.networks.access"
_CLOUD_INIT = "cloud-init:config"


def judge_device(project: Project, name: str, device: DeviceOptions) -> None:
    """Record on the project what its restrictions hold against one device that a request adds or changes."""
    type = device.get("type", "")
    _judge_low_level_options(project, device)
    if type in ("nic", ""):
        for option in ("ipv4.routes.external", "ipv6.routes.external"):
            doubt_subnets(project, entries(device.get(option, "")), "lxauth cannot see the network's uplink")
    if type in ("disk", "") and is_true(device.get("shift")) and not device.get("pool") and project.restriction(PATHS):
        project.doubt(PATHS, "a host path with shift=true is refused when the instance runs")
    if not type:
        _judge_change(project, name, device)
    elif type == "disk":
        _judge_disk(project, device)
    elif type == "nic":
        _judge_nic(project, device)
    elif "." not in type and f"restricted.devices.{type}" in RESTRICTIONS:
        project.require(f"restricted.devices.{type}", f"{type} devices")


def options_of(device: Device) -> dict[str, str]:
    """Return the options of a stored device that a project judges. A disk from the host has no source among them."""
    options = {
        "type": device.type,
        "pool": device.pool,
        "path": "/" if device.is_root else "",
        "source": _CLOUD_INIT if device.is_cloud_init else device.volume or device.instance,
        "size": device.size,
        "size.state": device.state_size,
        "network": device.network,
        "parent": device.parent,
        **dict.fromkeys(device.low_level_options, FREE_FORM),
    }
    return {option: value for option, value in options.items() if value}


def judge_stored_device(project: Project, name: str, device: Device) -> None:
    """Record on the project what its restrictions hold against a device that an instance or profile has already."""
    if not device.is_from_host:
        judge_device(project, name, options_of(device))
        return
    _judge_low_level_options(project, options_of(device))
    what, paths = f"disk {name} from the host", project.restriction(PATHS)
    if project.is_below(_DISK):
        # No value is proposed, since `allow` without this disk's path would open the whole host.
        project.refuse(Refusal(_DISK, what))
        return
    allowed = [clean_path(path) for path in (paths or "").split(",") if path]
    covering = [clean_path(entry) for entry in device.covered_by]
    if not allowed or any(is_within(folder, path) for folder in covering for path in allowed):
        return
    if any(_may_cover(project, path, device) for path in allowed):
        project.doubt(PATHS, f"lxauth does not keep the source of disk {name}")
    else:
        project.refuse(Refusal(PATHS, what))


def _may_cover(project: Project, path: str, disk: Device) -> bool:
    """Return whether an allowed path may hold the source of a stored disk, though it is none of those known to."""
    if path == "/":  # It covers other paths only if LXD is a snap.
        return True
    listed = (project.state.settings(project.name) or {}).get(PATHS, "")
    if path in map(clean_path, filter(None, listed.split(","))):  # The reader has compared it with the source.
        return False
    known_folders = [clean_path(folder) for folder in (*disk.covered_by, disk.system_folder) if folder.startswith("/")]
    return all(is_within(path, folder) or is_within(folder, path) for folder in known_folders)


def _judge_low_level_options(project: Project, device: DeviceOptions) -> None:
    """Judge those of a device's options that need low-level keys to be allowed."""
    type = device.get("type", "")
    for option, (device_type, instance_types) in LOW_LEVEL_OPTIONS.items():
        if (type == device_type and option in device) or (not type and device.get(option)):
            for instance_type in instance_types:
                project.require(LOW_LEVEL[instance_type], option)


def _judge_nic(project: Project, nic: DeviceOptions) -> None:
    """Judge a network device: whether it may go without a managed network, and whether its network is allowed."""
    if nic.get("network"):
        project.require(_NIC, "network devices", "managed")
    else:
        project.require(_NIC, "a network device without a managed network")
    if network := nic.get("network") or nic.get("parent"):
        project.require_entry(_ACCESS, f"network {network}", network)


def _judge_disk(project: Project, disk: DeviceOptions) -> None:
    """Judge a disk device. The root disk and the cloud-init disk are always allowed."""
    path, source = disk.get("path", ""), disk.get("source", "")
    if (path == "/" and disk.get("pool")) or (not path and source == _CLOUD_INIT):
        return
    if not disk.get("pool"):
        _judge_host_path(project, source)
        return
    project.require(_DISK, "disks other than the root disk", "managed")
    is_held_to_paths = not project.has(Feature.POOL_DISKS_NEED_NO_PATH) and not project.is_below(_DISK)
    if is_held_to_paths and project.restriction(PATHS):
        project.refuse(Refusal(PATHS, "volumes, which this LXD takes for host paths"))


def _judge_host_path(project: Project, source: str) -> None:
    """Judge a disk that has no pool, and so comes from the host, by the project's disk setting and allowed paths."""
    is_blocked, paths = project.is_below(_DISK), project.restriction(PATHS)
    if paths is None or not (is_blocked or paths):
        return
    allowed = [clean_path(path) for path in paths.split(",") if path]
    # A Ceph source is no path: only an empty list, which allows every path, lets it through.
    wanted = clean_path(source) if source.startswith("/") and "," not in source else None
    is_covered = _is_covered(source, paths)
    if not is_covered and wanted and "/" in allowed:
        project.doubt(PATHS, "the entry / covers other paths only if LXD is a snap")
    elif not is_covered:
        # The paths come first, since `allow` with none opens the whole host.
        project.refuse(Refusal(PATHS, _disk_from(source), wanted))
    if is_blocked:
        needed = "allow" if is_covered or wanted else None
        project.refuse(Refusal(_DISK, "disks from the host", needed))


def _judge_change(project: Project, name: str, change: DeviceOptions) -> None:
    """Judge a change to some options of an existing device, whose type and other options the request does not show."""
    reason = f"lxauth cannot see the rest of device {name}"
    if network := change.get("network"):  # Only a NIC has one.
        project.require_entry(_ACCESS, f"network {network}", network)
    elif network is not None:
        _judge_nic(project, change)
    elif (parent := change.get("parent")) and not project.is_below(_NIC):
        access = entries(project.restriction(_ACCESS) or "")
        if access and parent not in access:
            project.doubt(_ACCESS, reason)
    if change.get("pool"):
        return
    source = change.get("source", "")
    if "pool" in change or source.startswith(("/", "ceph:", "cephfs:")):
        paths = project.restriction(PATHS)
        if project.is_below(_DISK):
            project.doubt(_DISK, reason)
        elif paths and not _is_covered(source, paths):
            project.doubt(PATHS, reason)
    elif change.get("path", "/") != "/" and project.is_below(_DISK, "managed"):
        project.doubt(_DISK, reason)


def _disk_from(source: str) -> str:
    """Return the words for a disk with this source, for a refusal's message."""
    return f"a disk from {source}" if source else "a disk with no pool"


def _is_covered(source: str, paths: str) -> bool:
    """Return whether the source is in one of the comma-separated paths."""
    return any(is_within(clean_path(source), clean_path(path)) for path in paths.split(",") if path)
