"""Applies a request to the stored config of the instance or profile that it makes, copies, moves or changes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from lxauth.errors import UnknownName
from lxauth.simulation.api.request import PLAIN_AMENDMENT, Request
from lxauth.simulation.restrictions.body import ConfigBody
from lxauth.simulation.restrictions.contents import contents
from lxauth.simulation.restrictions.devices import DeviceOptions
from lxauth.simulation.restrictions.holdings import Holdings, Instance, Layer, hides_profiles, stacked, why_unread
from lxauth.simulation.restrictions.limits import is_root_disk
from lxauth.state.configs import NO_CONFIG, Config
from lxauth.state.entity import Entity
from lxauth.words.phrase import Phrase
from lxauth.words.placeholders import unknown_value

_IMAGE_PROFILES = "lxauth does not read which profiles an image gives its instances"
_SET_BY_INSTANCE_TYPE = dict.fromkeys(("limits.cpu", "limits.memory"), unknown_value("--type"))
_Devices = Mapping[str, DeviceOptions]


class Outcome(NamedTuple):
    """An instance or profile as a request would leave it."""

    instance: Instance
    """All of it. Of a profile, only `own` counts."""
    shown: ConfigBody
    """What the request sets. A changed device has its other options too, unless one of those is not kept."""
    kept: Config
    """The stored settings and devices that stay as they are."""


def outcome_of_creation(holdings: Holdings, request: Request, type: str) -> Outcome | None:
    """Return the instance that a request makes from an image or from nothing, or None if that is not known."""
    body = ConfigBody(request.body)
    profile_refs, why_unknown = _profile_refs(holdings, ["default"] if body.profiles is None else body.profiles)
    if body.profiles is None and _may_have_own_profiles(holdings, body):
        why_unknown = _IMAGE_PROFILES
    if why_unknown and holdings.hides_profiles:
        return None
    settings = _SET_BY_INSTANCE_TYPE if body.text("instance_type") else {}
    base = Instance(type, Layer(settings), profile_refs, why_unknown)
    return _applied(body, base, NO_CONFIG, _devices_of_profiles(holdings, base))


def outcome_of_copy(holdings: Holdings, request: Request, origin: str, name: str) -> Outcome | None:
    """Return the copy of an instance of project `origin`, or None if that is not known."""
    body, amendment = ConfigBody(request.body), request.amendment
    # Of a raw request, LXD checks only what the body has. A refresh keeps parts of the instance that it overwrites.
    if amendment is None or body.source.flag("refresh"):
        return None
    try:
        source = holdings.names.target(Phrase("instance", name, keys={"project": origin})).entity
    except UnknownName:
        return None
    base = _brought(holdings, source, body)
    if base is None:
        return None
    inherited = _devices_of_profiles(holdings, base)
    if not amendment.pool:
        return _applied(body, base, holdings.config(source.ref), inherited)

    # `--storage` changes the copy's own root disk. Where it has none, `lxc` adds one that has no size.
    devices = body.devices
    if devices["root"].keys() == {"pool"}:
        del devices["root"]
    outcome = _applied(_with_devices(body, devices), base, holdings.config(source.ref), inherited)
    return _with_root_disk(outcome, {"root": {"type": "disk", "path": "/"}}, amendment.pool)


def outcome_of_move(holdings: Holdings, request: Request, entity: Entity) -> Outcome | None:
    """Return the instance after a move within or into the project, or None if that is not known."""
    body = ConfigBody(request.body)
    base = _brought(holdings, entity, body)
    if base is None:
        return None
    # A move keeps the root disk that the instance has today, whatever its new profiles hold.
    inherited = _devices_of_profiles(holdings, holdings.instance(entity))
    outcome = _applied(body, base, holdings.config(entity.ref), inherited)
    return _with_root_disk(outcome, inherited, body.text("pool"))


def outcome_of_update(holdings: Holdings, request: Request, entity: Entity) -> Outcome | None:
    """Return the instance or profile after a change, or None if that is not known."""
    if not holdings.has_read(entity) or holdings.hides_profiles:
        return None
    body, amendment = ConfigBody(request.body), request.amendment or PLAIN_AMENDMENT
    base, config = holdings.instance(entity), holdings.config(entity.ref)
    if request.replaces:
        base, config = Instance(base.type, Layer()), NO_CONFIG
    if body.profiles is not None:
        profile_refs, why_unknown = _profile_refs(holdings, body.profiles or amendment.removed_profiles)
        if amendment.removed_profiles:
            profile_refs = tuple(ref for ref in base.profile_refs if ref not in profile_refs)
        elif amendment.adds_profiles:
            profile_refs = base.profile_refs + profile_refs
        base = base._replace(profile_refs=profile_refs, why_unknown=why_unknown)
    inherited = _devices_of_profiles(holdings, base) if body.devices else {}
    return _applied(body, base, config, inherited, amendment.unsets)


def _brought(holdings: Holdings, source: Entity, body: ConfigBody) -> Instance | None:
    """Return the source of a copy or move with its profiles in the new project, or None if it is not known."""
    names = holdings.names
    if not holdings.has_read(source) or why_unread(names, source.project, {}):
        return None
    if holdings.hides_profiles or hides_profiles(names, source.project):
        return None
    instance = holdings.instance(source)
    profile_names = body.profiles
    if profile_names is None:
        profiles = names.state.inventory["profile"].by_ref
        profile_names = [profiles[ref].name for ref in instance.profile_refs]
    profile_refs, why_unknown = _profile_refs(holdings, profile_names)
    return instance._replace(profile_refs=profile_refs, why_unknown=why_unknown)


def _profile_refs(holdings: Holdings, profile_names: list[str] | tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    """Return the refs of the project's profiles of these names, and a reason if any of them is not found."""
    refs_by_name = {profile.name: profile.ref for profile in holdings.profiles}
    refs = tuple(refs_by_name[name] for name in profile_names if name in refs_by_name)
    return refs, "" if len(refs) == len(profile_names) else "it depends on the instance's profiles"


