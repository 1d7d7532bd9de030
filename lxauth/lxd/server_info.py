"""Finds out what the server is, and whether it trusts the caller.

Most of it comes from the first request, `GET /1.0`. No API shows the server's CA and its revocation list, so those are
read from the folder of its socket.
"""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from msgspec import Struct

from lxauth.errors import FileError, Refused, Unsupported
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.connection.failures import server_label
from lxauth.lxd.shapes import convert, unexpected_reply
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.features import Feature
from lxauth.state.server import PASSWORD_SETTING, SERVER_SETTINGS, Authority, Server
from lxauth.text.files import MIB, read_text

SERVER_DETAILS = "the server's details"
"""What an error calls the reply to `GET /1.0`."""


class Environment(Struct):
    """The `environment` of `GET /1.0`, which LXD fills in only for a trusted caller."""

    server: str | None = None
    """The product: `lxd`, or a fork's name."""
    server_version: str | None = None
    server_name: str | None = None
    server_pid: int | None = None
    server_clustered: bool | None = None
    certificate_fingerprint: str | None = None


class _ServerRecord(Struct):
    """The reply to `GET /1.0`."""

    api_extensions: list[str] | None
    auth: str
    auth_user_method: str | None = None
    auth_user_name: str | None = None
    environment: Environment | None = None
    config: dict[str, Any] | None = None
    """Not every value is text: LXD 5.0 and 5.21 show `core.trust_password` as `true`."""


class ServerInfo(Struct, frozen=True):
    """What a server says about itself and about the caller."""

    server: Server
    method: str
    """How the caller got in: `unix`, `tls`, `oidc`, `bearer` or `pki`."""
    user: str
    """The caller's user name, fingerprint or other identifier. Empty if LXD does not say."""
    daemon_volumes: frozenset[str]
    """The volumes in which this cluster member keeps its own images and backups, each as `POOL/VOLUME`."""
    folder: str = ""
    """The daemon's own folder on the host, if lxauth uses the socket in it."""


def read_server_info(client: Client) -> ServerInfo:
    """Fetch the server's version, features and settings, and who the caller is.

    Raises if the server does not trust the caller, is not LXD, or decides access by rules that lxauth does not know.
    """
    record = _fetch_server_record(client)
    environment = record.environment or Environment()
    if environment.server and environment.server != "lxd":
        problem = f"{server_label(client.remote)} is {environment.server.capitalize()}"
        raise Unsupported(f"{problem}, which decides access in another way", "lxauth is for LXD only")
    if record.auth != "trusted":
        raise client.not_trusted()
    if environment.server_version is None:
        raise unexpected_reply(SERVER_DETAILS)

    config = record.config or {}
    settings = {key: config[key] for key in SERVER_SETTINGS if key in config}
    if config.get(PASSWORD_SETTING):
        settings[PASSWORD_SETTING] = "true"
    server = Server(
        environment.server_version,
        frozenset(record.api_extensions or ()),
        environment.server_name or "",
        environment.certificate_fingerprint or "",
        bool(environment.server_clustered),
        convert(settings, dict[str, str], SERVER_DETAILS),
    )
    daemon_volumes = daemon_volumes_in(config, SERVER_DETAILS)
    _require_known_rules(server)
    folder = ""
    if client.remote.is_socket:
        socket = client.remote.address.removeprefix("unix:")
        authority = _read_authority(socket, server.clustered, environment.server_pid)
        server = replace(server, authority=authority, has_ca_file=_has_ca_file(socket, server.clustered))
        if server.has_ca_file is not None:
            folder = str(_ca_path(socket, server.clustered).parent)
    if server.has(Feature.UNREAD_RELEASE):
        server = replace(server, offered=offered_entitlements(client))
    default_method = "unix" if client.remote.is_socket else "tls"
    method = record.auth_user_method or default_method
    return ServerInfo(server, method, record.auth_user_name or "", daemon_volumes, folder)


def _fetch_server_record(client: Client) -> _ServerRecord:
    """Send `GET /1.0`, and explain a refusal that is due to the caller's credential."""
    try:
        metadata = client.get("/1.0")
    except Refused as refusal:
        if refusal.status in (401, 403):
            raise client.not_trusted() from refusal
        if refusal.status == 500 and not client.remote.is_socket:
            hint = f"see LXD's log; one cause of this error is an identity in more than {MOST_GROUPS} groups"
            raise Refused(refusal.status, refusal.message, hint) from refusal
        raise
    return convert(metadata, _ServerRecord, SERVER_DETAILS)


