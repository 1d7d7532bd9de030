"""The first request: what the server is, and whether it trusts the caller."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from lxauth.errors import Refused, Unsupported
from lxauth.lxd.authority import has_ca_file, read_authority
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.connection.failures import place
from lxauth.lxd.shapes import Json, text, texts, understanding
from lxauth.state.check_limits import MOST_GROUPS
from lxauth.state.features import Feature
from lxauth.state.server import SERVER_SETTINGS, Server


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
