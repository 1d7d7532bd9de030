"""What a server says about itself and about the caller."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Literal

from lxauth.errors import Unsupported

SERVER_SETTINGS = ("core.metrics_authentication", "core.trust_ca_certificates", "oidc.groups.claim", "volatile.uuid")
"""The only server settings that lxauth keeps. Others can hold secrets."""

_FEATURES = {
    "access_management": ("groups and fine-grained identities", "5.21.3 and 6.2"),
    "auth_bearer_devlxd": ("DevLXD bearer identities", "6.6"),
    "auth_oidc_sessions": ("OIDC sessions", "6.6"),
    "auth_bearer": ("bearer identities", "6.7"),
    "cluster_links_unidirectional": ("cluster link identities of their own", "the release after 6.9"),
    "entities_with_entitlements": ("reports of the caller's entitlements", "5.21.4 and 6.3"),
}

IdKind = Literal["database", "url"]


def is_true(value: str | None) -> bool:
    return (value or "").lower() in ("true", "1", "yes", "on")


def is_project_setting(key: str) -> bool:
    """Whether lxauth keeps this project setting. Others can hold secrets."""
    return key == "restricted" or key.startswith(("features.", "restricted."))


def parse_time(text: str) -> datetime | None:
    """An RFC 3339 time. LXD writes an unset one as year 1 or 1970."""
    moment = datetime.fromisoformat(re.sub(r"\.\d+", "", text).replace("Z", "+00:00"))
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc) if moment.year > 1970 else None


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
    """Entitlements by type, as listed by a server that is newer than the built-in models."""

    @property
    def release(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d{1,9}", self.version.partition("-")[0])[:3]))

    @property
    def has_groups(self) -> bool:
        return "access_management" in self.extensions

    @property
    def checks_project_view(self) -> bool:
        """Whether a request inside a project needs `can_view` on that project."""
        return "access_management_expiry" in self.extensions

    def require(self, extension: str) -> None:
        if extension not in self.extensions:
            feature, since = _FEATURES[extension]
            raise Unsupported(f"LXD {self.version} has no {feature}", f"they came with {since}")


@dataclass(frozen=True)
class Caller:
    """The credential with which the state was read."""

    ref: str = ""
    """Its identity. Empty for the unix socket and for a certificate trusted through its CA."""
    label: str = "unix/root"
    mapped_groups: tuple[str, ...] | None = None
    """The groups that its IdP groups put it in, by the server's own word."""
