"""The first request: what the server is, and whether it trusts the caller."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lxauth.errors import FileError, Refused, Unsupported
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.connection.failures import place
from lxauth.lxd.shapes import Json, text, texts, understanding
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.features import Feature
from lxauth.state.server import SERVER_SETTINGS, Authority, Server
from lxauth.text.files import MIB, read_text

# MERGED (authority): Reads the server's CA and its revocation list, which no API shows, from the folder of its socket.


def _ca_path(socket: str, clustered: bool) -> Path:
    return Path(os.path.realpath(socket)).with_name("cluster.ca" if clustered else "server.ca")


def has_ca_file(socket: str, clustered: bool) -> bool | None:
    """Return None for a socket that is forwarded: the daemon's own folder always has the server's certificate."""
    ca = _ca_path(socket, clustered)
    if os.path.lexists(ca):
        return True
    return False if os.path.lexists(ca.with_suffix(".crt")) else None


def read_authority(socket: str, clustered: bool, pid: object) -> Authority | None:
    ca = _ca_path(socket, clustered)
    crl = ca.with_name("ca.crl")
    if not os.path.isfile(ca):
        return None
    from lxauth.state.certificates import parse_certificate, parse_revocations

    try:
        pem = parse_certificate(read_text(ca, "the CA", MIB), str(ca)).pem
    except FileError:
        return None
    is_newer = _has_changed_since(_start_time(pid, socket), ca, crl)
    if not os.path.lexists(crl):
        return Authority(pem, is_newer_than_daemon=is_newer)
    try:
        revoked, is_signed = parse_revocations(read_text(crl, "the revocation list", 64 * MIB), str(crl), pem)
    except FileError:
        return Authority(pem, None, is_newer_than_daemon=is_newer)
    return Authority(pem, revoked, not is_signed, is_newer)


def _has_changed_since(moment: float, *files: Path) -> bool:
    """Return whether a file, or a link to it, has changed since then."""
    with suppress(OSError):
        return any(max(file.stat().st_ctime, file.lstat().st_ctime) > moment for file in files if file.exists())
    return False


def _start_time(pid: object, socket: str) -> float:
    """Return when the daemon started. Where its process is out of sight, the age of its socket stands in for that."""
    with suppress(OSError, TypeError, ValueError, IndexError):
        name, _, rest = Path(f"/proc/{pid:d}/stat").read_text().partition(" (")[2].rpartition(") ")
        (booted,) = re.findall(r"^btime (\d+)", Path("/proc/stat").read_text(), re.MULTILINE)
        if name == "lxd":
            return int(booted) + 1 + int(rest.split()[19]) / os.sysconf("SC_CLK_TCK")  # `btime` is rounded down.
    with suppress(OSError):
        return os.stat(socket).st_mtime
    return math.inf


class ServerInfo(NamedTuple):
    server: Server
    method: str
    """How the caller got in: `unix`, `tls`, `oidc`, `bearer` or `pki`."""
    user: str
    daemon_volumes: frozenset[str]
    """As `POOL/VOLUME`: the volumes in which this cluster member keeps its own images and backups."""


def read_server_info(client: Client) -> ServerInfo:
    try:
        reply = client.get("/1.0")
    except Refused as refusal:
        if refusal.status in (401, 403):
            raise client.not_trusted() from refusal
        if refusal.status == 500 and not client.remote.is_socket:
            hint = f"see LXD's log; it fails so for an identity in more than {MOST_GROUPS} groups"
            raise Refused(refusal.status, refusal.message, hint) from refusal
        raise
    with understanding("the server's details"):
        extensions = frozenset(texts(reply, "api_extensions"))
        environment = reply.get("environment") or {}
        if text(environment, "server", "lxd") != "lxd":
            problem = f"{place(client.remote)} is {text(environment, 'server').capitalize()}"
            raise Unsupported(f"{problem}, which decides access in another way", "lxauth is for LXD only")
        if text(reply, "auth") != "trusted":
            raise client.not_trusted()
        config = reply.get("config")
        server = Server(
            text(environment, "server_version"),
            extensions,
            text(environment, "server_name", ""),
            text(environment, "certificate_fingerprint", ""),
            bool(environment.get("server_clustered")),
            {key: text(config, key) for key in SERVER_SETTINGS if key in (config or {})},
        )
        volumes = daemon_volumes_in(reply)
        method = text(reply, "auth_user_method", "unix" if client.remote.is_socket else "tls")
        _require_known_rules(server)
        user = text(reply, "auth_user_name", "")
    if client.remote.is_socket:
        socket = client.remote.address.removeprefix("unix:")
        authority = read_authority(socket, server.clustered, environment.get("server_pid"))
        server = replace(server, authority=authority, has_ca_file=has_ca_file(socket, server.clustered))
    if server.has(Feature.UNREAD_RELEASE):
        server = replace(server, offered=offered_entitlements(client))
    return ServerInfo(server, method, user, volumes)


def daemon_volumes_in(reply: Json) -> frozenset[str]:
    config = reply.get("config") or {}
    return frozenset(text(config, key) for key in config if key.startswith("storage.") and key.endswith("_volume"))


def _require_known_rules(server: Server) -> None:
    if not server.has(Feature.KNOWN_GROUP_RULES if server.has(Feature.GROUPS) else Feature.KNOWN_TRUST_RULES):
        hint = "lxauth knows 5.0, 5.21.3 and later, and 6.2 and later"
        raise Unsupported(f"LXD {server.version} decides access by rules that lxauth does not know", hint)


def offered_entitlements(client: Client) -> dict[str, tuple[str, ...]]:
    """The entitlements of each type, by the server's own documentation. Empty if it has none."""
    with tolerating(403, 404, 501), understanding("the server's entitlements"):
        entities = client.get("/1.0/metadata/configuration").get("entities") or {}
        return {type: tuple(text(one, "name") for one in about["entitlements"]) for type, about in entities.items()}
    return {}
