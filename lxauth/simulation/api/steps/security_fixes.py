"""Checks that a release of LXD has, or may have, and whose code could not be read.

Each makes a verdict unknown, and denies nothing. Most are about the entities that a request mentions besides its own,
on which LXD used to check no right.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from lxauth.errors import AmbiguousName, UnknownName
from lxauth.simulation.api.call import THE_SERVER, Call, parent_of
from lxauth.simulation.api.request import PUBLISHED, Body
from lxauth.simulation.registries import BUILT_IN
from lxauth.simulation.requirements import Obstacle, Requirement, security_fix_text
from lxauth.simulation.restrictions.project import entries
from lxauth.state.features import Feature
from lxauth.state.principals import RightsSource
from lxauth.state.types import IN_PROJECT
from lxauth.text.spelling import plural
from lxauth.words.placeholders import PLACEHOLDER

_NON_ADMINISTRATORS = frozenset({RightsSource.GROUPS, RightsSource.PROJECTS})
_ZONE_KEYS = ("dns.zone.forward", "dns.zone.reverse.ipv4", "dns.zone.reverse.ipv6")


class Mention(NamedTuple):
    """An entity that a request's body names besides its own. There may be nothing of this name."""

    type: str
    name: str
    project: str = ""
    """The project that it is named in. Empty for the request's."""
    keys: Mapping[str, str] = {}
    entitlement: str = "can_view"
    """The right on it that LXD may ask for."""


def _mentions(call: Call) -> Iterator[Mention]:
    """Return the entities that the body of a creation or an update names besides its own."""
    finder = _FINDERS.get(call.endpoint.subject)
    if finder is None or call.request.method not in ("POST", "PUT", "PATCH"):
        return iter(())
    return (mention for mention in finder(call) if mention.name)


def _owner_name(name: str) -> str:
    """Return the part of a name before any `/`. Whoever can view an instance or volume can view its snapshots."""
    return name.partition("/")[0]


def _profile_and_device_mentions(body: Body, project: str = "") -> Iterator[Mention]:
    """Yield the profiles that a body lists, and the networks, ACLs and volumes that its devices name."""
    yield from (Mention("profile", name, project) for name in body.texts("profiles"))
    for device in body.values("devices"):
        yield Mention("network", device.text("network"), project)
        if device.text("type") in ("nic", ""):
            yield Mention("network", device.text("parent"), project)
        yield from (Mention("network_acl", name, project) for name in entries(device.text("security.acls")))
        source, pool = device.text("source"), device.text("pool")
        if pool or not device.text("type"):  # A changed device need not show its pool.
            keys = {"type": device.text("source.type") or "custom"}
            if pool:
                keys["pool"] = pool
            yield Mention("storage_volume", _owner_name(source), project, keys)


def _image_source_mentions(call: Call) -> Iterator[Mention]:
    """Yield the local image, or the registry that is not built in, that the body's `source` names."""
    source = call.body.part("source")
    if source.text("type") != "image":
        return
    registry = source.text("image_registry") if call.has(Feature.IMAGE_REGISTRIES) else ""
    if registry and registry not in BUILT_IN:
        yield Mention("image_registry", registry)
    elif not registry and not source.text("server"):
        project = source.text("project") if call.has(Feature.IMAGE_SOURCE_PROJECT) else ""
        yield Mention("image", source.text("fingerprint") or source.text("alias"), project)


def _instance_mentions(call: Call) -> Iterator[Mention]:
    """Yield what a request to create, update or move an instance names."""
    body = call.body
    yield from _profile_and_device_mentions(body, body.text("project") if body.flag("migration") else "")
    yield from _image_source_mentions(call)
    if "/" in body.text("restore"):
        yield Mention("instance", _owner_name(body.text("restore")))
    if body.part("source").flag("refresh"):
        yield Mention("instance", body.text("name"), entitlement="can_edit")


def _new_image_mentions(call: Call) -> Iterator[Mention]:
    """Yield what a request to create an image names: its source, its profiles, and the aliases that it may replace."""
    body, source = call.body, call.body.part("source")
    yield from _image_source_mentions(call)
    yield from _profile_and_device_mentions(body)
    if source.text("type") in PUBLISHED:
        yield Mention("instance", _owner_name(source.text("name")))
    if body.parts("aliases") or source.flag("copy_aliases"):
        yield Mention("project", call.project, entitlement="can_create_image_aliases")
    for new_alias in body.parts("aliases"):
        yield Mention("image_alias", new_alias.text("name"), entitlement="can_delete")
    if source.flag("copy_aliases"):  # It may replace any.
        home = call.state.home_of(call.project, "image_alias")
        for alias in call.state.inventory["image_alias"].by_project.get(home, ()):
            yield Mention("image_alias", alias.name, entitlement="can_delete")


def _volume_mentions(call: Call) -> Iterator[Mention]:
    """Yield the volume that a copy with `refresh` overwrites."""
    if call.body.part("source").flag("refresh"):
        keys = {"pool": call.variables["storage_pool"], "type": "custom"}
        yield Mention("storage_volume", call.body.text("name"), "", keys, "can_edit")


def _network_mentions(call: Call) -> Iterator[Mention]:
    """Yield the networks, ACLs, zones and instances that a request about a network names."""
    body, config = call.body, call.body.part("config")
    yield Mention("network", config.text("network"), "default")  # The uplink.
    yield Mention("network", body.text("target_network"), body.text("target_project"))
    yield from (Mention("network_acl", name) for name in entries(config.text("security.acls")))
    yield from (Mention("network_zone", name) for key in _ZONE_KEYS for name in entries(config.text(key)))
    yield from (Mention("instance", instance.text("name")) for instance in body.parts("instances"))


