"""The parts of a request's body that a project judges."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

from lxauth.simulation.api.request import Body, Request
from lxauth.simulation.restrictions.table import CONTAINER, VM
from lxauth.state.entity import Entity
from lxauth.words.placeholders import NotKnown, has_unknown

_FREE_KEYS = ("cloud-init.", "environment.", "user.")
"""No project judges a key that starts so."""
_PARSED_KEYS = ("raw.idmap", "ipv4.address", "ipv4.nat", "ipv6.address", "ipv6.nat")
"""The starts of the keys whose values are taken apart. A switch, a name or an amount is doubted where it is judged."""
_DEVICE_OPTIONS = ("type", "shift", "ipv4.routes.external", "ipv6.routes.external")


class ConfigBody(Body):
    """The keys of its config and devices keep their case. A value that is not text counts as absent."""

    @property
    def source(self) -> Body:
        return self.part("source")

    @property
    def config(self) -> dict[str, str]:
        return _texts(self._fields.get("config"))

    @property
    def devices(self) -> dict[str, dict[str, str]]:
        """A removed device has no options."""
        return {name: _texts(options) for name, options in _mapping(self._fields.get("devices")).items()}

    @property
    def profiles(self) -> list[str] | None:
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
    left_out = [pair for pair in body.config.items() if pair[0] not in config]
    left_out += [pair for name, device in body.devices.items() if name not in devices for pair in device.items()]
    reason = NotKnown("a setting", "".join(key + value for key, value in left_out)).reason
    return request._replace(body={**request.body, "config": config, "devices": devices}, unshown=reason)


def _is_unknown_setting(key: str, value: str) -> bool:
    if has_unknown(key):
        return not key.startswith(_FREE_KEYS)
    return has_unknown(value) and key.startswith(_PARSED_KEYS)


def _is_unknown_device(device: Mapping[str, str]) -> bool:
    decisive = [*device, *(device.get(option, "") for option in _DEVICE_OPTIONS)]
    if not device.get("pool"):
        decisive.append(device.get("source", ""))
    return has_unknown("".join(decisive))


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, Mapping) else {}


def _texts(value: object) -> dict[str, str]:
    return {key: text for key, text in _mapping(value).items() if isinstance(text, str)}


# MERGED (draft): An instance or profile as a request would leave it.


@dataclass
class InstanceDraft:
    body: ConfigBody
    find_type: Callable[[], str]
    """Called only where the type matters, since it may cost a request."""
    existing: Entity | None = None
    """What is changed. None for an instance that is new to the project."""
    inherits: bool = False
    """It has more config and devices than the body shows, from a source or from before."""

    @cached_property
    def type(self) -> str:
        """Empty for a profile, and if it is not known."""
        return self.find_type()

    @property
    def types(self) -> tuple[str, ...]:
        return (self.type,) if self.type else (CONTAINER, VM)

    @property
    def is_profile(self) -> bool:
        return self.existing is not None and self.existing.type == "profile"

    @property
    def may_unset(self) -> bool:
        """An empty value may mean that the key is removed. `lxc profile unset` sends the empty value itself."""
        return self.existing is not None and not self.is_profile
