"""Judges the counts in `limits.*`, and the sums as far as a request alone decides them. `sums` adds those up."""

from __future__ import annotations

import re
from collections.abc import Mapping

from lxauth.simulation.restrictions.body import InstanceDraft
from lxauth.simulation.restrictions.contents import contents, count_of_type
from lxauth.simulation.restrictions.project import Project, Refusal
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.words.names import Names
from lxauth.words.placeholders import has_unknown

COUNTS = {"limits.instances": "", "limits.containers": CONTAINER, "limits.virtual-machines": VM}
"""The type of instance that each limit counts. Empty for both."""
SUMS = ("limits.cpu", "limits.memory", "limits.processes")
"""The limits that cap the sum of the instances' config key of the same name. Every instance must have that key."""
DISK, POOL_DISK = "limits.disk", "limits.disk.pool."
_UNITS = {"": 1, "B": 1, " bytes": 1}
_UNITS |= {unit: 1000**power for power, unit in enumerate(("kB", "MB", "GB", "TB", "PB", "EB"), 1)}
_UNITS |= {unit: 1024**power for power, unit in enumerate(("KiB", "MiB", "GiB", "TiB", "PiB", "EiB"), 1)}
_UNKNOWN_TOTAL = "lxauth cannot see what the project's instances and volumes add up to"


def is_sum(key: str) -> bool:
    """Return whether a project's setting limits a total of CPUs, memory, processes or disk space."""
    return key in SUMS or key == DISK or key.startswith(POOL_DISK)


def judge_instance_counts(names: Names, project: Project, draft: InstanceDraft) -> None:
    """Record a refusal, or a doubt, if one more instance would exceed a limit on their number."""
    for key, type in COUNTS.items():
        limit = amount_of(project.limits(key).get(key, ""))
        if limit is None or (type and type not in draft.types):
            continue
        instances, is_whole = contents(names, "instance", project.name)
        least, most = count_of_type(names.state, project.name, instances, type)
        turnover = names.turnover("instance", project.name)
        script_changes_count = turnover.most_added or turnover.removed
        if script_changes_count and least - turnover.removed < limit <= most + turnover.most_added:
            project.doubt(key, "it depends on how many instances the script's earlier commands leave")
        elif least >= limit and (not type or draft.type):
            noun = type.replace("-", " ") or "instance"
            project.refuse(Refusal(key, f"another {noun}", str(least + 1)))
        elif least >= limit:
            project.doubt(key, "the request does not show whether it makes a container or a virtual machine")
        elif most >= limit or not is_whole:
            project.doubt(key, "lxauth's credential does not see all of the project's instances and their volumes")


def judge_network_count(names: Names, project: Project, name: str) -> None:
    """Record a refusal, or a doubt, if a new network of this name would exceed `limits.networks`."""
    key = "limits.networks"
    limit = amount_of(project.limits(key).get(key, ""))
    if limit is None:
        return
    networks, is_whole = contents(names, "network", project.name)
    if any(network.name == name for network in networks):
        return
    if len(networks) >= limit:
        project.refuse(Refusal(key, "another network", str(len(networks) + 1)))
    elif not is_whole:
        project.doubt(key, "lxauth's credential does not see all of the project's networks")


def judge_sums(names: Names, project: Project, draft: InstanceDraft) -> None:
    """Judge an instance's or profile's CPUs, memory and processes against the project's limits on their sums."""
    body = draft.body
    is_all_shown = body.profiles == [] and not draft.inherits and not body.text("instance_type")
    for key in SUMS:
        value = body.config.get(key)
        if value is None and draft.existing and body.profiles is None:
            continue
        limit = project.limits(key).get(key)
        if not limit or _is_unused_profile(names, draft):
            continue
        if draft.is_profile or not (value or is_all_shown):
            project.doubt_unread([key], _UNKNOWN_TOTAL)
        elif not value:
            project.refuse(Refusal(key, f"an instance without {key}", advice=f"give the instance its own {key}"))
        elif has_unknown(value) or (amount_of(value) is None and not re.search(r"[-,%]", value)):
            project.doubt_unread([key], _UNKNOWN_TOTAL)
        elif amount_of(value) is None:
            project.refuse(Refusal(key, f"{key}={value}, which it cannot add up", advice=f"give {key} as an amount"))
        else:
            instances, is_whole = contents(names, "instance", project.name)
            is_alone = is_whole and all(instance == draft.existing for instance in instances)
            if _exceeds(value, limit):
                project.refuse(Refusal(key, f"{key}={value}", value if is_alone else None))
            elif not is_alone:
                project.doubt_unread([key], _UNKNOWN_TOTAL)


