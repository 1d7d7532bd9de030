"""The parts of a request's body that a project judges, and the instance or profile that they describe."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from lxauth.simulation.api.request import Body, Request
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity
from lxauth.words.placeholders import NotKnown, has_unknown

_FREE_KEYS = ("cloud-init.", "environment.", "user.")
"""The starts of the keys that no project judges."""
_PARSED_KEYS = ("raw.idmap", "ipv4.address", "ipv4.nat", "ipv6.address", "ipv6.nat")
"""The starts of the keys whose values are taken apart. A switch, a name or an amount is doubted where it is judged."""
_DEVICE_OPTIONS = ("type", "shift", "ipv4.routes.external", "ipv6.routes.external")
"""The options without whose values a device cannot be judged."""


class ConfigBody(Body):
    """A request's body with config, devices and profiles.

    The keys of its config and devices keep their case. A value that is not text counts as absent.
    """

    @property
    def source(self) -> Body:
        """Return the body's `source` object."""
        return self.part("source")

    @property
    def has_remote_image(self) -> bool:
        """Return whether the source is an image that LXD fetches from another server or a registry."""
        return bool(self.source.text("server") or self.source.text("image_registry"))

    @property
    def config(self) -> dict[str, str]:
        """Return the config keys that the body sets or unsets."""
        return _texts(self._fields.get("config"))

    @property
    def devices(self) -> dict[str, dict[str, str]]:
        """Return each device's options, by the device's name. A removed device has no options."""
        return {name: _texts(options) for name, options in _mapping(self._fields.get("devices")).items()}

    @property
    def removed_devices(self) -> list[str]:
        """Return the names of the devices that the body removes."""
        return [name for name, options in _mapping(self._fields.get("devices")).items() if options is None]

    @property
    def profiles(self) -> list[str] | None:
        """Return the profiles that the body lists, or None if it has no such list."""
        return self.texts("profiles") if self.has("profiles") else None


def without_unknown_settings(request: Request) -> Request:
    """Return the request without the settings and devices that a script's unknown values keep from being judged.

    The request then says that its body may hold more, so a project that could refuse them has a doubt.
    """
    if "config" not in request.body and "devices" not in request.body:
        return request
    body = ConfigBody(request.body)
    config = {key: value for key, value in body.config.items() if not _is_unknown_setting(key, value)}
    devices = {name: device for name, device in body.devices.items() if not _is_unknown_device(device)}
    if len(config) == len(body.config) and len(devices) == len(body.devices):
        return request
    left_out = [(key, value) for key, value in body.config.items() if key not in config]
    for name, device in body.devices.items():
        if name not in devices:
            left_out += device.items()
    reason = NotKnown("a setting", "".join(key + value for key, value in left_out)).reason
    return request._replace(body={**request.body, "config": config, "devices": devices}, unshown=reason)


def _is_unknown_setting(key: str, value: str) -> bool:
    """Return whether a script's unknown value keeps this config key from being judged."""
    if has_unknown(key):
        return not key.startswith(_FREE_KEYS)
    return has_unknown(value) and key.startswith(_PARSED_KEYS)


def _is_unknown_device(device: Mapping[str, str]) -> bool:
    """Return whether a script's unknown value keeps this device from being judged."""
    decisive = [*device, *(device.get(option, "") for option in _DEVICE_OPTIONS)]
    if not device.get("pool"):
        decisive.append(device.get("source", ""))
    return has_unknown("".join(decisive))


def _mapping(value: object) -> Mapping[str, object]:
    """Return the value if it is a mapping, and else an empty one."""
    return value if isinstance(value, Mapping) else {}


def _texts(value: object) -> dict[str, str]:
    """Return the entries of a mapping whose values are strings."""
    return {key: text for key, text in _mapping(value).items() if isinstance(text, str)}


@dataclass
class InstanceDraft:
    """An instance or profile as a request would leave it."""

    body: ConfigBody
    find_type: Callable[[], str]
    """Gives the type of the instance. It is called only where the type matters, since it may cost a request."""
    existing: Entity | None = None
    """The instance or profile that is changed. None for an instance that is new to the project."""
    inherits: bool = False
    """Whether it has more config and devices than the body shows, from a source or from before."""
    is_exact: bool = False
    """Whether the body has only keys that are sent, so that an empty value is not the removal of one."""

    @cached_property
    def type(self) -> str:
        """Return `container` or `virtual-machine`, or "" for a profile and if the type is not known."""
        return self.find_type()

    @property
    def types(self) -> tuple[str, ...]:
        """Return the types that the instance may have: its own if that is known, and else both."""
        return (self.type,) if self.type else (CONTAINER, VM)

    @property
    def is_profile(self) -> bool:
        """Return whether the request changes a profile, and not an instance."""
        return self.existing is not None and self.existing.type == "profile"

    @property
    def may_unset(self) -> bool:
        """Return whether an empty value may mean that the key is removed.

        That is so for an existing instance only: `lxc profile unset` sends the empty value itself.
        """
        return self.existing is not None and not self.is_profile and not self.is_exact
