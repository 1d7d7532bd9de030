"""The one read-only SQL statement, made of constant fragments. No user's text goes into it, and no secret comes out.

LXD runs anything that does not start with SELECT as a write, and splits at every semicolon. A column without a short
alias is named by its whole expression, and long names hang the database for everybody.
"""

from __future__ import annotations

from collections.abc import Iterable

from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.types import ALWAYS_READ, TYPES

_COLUMNS = {
    "image": "id, project_id, fingerprint, public",
    "image_alias": "id, project_id, name, image_id",
    "network": "id, project_id, name, state, type",
    "storage_volume": "id, project_id, name, storage_pool_id, node_id, type",
    "storage_bucket": "id, project_id, name, storage_pool_id, node_id",
    "network_load_balancer": "id, network_id, listen_address",
}
_DEVICE_KEYS = "'network', 'parent', 'vlan', 'security.acls', 'pool', 'source', 'source.type', 'source.snapshot'"
_NETWORK_KEYS = (
    "'network', 'parent', 'security.acls', 'dns.zone.forward', 'dns.zone.reverse.ipv4', 'dns.zone.reverse.ipv6'"
)


def _safe_key(function: str, key: str) -> str:
    # `metadata` holds a live trust token as well, and is often empty, which is not JSON.
    return f"CASE WHEN json_valid(metadata) THEN {function}(metadata, '$.{key}') END"


def _devices(owner: str) -> tuple[str, str]:
    settings = (
        f"SELECT json_group_object(key, value) AS o FROM {owner}s_devices_config "
        f"WHERE {owner}_device_id = d.id AND key IN ({_DEVICE_KEYS})"
    )
    return f"{owner}_id, name, type, json(({settings}))", f"{owner}s_devices AS d"


def _identities(server: Server) -> tuple[str, str]:
    certificate = _safe_key("json_extract", "cert")
    if server.has(Feature.CERTIFICATES_TABLE):
        certificate = (
            "(SELECT c.certificate AS c FROM identities_certificates AS ic JOIN certificates AS c "
            "ON c.id = ic.certificate_id WHERE ic.identity_id = i.id AND c.fingerprint = i.identifier)"
        )
    login = "NULL, NULL, NULL"
    if server.has(Feature.OIDC_SESSIONS):
        # A session's UUID starts with the time of its login.
        began = "(SELECT max(substr(uuid, 1, 13)) AS u FROM oidc_sessions WHERE identity_id = i.id)"
        recorded = _safe_key("json_type", "identity_provider_groups")
        login = f"{recorded}, json({_safe_key('json_extract', 'identity_provider_groups')}), {began}"
    expiry = _safe_key("json_extract", "token_expiry")
    has_token = "NULL"
    if server.has(Feature.DEVLXD_BEARERS):  # The key that signs a bearer's token is there exactly while it has one.
        has_token = "id IN (SELECT entity_id AS e FROM secrets WHERE entity_type = 24 AND type = 2)"
    return f"id, auth_method, type, identifier, name, {certificate}, {expiry}, {has_token}, {login}", "identities AS i"


def access_fragments(server: Server) -> dict[str, tuple[str, str]]:
    """The fragments that every question needs."""
    kept = " OR ".join(f"key LIKE '{start}%'" for start in ("restricted", "features.", "limits.", "replica."))
    found = {
        "projects": ("id, name", "projects"),
        "project_settings": ("project_id, key, value", f"projects_config WHERE {kept}"),
        "identities": _identities(server),
        "memberships": ("identity_id, auth_group_id", "identities_auth_groups"),
        "allowed_projects": ("identity_id, project_id", "identities_projects"),
        "groups": ("id, name, description", "auth_groups"),
        "grants": ("auth_group_id, entity_type, entity_id, entitlement", "auth_groups_permissions"),
        "idp_groups": ("id, name", "identity_provider_groups"),
        "mappings": ("identity_provider_group_id, auth_group_id", "auth_groups_identity_provider_groups"),
    }
    if server.has(Feature.REPLICA_MODE):
        found["standby_projects"] = ("id", "projects WHERE replica_mode = 2")
    return found


def fragments(server: Server) -> dict[str, tuple[str, str]]:
    """The columns and the source of each kind of row that this server has."""
    found = access_fragments(server) | {
        "instance_devices": _devices("instance"),
        "profile_devices": _devices("profile"),
        "instance_profiles": ("instance_id, apply_order, profile_id", "instances_profiles"),
        "instance_members": ("id, node_id", "instances"),
        "cluster_memberships": ("group_id, node_id", "nodes_cluster_groups"),
        "instance_settings": (
            "instance_id, key, value",
            "instances_config WHERE key IN ('placement.group', 'volatile.cluster.group')",
        ),
        "profile_settings": ("profile_id, key, value", "profiles_config WHERE key = 'placement.group'"),
        "network_settings": ("network_id, key, value", f"networks_config WHERE key IN ({_NETWORK_KEYS})"),
        # LXD stores these as blobs once they have changed, and JSON cannot hold a blob.
        "acl_rules": ("id, CAST(ingress AS TEXT), CAST(egress AS TEXT)", "networks_acls"),
        "peerings": ("network_id, target_network_id", "networks_peers WHERE target_network_id IS NOT NULL"),
        "balancer_ports": ("id, CAST(ports AS TEXT)", "networks_load_balancers"),
    }
    if server.has(Feature.REPLICATORS):
        found["replicator_settings"] = ("replicator_id, key, value", "replicators_config WHERE key = 'cluster'")
    if server.has(Feature.IMAGE_REGISTRIES):
        found["image_registry_settings"] = (
            "image_registry_id, key, value",
            "image_registries_config WHERE key = 'cluster'",
        )
    for name, row in TYPES.items():
        if server.has(row.since) and name not in ALWAYS_READ:
            parent = "0" if row.parent == "server" else f"{row.parent}_id"
            found[name] = (_COLUMNS.get(name, f"id, {parent}, name"), row.table)
    return found


def statement(server: Server, names: Iterable[str]) -> str:
    """One row for each name: the name, and a JSON array of that kind's rows. One statement is one transaction."""
    terms = {
        name: f"SELECT '{name}' AS t, json_group_array(json_array({columns})) AS j FROM {source}"
        for name, (columns, source) in fragments(server).items()
    }
    return " UNION ALL ".join(terms[name] for name in names)
