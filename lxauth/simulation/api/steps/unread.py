"""Checks that LXD has, or may have, and that could not be read. Each makes a verdict unknown, and denies nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from lxauth.errors import AmbiguousName, UnknownName
from lxauth.simulation.api.call import THE_SERVER, Call, parent_of
from lxauth.simulation.api.request import PUBLISHED, Body
from lxauth.simulation.registries import BUILT_IN
from lxauth.simulation.requirements import Obstacle, Requirement, unread_fix
from lxauth.simulation.restrictions.project import entries
from lxauth.state.features import Feature
from lxauth.state.principals import Power
from lxauth.state.types import IN_PROJECT
from lxauth.text.spelling import plural
from lxauth.words.placeholders import PLACEHOLDER

# MERGED (second_entities): The entities that a request names besides its own, and on which LXD used to check no right.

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


_LIMITED = frozenset({Power.GROUPS, Power.PROJECTS})


def unknown_right(call: Call) -> None:
    text = f"the right that LXD asks for on `{call.endpoint.path}` is not established, so it may refuse this"
    call.obstacles.append(Obstacle(text, False, _LIMITED, call.requirement(THE_SERVER, "admin")))


def _suspect(call: Call, what: str, need: Requirement, powers: frozenset[Power] = _LIMITED) -> None:
    call.obstacles.append(Obstacle(unread_fix(call.state.server, f"may refuse {what}"), False, powers, need))


def second_entities(call: Call) -> None:
    if not call.has(Feature.SECOND_ENTITY_FIXES):
        return
    for mention in mentions(call):
        is_any = mention.name.startswith(PLACEHOLDER)
        if is_any and mention.entitlement != "can_view":  # A new name replaces nothing.
            continue
        try:
            target = None if is_any else call.named(mention.type, mention.name, mention.project, **mention.keys)
        except UnknownName:
            continue
        except AmbiguousName:  # The instance's member decides.
            target = None
        if target and (not target.unseen or mention.type not in IN_PROJECT):
            _suspect(call, "this", call.requirement(target, mention.entitlement))
        else:
            _suspect_any(call, mention)


def _suspect_any(call: Call, mention: Mention) -> None:
    """lxauth cannot name the entity, so only a right on all of its kind is sure to cover it."""
    type, project = mention.type, mention.project or call.project
    what = f"the use of some {plural(type)}" if PLACEHOLDER in mention.name else f"the use of {type} {mention.name}"
    borrows = call.state.borrows(project, type, mention.keys.get("type", "custom"))
    # A borrowed ACL is checked in the project that names it.
    homes = [project] if borrows is False or type == "network_acl" else ["default"] if borrows else [project, "default"]
    for home in homes:
        need = call.requirement(
            call.names.project(home)._replace(unnamed=True), f"{mention.entitlement}_{plural(type)}"
        )
        _suspect(call, what, need, frozenset({Power.GROUPS}))
    if project != call.project:  # A certificate has every right in each of its projects.
        _suspect(call, what, call.requirement(call.names.project(project), "can_view"), frozenset({Power.PROJECTS}))


def image_copy(call: Call) -> None:
    """A development build copies another project's image without a right on it, and the release may ask for one."""
    is_unread = call.has(Feature.IMAGE_REGISTRIES) and call.has(Feature.UNREAD_RELEASE)
    if not is_unread or call.has(Feature.SECOND_ENTITY_FIXES):  # From then on, every second entity is in doubt.
        return
    for mention in mentions(call):
        if mention.type == "image" and mention.project not in ("", call.project):
            need = call.requirement(call.named("image", mention.name, mention.project), "can_view")
            text = f"LXD {call.state.server.version} may refuse a copy of another project's image"
            call.obstacles.append(Obstacle(text, False, _LIMITED, need))


def download(call: Call) -> None:
    if call.has(Feature.DOWNLOAD_FIXES):
        _suspect(call, "the download of a backup", call.requirement(parent_of(call.target), "can_manage_backups"))


def detachment(call: Call) -> None:
    """A certificate of a trusted CA that leaves the lists became an administrator."""
    identity = call.state.identities.get(call.target.entity.ref)
    if not (call.has(Feature.CA_TRUST_FIXES) and call.state.server.trusts_ca and identity and identity.certificate):
        return
    is_deletion = call.request.method == "DELETE"
    if is_deletion or call.body.text("certificate") or call.body.text("tls_certificate"):
        need = call.requirement(THE_SERVER, "can_delete_identities" if is_deletion else "can_edit_identities")
        _suspect(call, "to remove a certificate while core.trust_ca_certificates is on", need)
