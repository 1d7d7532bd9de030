"""What a server says about itself and about the caller."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal

import msgspec

from lxauth.errors import Unsupported
from lxauth.state.features import Feature, features_of, features_of_snap, features_released_in
from lxauth.text import times

TRUST_SETTING = "core.trust_ca_certificates"
PASSWORD_SETTING = "core.trust_password"
"""Of this setting, lxauth keeps only that it is set, as the value `true`."""
SERVER_SETTINGS = ("core.metrics_authentication", TRUST_SETTING, "oidc.groups.claim", "volatile.uuid")
"""The only server settings whose values lxauth keeps. Others can hold secrets."""

IdKind = Literal["database", "url"]


def is_true(value: str | None) -> bool:
    """Return whether LXD takes a setting's value for true. An unset one is false."""
    return (value or "").lower() in ("true", "1", "yes", "on")


def is_project_setting(key: str) -> bool:
    """Return whether this is one of the project settings that lxauth keeps. Others can hold secrets."""
    return key == "restricted" or key.startswith(("features.", "limits.", "replica.", "restricted."))


def parse_time(text: str) -> datetime | None:
    """Parse one of LXD's RFC 3339 times into whole seconds. Return None for an unset one, which is in year 1 or 1970.

    Raises `msgspec.ValidationError` for any other text.
    """
    # The fraction is cut off first, because the parser would round nanoseconds up into the next second.
    moment = times.parse_time(re.sub(r"\.\d+", "", text))
    return moment if moment.year > 1970 else None


class Authority(msgspec.Struct, frozen=True):
    """The CA that must have signed every client certificate, from the files beside the server's socket."""

    certificate: str
    revoked: frozenset[int] | None = frozenset()
    """The serial numbers of revoked certificates. None if there is a `ca.crl` that cannot be read."""
    has_foreign_list: bool = False
    """Whether `ca.crl` was not signed by this CA, so that LXD refuses every certificate."""
    is_newer_than_daemon: bool = False
    """Whether the files changed after LXD started. It reads them only then, so it may be going by older ones."""


@dataclass(frozen=True)
class Server:
    """An LXD server's version, API extensions, name and settings."""

    version: str
    extensions: frozenset[str]
    name: str = ""
    fingerprint: str = ""
    """The fingerprint of the server's certificate, which the members of a cluster share."""
    clustered: bool = False
    settings: Mapping[str, str] | None = None
    """Those of `SERVER_SETTINGS` that are set, and `PASSWORD_SETTING`. None when the caller may not read them."""
    ids: IdKind = "url"
    """Whether entity IDs are LXD's own, or derived from URLs."""
    offered: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The entitlements that the server lists, by type. They are read from a release whose model lxauth lacks."""
    authority: Authority | None = None
    """The server's CA. None where `server.ca` is absent or out of reach."""
    has_ca_file: bool | None = None
    """Whether `server.ca` is in the daemon's folder. None where that folder is out of reach."""

    @cached_property
    def features(self) -> frozenset[Feature]:
        """The features that the server has, going by its version and its API extensions."""
        return features_of(self.version, self.extensions)

    @cached_property
    def possible_features(self) -> frozenset[Feature]:
        """The server's features, and also those that it has only if it is the snap."""
        return self.features | features_of_snap(self.version)

    @property
    def released_features(self) -> frozenset[Feature]:
        """The features that the server's version number implies, whatever its API extensions say."""
        return features_released_in(self.version)

    @property
    def trusts_ca(self) -> bool | None:
        """Whether `core.trust_ca_certificates` is on. None when the caller may not read the settings."""
        if self.settings is None:
            return None
        return is_true(self.settings.get(TRUST_SETTING))

    @property
    def has_trust_password(self) -> bool:
        """Whether `core.trust_password` is known to be set."""
        return PASSWORD_SETTING in (self.settings or {})

    def has(self, feature: Feature | None) -> bool:
        """Return whether the server has the feature. None stands for what every server has."""
        return feature is None or feature in self.features

    def require(self, feature: Feature) -> None:
        """Raise `Unsupported` unless the server has the feature."""
        if feature in self.features:
            return
        since = feature.value
        releases = " and ".join(filter(None, (since.lts, since.release)))
        hint = f"they came with {releases}" if releases else ""
        raise Unsupported(f"LXD {self.version} has no {since.about}", hint)


@dataclass(frozen=True)
class Caller:
    """The credential with which the state was read."""

    ref: str = ""
    """The ref of its identity. Empty for the unix socket and for a certificate trusted through its CA."""
    label: str = "unix/root"
    mapped_groups: tuple[str, ...] | None = None
    """The refs of the groups that its IdP groups put it in, as the server reports them. None if it does not."""