def _acl_mentions(call: Call) -> Iterator[Mention]:
    """Yield the ACLs and networks that an ACL's rules name.

    A rule's subject is an address, an ACL, or `@NETWORK/PEER`.
    """
    for rule in (*call.body.parts("ingress"), *call.body.parts("egress")):
        for name in entries(f"{rule.text('source')},{rule.text('destination')}"):
            if name.startswith("@") and "/" in name:
                yield Mention("network", _owner_name(name[1:]))
            elif name[0].isalpha() and ":" not in name:
                yield Mention("network_acl", name)


_FINDERS: dict[str, Callable[[Call], Iterator[Mention]]] = {
    "instance": _instance_mentions,
    "profile": lambda call: _profile_and_device_mentions(call.body),
    "image": _new_image_mentions,
    "image_alias": lambda call: iter([Mention("image", call.body.text("target"))]),
    "storage_volume": _volume_mentions,
    "network": _network_mentions,
    "network_acl": _acl_mentions,
}
"""What finds a request's mentions, by the type that the request changes or creates."""


def unknown_right(call: Call) -> None:
    """Make the verdict unknown for all but administrators, on an endpoint whose guard is not established."""
    text = f"the right that LXD asks for on `{call.endpoint.path}` is not established, so it may refuse this"
    exemption = call.requirement(THE_SERVER, "admin")
    call.obstacles.append(Obstacle(text, certain=False, powers=_NON_ADMINISTRATORS, unless=exemption))


def _may_refuse(
    call: Call, what: str, exemption: Requirement, powers: frozenset[RightsSource] = _NON_ADMINISTRATORS
) -> None:
    """Add an uncertain obstacle which says that a security fix may refuse `what` to a caller without the exemption."""
    text = security_fix_text(call.state.server, f"may refuse {what}")
    call.obstacles.append(Obstacle(text, certain=False, powers=powers, unless=exemption))


def second_entities(call: Call) -> None:
    """Make the verdict unknown for a caller who lacks a right on another entity that the request's body names.

    This applies to the releases whose security fixes may check those entities.
    """
    if not call.has(Feature.SECOND_ENTITY_FIXES):
        return
    for mention in _mentions(call):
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
            _may_refuse(call, "this", call.requirement(target, mention.entitlement))
        else:
            _may_refuse_unidentified(call, mention)


def _may_refuse_unidentified(call: Call, mention: Mention) -> None:
    """Add uncertain obstacles for a mentioned entity that lxauth cannot identify.

    Only a right on all the entities of its type in the project is sure to cover it.
    """
    type, project = mention.type, mention.project or call.project
    what = f"the use of some {plural(type)}" if PLACEHOLDER in mention.name else f"the use of {type} {mention.name}"
    borrows = call.state.borrows(project, type, mention.keys.get("type", "custom"))
    if borrows is False or type == "network_acl":  # A borrowed ACL is checked in the project that names it.
        homes = [project]
    elif borrows:
        homes = ["default"]
    else:
        homes = [project, "default"]
    for home in homes:
        target = call.names.project(home)._replace(unnamed=True)
        exemption = call.requirement(target, f"{mention.entitlement}_{plural(type)}")
        _may_refuse(call, what, exemption, frozenset({RightsSource.GROUPS}))
    if project != call.project:  # A certificate has every right in each of its projects.
        _may_refuse(
            call, what, call.requirement(call.names.project(project), "can_view"), frozenset({RightsSource.PROJECTS})
        )


def image_copy(call: Call) -> None:
    """Make the verdict unknown for a caller who copies another project's image and cannot view it.

    A development build asks for no right on the image, and the release may ask for one.
    """
    is_unread = call.has(Feature.IMAGE_REGISTRIES) and call.has(Feature.UNREAD_RELEASE)
    if not is_unread or call.has(Feature.SECOND_ENTITY_FIXES):  # From then on, every second entity is in doubt.
        return
    for mention in _mentions(call):
        if mention.type == "image" and mention.project not in ("", call.project):
            need = call.requirement(call.named("image", mention.name, mention.project), "can_view")
            text = f"LXD {call.state.server.version} may refuse a copy of another project's image"
            call.obstacles.append(Obstacle(text, certain=False, powers=_NON_ADMINISTRATORS, unless=need))


def download(call: Call) -> None:
    """Make the verdict unknown for a caller who downloads a backup without `can_manage_backups`, on a fixed release."""
    if call.has(Feature.DOWNLOAD_FIXES):
        _may_refuse(call, "the download of a backup", call.requirement(parent_of(call.target), "can_manage_backups"))


def certificate_removal(call: Call) -> None:
    """Make the verdict unknown for removing or replacing a certificate on a server that trusts a CA.

    A certificate of a trusted CA that left the lists used to become an administrator. The fix may ask for a right on
    all identities.
    """
    identity = call.state.identities.get(call.target.entity.ref)
    if not (call.has(Feature.CA_TRUST_FIXES) and call.state.server.trusts_ca and identity and identity.certificate):
        return
    is_deletion = call.request.method == "DELETE"
    if is_deletion or call.body.text("certificate") or call.body.text("tls_certificate"):
        need = call.requirement(THE_SERVER, "can_delete_identities" if is_deletion else "can_edit_identities")
        _may_refuse(call, "to remove a certificate while core.trust_ca_certificates is on", need)
