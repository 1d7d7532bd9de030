"""Judges the devices of an instance or profile. Those that it has already are taken to comply."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.simulation.restrictions.networks import doubt_subnets
from lxauth.simulation.restrictions.project import Project, Refusal, entries
from lxauth.simulation.restrictions.table import LOW_LEVEL, LOW_LEVEL_OPTIONS, RESTRICTIONS
from lxauth.state.features import Feature
from lxauth.state.host_folders import clean_path, is_within
from lxauth.state.server import is_true

DeviceOptions = Mapping[str, str]
_DISK, _PATHS = "restricted.devices.disk", "restricted.devices.disk.paths"
_NIC, _ACCESS = "restricted.devices.nic", "restricted.networks.access"


def judge_device(project: Project, name: str, device: DeviceOptions) -> None:
    """Record on the project what its restrictions hold against one device that a request adds or changes."""
    type = device.get("type", "")
    for option, (device_type, instance_types) in LOW_LEVEL_OPTIONS.items():
        if (type == device_type and option in device) or (not type and device.get(option)):
            for instance_type in instance_types:
                project.require(LOW_LEVEL[instance_type], option)
    if type in ("nic", ""):
        for option in ("ipv4.routes.external", "ipv6.routes.external"):
            doubt_subnets(project, entries(device.get(option, "")), "lxauth cannot see the network's uplink")
    if type in ("disk", "") and is_true(device.get("shift")) and not device.get("pool") and project.restriction(_PATHS):
        project.doubt(_PATHS, "a host path with shift=true is refused when the instance runs")
    if not type:
        _judge_change(project, name, device)
    elif type == "disk":
        _judge_disk(project, device)
    elif type == "nic":
        _judge_nic(project, device)
    elif "." not in type and f"restricted.devices.{type}" in RESTRICTIONS:
        project.require(f"restricted.devices.{type}", f"{type} devices")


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
    if (path == "/" and disk.get("pool")) or (not path and source == "cloud-init:config"):
        return
    if not disk.get("pool"):
        _judge_host_path(project, source)
        return
    project.require(_DISK, "disks other than the root disk", "managed")
    is_held_to_paths = not project.has(Feature.POOL_DISKS_NEED_NO_PATH) and not project.is_below(_DISK)
    if is_held_to_paths and project.restriction(_PATHS):
        project.refuse(Refusal(_PATHS, "volumes, which this LXD takes for host paths"))


def _judge_host_path(project: Project, source: str) -> None:
    """Judge a disk that has no pool, and so comes from the host, by the project's disk setting and allowed paths."""
    is_blocked, paths = project.is_below(_DISK), project.restriction(_PATHS)
    if paths is None or not (is_blocked or paths):
        return
    allowed = [clean_path(path) for path in paths.split(",") if path]
    # A Ceph source is no path: only an empty list, which allows every path, lets it through.
    wanted = clean_path(source) if source.startswith("/") and "," not in source else None
    is_covered = _is_covered(source, paths)
    if not is_covered and wanted and "/" in allowed:
        project.doubt(_PATHS, "the entry / covers other paths only if LXD is a snap")
    elif not is_covered:
        # The paths come first, since `allow` with none opens the whole host.
        project.refuse(Refusal(_PATHS, _disk_from(source), wanted))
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
        paths = project.restriction(_PATHS)
        if project.is_below(_DISK):
            project.doubt(_DISK, reason)
        elif paths and not _is_covered(source, paths):
            project.doubt(_PATHS, reason)
    elif change.get("path", "/") != "/" and project.is_below(_DISK, "managed"):
        project.doubt(_DISK, reason)


def _disk_from(source: str) -> str:
    """Return the words for a disk with this source, for a refusal's message."""
    return f"a disk from {source}" if source else "a disk with no pool"


def _is_covered(source: str, paths: str) -> bool:
    """Return whether the source is in one of the comma-separated paths."""
    return any(is_within(clean_path(source), clean_path(path)) for path in paths.split(",") if path)