def judge_root_disk(names: Names, project: Project, draft: InstanceDraft, pool: str = "") -> None:
    """Judge the size of a root disk against the project's disk limits. `pool` is where a move puts it."""
    devices = draft.body.devices
    root = next(filter(is_root_disk, devices.values()), None)
    may_change_root = root is not None or any(map(_may_change_root_disk, devices.values()))
    if draft.existing and not may_change_root and not pool and draft.body.profiles is None:
        return
    pool = pool or (root or devices.get("root", {})).get("pool", "")
    limits = disk_limits(project, pool)
    if not limits or _is_unused_profile(names, draft):
        return
    if draft.is_profile:
        project.doubt_unread(limits, _UNKNOWN_TOTAL)
    elif root is None:
        # Only a root disk has a size.
        size = next((device["size"] for device in devices.values() if device.get("size")), None)
        certain = {key: limit for key, limit in limits.items() if pool or key == DISK}
        judge_size(project, certain, "a root disk", size)
        project.doubt_unread(limits, _UNKNOWN_TOTAL)
    else:
        is_copy = draft.inherits and not draft.existing
        judge_size(project, limits, "a root disk", root.get("size", None if is_copy else ""))


def is_root_disk(device: Mapping[str, str]) -> bool:
    """Return whether the device is a disk at `/`."""
    return device.get("path") == "/" and device.get("type") == "disk"


def _may_change_root_disk(device: dict[str, str]) -> bool:
    """Return whether this is a removal, or a change of size or pool, of a device that may be the root disk.

    A changed device shows no type and no path, and a removed one shows nothing at all.
    """
    if not device:
        return True
    return "type" not in device and any(option in device for option in ("size", "size.state", "pool"))


def disk_limits(project: Project, pool: str) -> dict[str, str]:
    """Return the project's limits that count a disk in this pool, or in any pool if the name is empty."""
    return project.limits(DISK) | project.limits(POOL_DISK + (pool or "*"))


def judge_size(project: Project, limits: dict[str, str], what: str, size: str | None) -> None:
    """Record a refusal for each limit that a disk of this size surely breaks, and a doubt for each of the others.

    `size` is "" if the disk has none, and None if that is not shown.
    """
    for key, limit in limits.items():
        if size == "":
            project.refuse(Refusal(key, f"{what} without a size", advice="give it a `size`"))
        elif size is None and amount_of(limit) == 0:
            project.refuse(Refusal(key, f"{what} of any size"))
        elif size and _exceeds(size, limit):
            project.refuse(Refusal(key, f"{what} of {size}"))
        else:
            project.doubt_unread([key], _UNKNOWN_TOTAL)


def _is_unused_profile(names: Names, draft: InstanceDraft) -> bool:
    """Return whether the draft is of a profile that certainly no instance uses."""
    if not draft.existing or not draft.is_profile:
        return False
    return not names.state.users_of(draft.existing) and "used_by:profile" not in names.state.gaps


def _exceeds(value: str, limit: str) -> bool:
    """Return whether the value is above the limit. False if either is no amount."""
    amount, most = amount_of(value), amount_of(limit)
    return amount is not None and most is not None and amount > most


def amount_of(text: str) -> int | None:
    """Parse a count, or a size such as `10GiB` into bytes. Return None for any other text."""
    match = re.fullmatch(r"(\d{1,20})(\D*)", text, re.ASCII)
    return int(match[1]) * _UNITS[match[2]] if match and match[2] in _UNITS else None


def amount_text(key: str, amount: int) -> str:
    """Return a total as a value for this limit: a count, or a size in the largest unit that gives it exactly."""
    if key in ("limits.cpu", "limits.processes") or not amount:
        return str(amount)
    exact_units = (unit for unit, factor in _UNITS.items() if unit.endswith("B") and amount % factor == 0)
    unit = max(exact_units, key=_UNITS.__getitem__)
    return f"{amount // _UNITS[unit]}{unit}"