def _may_have_own_profiles(holdings: Holdings, body: ConfigBody) -> bool:
    """Return whether a new instance may take its profiles from its image, which LXD does if it has the image."""
    names = holdings.names
    if body.source.text("type") != "image":
        return False
    if not body.has_remote_image:
        return True
    home = names.state.home_of(holdings.project.name, "image")
    images, is_whole = contents(names, "image", home)
    return bool(images) or not is_whole or names.turnover("image", home).is_touched


def _devices_of_profiles(holdings: Holdings, instance: Instance) -> _Devices:
    """Return the devices that an instance's profiles give it."""
    return stacked(map(holdings.layer, instance.profile_refs)).devices


def _applied(body: ConfigBody, base: Instance, stored: Config, inherited: _Devices, unsets: bool = False) -> Outcome:
    """Apply a body's config and devices to an instance or profile.

    `stored` is the config from which `base` comes, and `inherited` has the devices that the body can override.
    """
    shown_settings = {} if unsets else body.config
    settings = {key: value for key, value in base.own.settings.items() if key not in body.config}
    kept_settings = {key: value for key, value in stored.settings.items() if key not in body.config}

    removed = _removed_devices(body, stored)
    devices = {name: options for name, options in base.own.devices.items() if name not in removed}
    kept_devices = {name: device for name, device in stored.devices.items() if name not in removed}
    shown_devices: dict[str, DeviceOptions] = {}
    for name, options in body.devices.items():
        if not options:
            continue
        earlier = {} if "type" in options else devices.get(name) or inherited.get(name, {})
        devices[name] = {**earlier, **options}
        if _lacks_source(devices[name]) and "type" not in options:
            shown_devices[name] = options
        else:
            shown_devices[name] = devices[name]
            kept_devices.pop(name, None)

    return Outcome(
        base._replace(own=Layer(settings | shown_settings, devices)),
        ConfigBody({"config": shown_settings, "devices": shown_devices, "architecture": body.text("architecture")}),
        Config(kept_settings, kept_devices),
    )


def _removed_devices(body: ConfigBody, stored: Config) -> set[str]:
    """Return the names of the devices that the body removes.

    `lxc` finds a device to detach by its volume or network, and the body then has that name in place of the device's.
    """
    removed = set(body.removed_devices)
    by_content = removed - stored.devices.keys()
    for name, device in stored.devices.items():
        if by_content & {device.volume, device.instance, device.network, device.parent}:
            removed.add(name)
    return removed


def _lacks_source(device: DeviceOptions) -> bool:
    """Return whether the device is a disk from the host whose source is not among its options."""
    return device.get("type") == "disk" and not device.get("pool") and "source" not in device


def _with_devices(body: ConfigBody, devices: _Devices) -> ConfigBody:
    """Return a body that has this one's config, and these devices."""
    return ConfigBody({"config": body.config, "devices": devices})


def _with_root_disk(outcome: Outcome, otherwise: _Devices, pool: str) -> Outcome:
    """Give the instance its own root disk, from `otherwise` if it has none, and put that in any pool that is named."""
    own = outcome.instance.own
    for name, device in (*own.devices.items(), *otherwise.items()):
        if is_root_disk(device):
            root = {**device, "pool": pool} if pool else device
            layer = Layer(own.settings, {**own.devices, name: root})
            return outcome._replace(instance=outcome.instance._replace(own=layer))
    return outcome