def daemon_volumes_in(config: Mapping[str, object], what: str) -> frozenset[str]:
    """Return the volumes that a member's settings name for its own images and backups. `what` is for an error."""
    volumes = [value for key, value in config.items() if key.startswith("storage.") and key.endswith("_volume")]
    return frozenset(convert(volumes, list[str], what))


def _require_known_rules(server: Server) -> None:
    """Raise `Unsupported` unless lxauth knows how this version of LXD decides access."""
    rules = Feature.KNOWN_GROUP_RULES if server.has(Feature.GROUPS) else Feature.KNOWN_TRUST_RULES
    if not server.has(rules):
        hint = "lxauth knows 5.0, 5.21.3 and later, and 6.2 and later"
        raise Unsupported(f"LXD {server.version} decides access by rules that lxauth does not know", hint)


class _DocumentedEntitlement(Struct):
    """An entitlement in the server's documentation."""

    name: str


class _DocumentedType(Struct):
    """An entity type in the server's documentation."""

    entitlements: list[_DocumentedEntitlement]


class _Documentation(Struct):
    """The reply to `GET /1.0/metadata/configuration`."""

    entities: dict[str, _DocumentedType] | None = None


def offered_entitlements(client: Client) -> dict[str, tuple[str, ...]]:
    """Fetch the entitlements of each entity type from the server's own documentation. Empty if it has none."""
    offered = {}
    with tolerating(403, 404, 501):
        documentation = convert(client.get("/1.0/metadata/configuration"), _Documentation, "the server's entitlements")
        for type, documented in (documentation.entities or {}).items():
            offered[type] = tuple(entitlement.name for entitlement in documented.entitlements)
    return offered


def _ca_path(socket: str, clustered: bool) -> Path:
    """Return where the daemon that has this socket would keep its CA's certificate."""
    return Path(os.path.realpath(socket)).with_name("cluster.ca" if clustered else "server.ca")


def _has_ca_file(socket: str, clustered: bool) -> bool | None:
    """Return whether the daemon has a CA file, or None if the socket is forwarded from another folder.

    The daemon's own folder always has the server's certificate, which is how the two are told apart.
    """
    ca_path = _ca_path(socket, clustered)
    if os.path.lexists(ca_path):
        return True
    if os.path.lexists(ca_path.with_suffix(".crt")):
        return False
    return None


def _read_authority(socket: str, clustered: bool, pid: int | None) -> Authority | None:
    """Read the CA and the revocation list beside the socket. Return None if there is no CA that can be read."""
    ca_path = _ca_path(socket, clustered)
    crl_path = ca_path.with_name("ca.crl")
    if not os.path.isfile(ca_path):
        return None
    from lxauth.state.certificates import parse_certificate, parse_revocations

    try:
        pem = parse_certificate(read_text(ca_path, "the CA", MIB), str(ca_path)).pem
    except FileError:
        return None
    is_newer = _has_changed_since(_daemon_start_time(pid, socket), ca_path, crl_path)
    if not os.path.lexists(crl_path):
        return Authority(pem, is_newer_than_daemon=is_newer)
    try:
        crl_text = read_text(crl_path, "the revocation list", 64 * MIB)
        revoked, is_signed = parse_revocations(crl_text, str(crl_path), pem)
    except FileError:
        return Authority(pem, None, is_newer_than_daemon=is_newer)
    return Authority(pem, revoked, not is_signed, is_newer)


def _has_changed_since(moment: float, *files: Path) -> bool:
    """Return whether any of the files, or a link to one, has changed since that time."""
    with suppress(OSError):
        return any(max(file.stat().st_ctime, file.lstat().st_ctime) > moment for file in files if file.exists())
    return False


def _daemon_start_time(pid: int | None, socket: str) -> float:
    """Return when the daemon started, in seconds since 1970, or infinity if nothing tells.

    Where its process is out of sight, the time at which its socket was made is used.
    """
    if pid is not None:
        with suppress(OSError, ValueError, IndexError):  # `/proc` may be missing, or be another system's.
            name, _, fields = Path(f"/proc/{pid}/stat").read_text().partition(" (")[2].rpartition(") ")
            (booted,) = re.findall(r"^btime (\d+)", Path("/proc/stat").read_text(), re.MULTILINE)
            if name == "lxd":
                seconds_after_boot = int(fields.split()[19]) / os.sysconf("SC_CLK_TCK")
                return int(booted) + 1 + seconds_after_boot  # `btime` is rounded down.
    with suppress(OSError):
        return os.stat(socket).st_mtime
    return math.inf
