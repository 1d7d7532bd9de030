"""What a server says about itself and about the caller."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from functools import cached_property
from typing import Literal

from lxauth.errors import Unsupported
from lxauth.state.features import Feature, features_of, features_of_snap, features_released_in

TRUST_SETTING = "core.trust_ca_certificates"
SERVER_SETTINGS = ("core.metrics_authentication", TRUST_SETTING, "oidc.groups.claim", "volatile.uuid")
"""The only server settings that lxauth keeps. Others can hold secrets."""

IdKind = Literal["database", "url"]


def is_true(value: str | None) -> bool:
    return (value or "").lower() in ("true", "1", "yes", "on")


def is_project_setting(key: str) -> bool:
    """Whether lxauth keeps this project setting. Others can hold secrets."""
    return key == "restricted" or key.startswith(("features.", "limits.", "replica.", "restricted."))


def parse_time(text: str) -> datetime | None:
    """An RFC 3339 time. LXD writes an unset one as year 1 or 1970."""
    moment = datetime.fromisoformat(re.sub(r"\.\d+", "", text).replace("Z", "+00:00"))
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc) if moment.year > 1970 else None


@dataclass(frozen=True)
class Authority:
    """The CA that must have signed every client certificate, from the files beside the server's socket."""

    certificate: str
    revoked: frozenset[int] | None = frozenset()
    """Serial numbers. None if there is a `ca.crl` that cannot be read."""
    has_foreign_list: bool = False
    """This CA did not sign `ca.crl`, so LXD refuses every certificate."""
    is_newer_than_daemon: bool = False
    """LXD reads the files when it starts, so it may be going by older ones."""


@dataclass(frozen=True)
class Server:
    version: str
    extensions: frozenset[str]
    name: str = ""
    fingerprint: str = ""
    """Of the server's certificate, which the members of a cluster share."""
    clustered: bool = False
    settings: Mapping[str, str] | None = None
    """None when the caller may not read them."""
    ids: IdKind = "url"
    """Whether entity IDs are LXD's own, or derived from URLs."""
    offered: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Entitlements by type, as listed by a server whose model was not read."""
    authority: Authority | None = None
    """None where `server.ca` is absent or out of reach."""
    has_ca_file: bool | None = None
    """Whether `server.ca` is in the daemon's folder. None where that folder is out of reach."""

    @cached_property
    def features(self) -> frozenset[Feature]:
        return features_of(self.version, self.extensions)

    @cached_property
    def possible_features(self) -> frozenset[Feature]:
        """Its features, and those that it has only if it is the snap."""
        return self.features | features_of_snap(self.version)

    @property
    def released_features(self) -> frozenset[Feature]:
        return features_released_in(self.version)

    @property
    def trusts_ca(self) -> bool | None:
        """None when the caller may not read the settings."""
        return None if self.settings is None else is_true(self.settings.get(TRUST_SETTING))

    def has(self, feature: Feature | None) -> bool:
        """None stands for what every server has."""
        return feature is None or feature in self.features

    def require(self, feature: Feature) -> None:
        if feature not in self.features:
            since = feature.value
            releases = " and ".join(filter(None, (since.lts, since.release)))
            raise Unsupported(f"LXD {self.version} has no {since.about}", releases and f"they came with {releases}")


@dataclass(frozen=True)
class Caller:
    """The credential with which the state was read."""

    ref: str = ""
    """Its identity. Empty for the unix socket and for a certificate trusted through its CA."""
    label: str = "unix/root"
    mapped_groups: tuple[str, ...] | None = None
    """The groups that its IdP groups put it in, by the server's own word."""
