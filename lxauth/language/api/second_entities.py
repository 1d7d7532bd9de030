"""The entities that a request names besides its own, and on which LXD used to check no right."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from lxauth.language.api.body import PUBLISHED, Body
from lxauth.language.api.call import Call
from lxauth.language.registries import BUILT_IN
from lxauth.language.restrictions.project import entries
from lxauth.state.features import Feature

_ZONE_KEYS = ("dns.zone.forward", "dns.zone.reverse.ipv4", "dns.zone.reverse.ipv6")


class Mention(NamedTuple):
    """There may be nothing of this name."""

    type: str
    name: str
    project: str = ""
    """Empty for the request's."""
    keys: Mapping[str, str] = {}
    entitlement: str = "can_view"


def mentions(call: Call) -> Iterator[Mention]:
    finder = _FINDERS.get(call.endpoint.subject)
    found = finder(call) if finder and call.request.method in ("POST", "PUT", "PATCH") else ()
    return (one for one in found if one.name)


def _whole(name: str) -> str:
    """Whoever can view an instance or volume can view its snapshots."""
    return name.partition("/")[0]


def _settings(body: Body, project: str = "") -> Iterator[Mention]:
    yield from (Mention("profile", name, project) for name in body.texts("profiles"))
    for device in body.values("devices"):
        yield Mention("network", device.text("network"), project)
        if device.text("type") in ("nic", ""):
            yield Mention("network", device.text("parent"), project)
        yield from (Mention("network_acl", name, project) for name in entries(device.text("security.acls")))
        source, pool = device.text("source"), device.text("pool")
        if pool or not device.text("type"):  # A changed device need not show its pool.
            keys = {"type": device.text("source.type") or "custom"} | ({"pool": pool} if pool else {})
            yield Mention("storage_volume", _whole(source), project, keys)


def _image(call: Call) -> Iterator[Mention]:
    source = call.body.part("source")
    if source.text("type") != "image":
        return
    registry = source.text("image_registry") if call.has(Feature.IMAGE_REGISTRIES) else ""
    if registry and registry not in BUILT_IN:
        yield Mention("image_registry", registry)
    elif not registry and not source.text("server"):
        project = source.text("project") if call.has(Feature.IMAGE_SOURCE_PROJECT) else ""
        yield Mention("image", source.text("fingerprint") or source.text("alias"), project)


def _instance(call: Call) -> Iterator[Mention]:
    body = call.body
    yield from _settings(body, body.text("project") if body.flag("migration") else "")
    yield from _image(call)
    if "/" in body.text("restore"):
        yield Mention("instance", _whole(body.text("restore")))
    if body.part("source").flag("refresh"):
        yield Mention("instance", body.text("name"), entitlement="can_edit")


def _new_image(call: Call) -> Iterator[Mention]:
    body, source = call.body, call.body.part("source")
    yield from _image(call)
    yield from _settings(body)
    if source.text("type") in PUBLISHED:
        yield Mention("instance", _whole(source.text("name")))
    if body.parts("aliases") or source.flag("copy_aliases"):
        yield Mention("project", call.project, entitlement="can_create_image_aliases")
    yield from (Mention("image_alias", one.text("name"), entitlement="can_delete") for one in body.parts("aliases"))
    if source.flag("copy_aliases"):  # It may replace any.
        home = call.state.home_of(call.project, "image_alias")
        for alias in call.state.inventory["image_alias"].by_project.get(home, ()):
            yield Mention("image_alias", alias.name, entitlement="can_delete")


def _volume(call: Call) -> Iterator[Mention]:
    if call.body.part("source").flag("refresh"):
        keys = {"pool": call.variables["storage_pool"], "type": "custom"}
        yield Mention("storage_volume", call.body.text("name"), "", keys, "can_edit")


def _network(call: Call) -> Iterator[Mention]:
    body, config = call.body, call.body.part("config")
    yield Mention("network", config.text("network"), "default")  # The uplink.
    yield Mention("network", body.text("target_network"), body.text("target_project"))
    yield from (Mention("network_acl", name) for name in entries(config.text("security.acls")))
    yield from (Mention("network_zone", name) for key in _ZONE_KEYS for name in entries(config.text(key)))
    yield from (Mention("instance", one.text("name")) for one in body.parts("instances"))


def _acl(call: Call) -> Iterator[Mention]:
    """A rule's subject is an address, an ACL, or `@NETWORK/PEER`."""
    for rule in (*call.body.parts("ingress"), *call.body.parts("egress")):
        for name in entries(f"{rule.text('source')},{rule.text('destination')}"):
            if name.startswith("@") and "/" in name:
                yield Mention("network", _whole(name[1:]))
            elif name[0].isalpha() and ":" not in name:
                yield Mention("network_acl", name)


_FINDERS: dict[str, Callable[[Call], Iterator[Mention]]] = {
    "instance": _instance,
    "profile": lambda call: _settings(call.body),
    "image": _new_image,
    "image_alias": lambda call: iter([Mention("image", call.body.text("target"))]),
    "storage_volume": _volume,
    "network": _network,
    "network_acl": _acl,
}
"""By the type that the request changes or creates."""
