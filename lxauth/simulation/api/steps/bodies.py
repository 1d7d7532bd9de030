"""The entities that a body names and LXD loads without checking any right on them. They must exist."""

from __future__ import annotations

from contextlib import suppress

from lxauth.errors import AmbiguousName
from lxauth.simulation.api.call import Call
from lxauth.simulation.api.request import PUBLISHED, Body
from lxauth.state.address import parse_url
from lxauth.state.entity import name_in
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
    for field, type in _LISTS.items():
        for name in call.body.texts(field):
            call.named(type, name, project)
    for device in call.body.values("devices"):
        _device(call, device, project)
    for permission in call.body.parts("permissions"):
        _granted(call, permission.text("url"))


def _device(call: Call, device: Body, project: str) -> None:
    if network := device.text("network"):
        call.named("network", network, project)
    if pool := device.text("pool"):
        call.named("storage_pool", pool)
        source = device.text("source")
        # A profile may name a volume that is not there yet.
        if source and "/" not in source and "/profiles" not in call.endpoint.path:
            with suppress(AmbiguousName):  # The instance's member decides.
                call.named("storage_volume", source, project, pool=pool, type=device.text("source.type") or "custom")


def _granted(call: Call, url: str) -> None:
    if address := parse_url(url):
        keys = {"pool": address.key[0], "location": address.location} if address.type in POOLED else {}
        if address.type in VOLUMES:
            keys["type"] = address.key[1]
        call.named(address.type, name_in(address), address.project, **keys)


def restore(call: Call) -> None:
    if name := call.body.text("restore"):
        owner = call.target.entity
        keys = {"pool": owner.pool, "type": owner.volume_type, "location": owner.location} if owner.pool else {}
        call.named(f"{owner.type}_snapshot", name if "/" in name else f"{owner.name}/{name}", **keys)


def publish(call: Call) -> None:
    source = call.body.part("source")
    if source.text("type") in PUBLISHED and source.text("name"):
        call.instance_or_snapshot(source.text("name"))


def alias_target(call: Call) -> None:
    if fingerprint := call.body.text("target"):
        call.named("image", fingerprint)
