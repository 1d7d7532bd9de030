"""Looks up the entities that a body names. They must exist, but LXD checks no right on them."""

from __future__ import annotations

from contextlib import suppress

from lxauth.errors import AmbiguousName
from lxauth.simulation.api.call import Call
from lxauth.simulation.api.request import PUBLISHED, Body
from lxauth.state.address import parse_url
from lxauth.state.entity import name_from_address
from lxauth.state.types import POOLED, VOLUMES

_LISTS = {
    "profiles": "profile",
    "groups": "group",
    "auth_groups": "group",
    "projects": "project",
    "members": "cluster_member",
}
"""Fields that list names, and the type of each."""


def named_in_body(call: Call, project: str = "") -> None:
    """Raise if the body's lists, devices or permissions name an entity that does not exist."""
    for field, type in _LISTS.items():
        for name in call.body.texts(field):
            call.named(type, name, project)
    for device in call.body.values("devices"):
        _look_up_device(call, device, project)
    for permission in call.body.parts("permissions"):
        _look_up_url(call, permission.text("url"))


def _look_up_device(call: Call, device: Body, project: str) -> None:
    """Raise if a device names a network, pool or volume that does not exist."""
    if network := device.text("network"):
        call.named("network", network, project)
    if pool := device.text("pool"):
        call.named("storage_pool", pool)
        source = device.text("source")
        # A profile may name a volume that is not there yet.
        if source and "/" not in source and "/profiles" not in call.endpoint.path:
            with suppress(AmbiguousName):  # The instance's member decides.
                call.named("storage_volume", source, project, pool=pool, type=device.text("source.type") or "custom")


def _look_up_url(call: Call, url: str) -> None:
    """Raise if the entity at a permission's URL does not exist."""
    if address := parse_url(url):
        keys = {"pool": address.key[0], "location": address.location} if address.type in POOLED else {}
        if address.type in VOLUMES:
            keys["type"] = address.key[1]
        call.named(address.type, name_from_address(address), address.project, **keys)


def restore(call: Call) -> None:
    """Raise if the snapshot that the body restores does not exist."""
    if name := call.body.text("restore"):
        owner = call.target.entity
        keys = {"pool": owner.pool, "type": owner.volume_type, "location": owner.location} if owner.pool else {}
        call.named(f"{owner.type}_snapshot", name if "/" in name else f"{owner.name}/{name}", **keys)


def publish(call: Call) -> None:
    """Raise if the instance or snapshot from which an image is made does not exist."""
    source = call.body.part("source")
    if source.text("type") in PUBLISHED and source.text("name"):
        call.instance_or_snapshot(source.text("name"))


def alias_target(call: Call) -> None:
    """Raise if the image that an alias points to does not exist."""
    if fingerprint := call.body.text("target"):
        call.named("image", fingerprint)
