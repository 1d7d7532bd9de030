"""Adds up the CPUs, memory, processes and disk space of what a project holds, and judges the totals."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from lxauth.simulation.restrictions.contents import contents
from lxauth.simulation.restrictions.holdings import Holdings, Instance, Layer
from lxauth.simulation.restrictions.limits import DISK, POOL_DISK, SUMS, amount_of, amount_text, is_root_disk
from lxauth.simulation.restrictions.project import Breach, Refusal
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity, type_of
from lxauth.state.state import State
from lxauth.words.placeholders import PLACEHOLDER, NotKnown, has_unknown

NEW_INSTANCE, NEW_VOLUME = "instance:new", "storage_volume:new"
"""The refs under which what a request adds to a project is counted."""
_MIB = 1024**2
_USUAL_STATE_SIZE, _LARGEST_STATE_SIZE = 100 * _MIB, 8192 * _MIB
_STATE_SIZES = {
    "": (_USUAL_STATE_SIZE, _LARGEST_STATE_SIZE),
    "alletra": (256 * _MIB, 256 * _MIB),
    "powerflex": (1024 * _MIB, _LARGEST_STATE_SIZE),
}
"""The least and the most that LXD counts for a VM without `size.state`, for drivers where that is not the usual."""


class Share(NamedTuple):
    """What one instance or volume counts toward one limit."""

    least: int = 0
    most: float = 0
    fault: str = ""
    """What it has that keeps LXD from counting it, such as `no limits.cpu`. LXD refuses that."""
    doubt: str = ""
    """Why the amount is not known exactly."""


Shares = Mapping[str, Share]
"""The share of each instance and volume, by its ref."""


def unknown_share(doubt: str) -> Share:
    """Return a share that may be any amount, or a fault."""
    return Share(0, math.inf, doubt=doubt)


def judge_total(holdings: Holdings, key: str, changes: Shares, is_lowered: bool = False) -> None:
    """Record on the project what one limit holds against its instances and volumes, once these have their new shares.

    Unless the limit is lowered or a share grows, a total that is not known is taken to fit, as it did before.
    """
    project = holdings.project
    before = _stored_shares(holdings, key)
    after = {**before, **changes}
    for ref, share in after.items():
        if share.fault:
            _judge_fault(holdings, key, ref, share.fault, is_old=bool(before.get(ref, Share()).fault))

    limit = amount_of(project.limits(key)[key])
    if limit is None:
        project.doubt(key, "lxauth cannot read the limit")
        return
    least = sum(share.least for share in after.values())
    most = sum(share.most for share in after.values())
    if least > limit:
        _judge_excess(holdings, key, before, limit, least, is_exact=least == most)
    elif most > limit and (is_lowered or any(_may_grow(before.get(ref), changes[ref]) for ref in changes)):
        for doubt in dict.fromkeys(share.doubt for share in after.values() if share.doubt):
            project.doubt(key, doubt)


def _may_grow(before: Share | None, after: Share) -> bool:
    """Return whether a request may make a share larger than it was."""
    if before == after:
        return after.most == math.inf
    return after.most > (before.least if before else 0)


def _judge_fault(holdings: Holdings, key: str, ref: str, fault: str, is_old: bool) -> None:
    """Record that LXD cannot count an instance or volume: as a breach if it could not before, and else as a refusal."""
    project = holdings.project
    entity = holdings.names.state.inventory.get(ref)
    if entity and is_old:
        project.add_breach(Breach(entity, fault, key))
        return
    is_volume = type_of(ref) == "storage_volume"
    if entity:
        what = f"leaving {entity.type} {entity.name} with {fault}"
    else:
        what = f"{'a volume' if is_volume else 'an instance'} with {fault}"
    advice = f"give the instance its own {key}, as an amount" if key in SUMS else "give it a `size`"
    project.refuse(Refusal(key, what, advice=advice))


def _judge_excess(holdings: Holdings, key: str, before: Shares, limit: int, total: int, is_exact: bool) -> None:
    """Record that a total is above its limit: as a breach if it was before, and else as a refusal."""
    project = holdings.project
    total_before = sum(share.least for share in before.values())
    if total_before <= limit:
        amount = amount_text(key, total)
        what = f"a total of {amount}" if is_exact else f"a total of at least {amount}"
        project.refuse(Refusal(key, what, amount if is_exact else None))
        return
    largest_ref = max(before, key=lambda ref: before[ref].least)
    largest = holdings.names.state.inventory.get(largest_ref)
    assert largest is not None
    what = f"{amount_text(key, before[largest_ref].least)} of a total of {amount_text(key, total_before)}"
    project.add_breach(Breach(largest, what, key))


def _stored_shares(holdings: Holdings, key: str) -> Shares:
    """Return the shares of all that the project holds, with one more for whatever is out of sight."""
    names = holdings.names

    def instance_shares() -> Shares:
        """Return the shares of the instances that are in sight."""
        return {entity.ref: instance_share(holdings, key, holdings.instance(entity)) for entity in holdings.instances}

    drivers = () if key in SUMS else tuple(names.state.disk_sizes().pool_drivers.items())
    shares = dict(holdings.remembered((key, drivers), instance_shares))
    if not holdings.is_whole:
        shares["instance:unseen"] = unknown_share("lxauth's credential does not see all of the project's instances")
    if key in SUMS:
        return shares
    volumes, is_whole = contents(names, "storage_volume", holdings.project.name)
    for volume in volumes:
        if volume.volume_type == "custom":
            shares[volume.ref] = volume_share(key, volume.pool, stored_size(names.state, volume))
    if not is_whole:
        shares["storage_volume:unseen"] = unknown_share("lxauth's credential does not see all of the project's volumes")
    return shares


class Size(NamedTuple):
    """The `size` of a custom volume."""

    text: str | None
    """The value, or None if the volume has no such key."""
    is_known: bool = True


UNKNOWN_SIZE = Size(None, is_known=False)


def stored_size(state: State, volume: Entity) -> Size:
    """Return the size that a custom volume has today."""
    sizes = state.disk_sizes().volumes
    return Size(sizes[volume.ref] or None) if volume.ref in sizes else UNKNOWN_SIZE


def volume_share(key: str, pool: str, size: Size) -> Share:
    """Return what a custom volume in this pool counts toward a limit on disk space."""
    if _is_other_pool(key, pool):
        return Share()
    if not size.is_known:
        share = unknown_share("lxauth cannot see the size of a volume")
    elif size.text is None:
        share = Share(fault="no size")
    else:  # `lxc storage volume unset` sends an empty size, which LXD counts as 0.
        share = _amount_share("size", size.text or "0")
    return _in_pool(key, pool, share)


def instance_share(
    holdings: Holdings, key: str, instance: Instance, changed_profiles: Mapping[str, Layer] | None = None
) -> Share:
    """Return what an instance counts toward a limit, with its profiles applied as LXD does for that."""
    instance = holdings.as_checked(instance)
    shares = []
    for expanded in holdings.expansions(instance, changed_profiles or {}):
        if key in SUMS:
            shares.append(_setting_share(key, expanded))
        else:
            shares.append(_root_disk_share(holdings.names.state, key, instance.type, expanded))
    counted = [share for share in shares if not share.fault]
    if not counted or len(set(shares)) == 1:
        return shares[0]
    return Share(min(share.least for share in counted), math.inf, doubt=instance.why_unknown)


def _setting_share(key: str, expanded: Layer) -> Share:
    """Return what an instance with this config counts toward the limit on CPUs, memory or processes."""
    value = expanded.settings.get(key)
    if not value:
        return Share(fault=f"no {key}")
    if not has_unknown(value) and re.search(r"\d[-,%]", value):  # CPUs that are pinned, or a percentage.
        return Share(fault=f"{key}={value}")
    return _amount_share(key, value)


def _root_disk_share(state: State, key: str, type: str, expanded: Layer) -> Share:
    """Return what an instance with these devices counts toward a limit on disk space."""
    roots = list(filter(is_root_disk, expanded.devices.values()))
    if any("type" not in device for device in expanded.devices.values()):
        return unknown_share("lxauth cannot see the rest of a device that the request changes")
    if len(roots) != 1:
        return Share(fault="several root disks" if roots else "no root disk")
    root = roots[0]
    pool = root.get("pool", "")
    if _is_other_pool(key, pool):
        return Share()
    if not root.get("size"):
        return _in_pool(key, pool, Share(fault="a root disk without a size"))
    size = _amount_share("size", root["size"])
    if type == CONTAINER:
        return _in_pool(key, pool, size)
    state_size = _state_share(state, pool, root.get("size.state"))
    if type != VM:
        state_size = Share(0, state_size.most, doubt="lxauth cannot see whether the instance is a virtual machine")
    total = Share(size.least + state_size.least, size.most + state_size.most, doubt=size.doubt or state_size.doubt)
    return _in_pool(key, pool, total)


def _state_share(state: State, pool: str, state_size: str | None) -> Share:
    """Return what the volume for a virtual machine's state counts. Its default size depends on the pool's driver."""
    if state_size is not None:
        return _amount_share("size.state", state_size or "0")
    driver = state.disk_sizes().pool_drivers.get(pool, "")
    least, most = _STATE_SIZES.get(driver, (_USUAL_STATE_SIZE, _USUAL_STATE_SIZE))
    doubt = "" if least == most else f"lxauth cannot see what pool {pool} gives a virtual machine for its state"
    return Share(least, most, doubt=doubt)


def _amount_share(key: str, value: str) -> Share:
    """Return the share for a count or a size, which is unknown if the value is no plain amount."""
    amount = amount_of(value)
    if amount is not None:
        return Share(amount, amount)
    if has_unknown(value):
        return unknown_share(NotKnown(f"the value of {key}", value).reason)
    return unknown_share(f"lxauth cannot add up a value of {key}")


def _is_other_pool(key: str, pool: str) -> bool:
    """Return whether the limit is for one pool, which is certainly not this one."""
    return key not in (DISK, POOL_DISK + pool) and PLACEHOLDER not in pool


def _in_pool(key: str, pool: str, share: Share) -> Share:
    """Return the share, or an unknown one if the limit is for one pool and the disk's pool is not known."""
    if key != DISK and PLACEHOLDER in pool:
        return unknown_share("it depends on the pool")
    return share
