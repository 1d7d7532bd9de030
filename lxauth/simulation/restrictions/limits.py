"""Judges the counts and the sums in `limits.*`."""

from __future__ import annotations

import re

from lxauth.simulation.restrictions.body import InstanceDraft
from lxauth.simulation.restrictions.contents import contents, instance_type
from lxauth.simulation.restrictions.project import Project, Refusal
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.words.names import Names
from lxauth.words.placeholders import has_unknown

COUNTS = {"limits.instances": "", "limits.containers": CONTAINER, "limits.virtual-machines": VM}
"""The type of instance that each limit counts. Empty for both."""
SUMS = ("limits.cpu", "limits.memory", "limits.processes")
"""Each is the sum of the instances' config key of the same name, which all must have."""
DISK, POOL_DISK = "limits.disk", "limits.disk.pool."
_UNITS = {"": 1, "B": 1, " bytes": 1}
_UNITS |= {unit: 1000**power for power, unit in enumerate(("kB", "MB", "GB", "TB", "PB", "EB"), 1)}
_UNITS |= {unit: 1024**power for power, unit in enumerate(("KiB", "MiB", "GiB", "TiB", "PiB", "EiB"), 1)}
_TOTAL = "lxauth cannot see what the project's instances and volumes add up to"


def judge_instance_counts(names: Names, project: Project, draft: InstanceDraft) -> None:
    for key, type in COUNTS.items():
        limit = amount_of(project.limits(key).get(key, ""))
        if limit is None or (type and type not in draft.types):
            continue
        instances, is_whole = contents(names, "instance", project.name)
        types = [instance_type(names.state, project.name, one.name) if type else "" for one in instances]
        least, most = types.count(type), sum(one in (type, "") for one in types)
        turnover = names.turnover("instance", project.name)
        if least - turnover.removed < limit <= most + turnover.most_added and (turnover.most_added or turnover.removed):
            project.doubt(key, "it depends on how many instances the script's earlier commands leave")
        elif least >= limit and (not type or draft.type):
            project.refuse(Refusal(key, f"another {type.replace('-', ' ') or 'instance'}", str(least + 1)))
        elif least >= limit:
            project.doubt(key, "the request does not show whether it makes a container or a virtual machine")
        elif most >= limit or not is_whole:
            project.doubt(key, "lxauth's credential does not see all of the project's instances and their volumes")


def judge_network_count(names: Names, project: Project, name: str) -> None:
    key = "limits.networks"
    if (limit := amount_of(project.limits(key).get(key, ""))) is None:
        return
    networks, is_whole = contents(names, "network", project.name)
    if any(network.name == name for network in networks):
        return
    if len(networks) >= limit:
        project.refuse(Refusal(key, "another network", str(len(networks) + 1)))
    elif not is_whole:
        project.doubt(key, "lxauth's credential does not see all of the project's networks")


def judge_sums(names: Names, project: Project, draft: InstanceDraft) -> None:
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
            project.doubt(key, _TOTAL)
        elif not value:
            project.refuse(Refusal(key, f"an instance without {key}", advice=f"give the instance its own {key}"))
        elif has_unknown(value) or (amount_of(value) is None and not re.search(r"[-,%]", value)):
            project.doubt(key, _TOTAL)
        elif amount_of(value) is None:
            project.refuse(Refusal(key, f"{key}={value}, which it cannot add up", advice=f"give {key} as an amount"))
        else:
            others, is_whole = contents(names, "instance", project.name)
            is_alone = is_whole and all(other == draft.existing for other in others)
            if _exceeds(value, limit):
                project.refuse(Refusal(key, f"{key}={value}", value if is_alone else None))
            elif not is_alone:
                project.doubt(key, _TOTAL)


def judge_root_disk(names: Names, project: Project, draft: InstanceDraft, pool: str = "") -> None:
    """`pool` is where a move puts it."""
    devices = draft.body.devices
    # A changed device shows no path, and a removed one nothing at all.
    root = next((one for one in devices.values() if one.get("path") == "/" and one.get("type") == "disk"), None)
    may_be_root = any(
        not one or ("type" not in one and one.keys() & {"size", "size.state", "pool"}) for one in devices.values()
    )
    if draft.existing and root is None and not may_be_root and not pool and draft.body.profiles is None:
        return
    pool = pool or (root or devices.get("root", {})).get("pool", "")
    limits = disk_limits(project, pool)
    if not limits or _is_unused_profile(names, draft):
        return
    if draft.is_profile:
        project.doubt_each(limits, _TOTAL)
    elif root is None:
        # Only a root disk has a size.
        size = next((one["size"] for one in devices.values() if one.get("size")), None)
        certain = {key: limit for key, limit in limits.items() if pool or key == DISK}
        judge_size(project, certain, "a root disk", size)
        project.doubt_each(limits, _TOTAL)
    else:
        is_copy = draft.inherits and not draft.existing
        judge_size(project, limits, "a root disk", root.get("size", None if is_copy else ""))


def disk_limits(project: Project, pool: str) -> dict[str, str]:
    """Those that count a disk in this pool, or in any if it is empty."""
    return project.limits(DISK) | project.limits(POOL_DISK + (pool or "*"))


def judge_size(project: Project, limits: dict[str, str], what: str, size: str | None) -> None:
    """`size` is empty if the disk has none, and None if that is not shown."""
    for key, limit in limits.items():
        if size == "":
            project.refuse(Refusal(key, f"{what} without a size", advice="give it a `size`"))
        elif size is None and amount_of(limit) == 0:
            project.refuse(Refusal(key, f"{what} of any size"))
        elif size and _exceeds(size, limit):
            project.refuse(Refusal(key, f"{what} of {size}"))
        else:
            project.doubt(key, _TOTAL)


def _is_unused_profile(names: Names, draft: InstanceDraft) -> bool:
    if not draft.existing or not draft.is_profile:
        return False
    return not names.state.users_of(draft.existing) and "used_by:profile" not in names.state.gaps


def _exceeds(value: str, limit: str) -> bool:
    amount, most = amount_of(value), amount_of(limit)
    return amount is not None and most is not None and amount > most


def amount_of(text: str) -> int | None:
    """A count, or a size in bytes."""
    match = re.fullmatch(r"(\d{1,20})(\D*)", text, re.ASCII)
    return int(match[1]) * _UNITS[match[2]] if match and match[2] in _UNITS else None
