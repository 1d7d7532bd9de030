"""The one read-only SQL statement, made of constant fragments. No user's text goes into it, and no secret comes out.

LXD runs anything that does not start with SELECT as a write, and splits at every semicolon. A column without a short
alias is named by its whole expression, and long names hang the database for everybody.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from msgspec import Struct

from lxauth.state.configs import FLAGS, FREE_FORM, KEPT_KEYS, KEPT_PREFIXES, LOW_LEVEL_OPTIONS, RUNS_PRIVILEGED
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.types import ALWAYS_READ, TYPES, EntityType


class Fragment(Struct, frozen=True):
    """The part of the statement that reads one table of rows."""

    columns: str
    source: str
    """What follows FROM."""
    row_shape: Any
    """The tuple type that each row must have, with one item for each column."""


_ID_PAIR = tuple[int, int]
_SETTING = tuple[int, str, str]
"""The owner's ID, a key and a value."""
_ENTITY = tuple[int, int, str]
"""The entity's ID, its parent's ID and its name."""
_ENTITY_COLUMNS = {
    "image": ("id, project_id, fingerprint, public", tuple[int, int, str, int]),
    "image_alias": ("id, project_id, name, image_id", tuple[int, int, str, int | None]),
    "network": ("id, project_id, name, state, type", tuple[int, int, str, int, int]),
    "storage_volume": (
        "id, project_id, name, storage_pool_id, node_id, type",
        tuple[int, int, str, int, int | None, int],
    ),
    "storage_bucket": ("id, project_id, name, storage_pool_id, node_id", tuple[int, int, str, int, int | None]),
    "network_load_balancer": ("id, network_id, listen_address", _ENTITY),
}
"""The columns and the row's shape of each entity type that has other columns than `id, PARENT_id, name`."""
_DEVICE_KEYS = (
    *("network", "parent", "vlan", "security.acls", "pool", "source", "source.type", "source.snapshot"),
    *("path", "shift", "size", "size.state", "bind", "connect", *LOW_LEVEL_OPTIONS),
)
_DEVICE_VALUE = (
    f"CASE WHEN key = 'path' AND value NOT IN ('', '/') OR key = 'connect' AND value NOT GLOB 'unix:/*' "
    f"THEN '{FREE_FORM}' ELSE value END"
)
"""A device option's value, without the paths inside instances and the network addresses of proxies."""
_NETWORK_KEYS = (
    "'network', 'parent', 'security.acls', 'dns.zone.forward', 'dns.zone.reverse.ipv4', 'dns.zone.reverse.ipv6'"
)


def statement(server: Server, names: Iterable[str]) -> str:
    """Return the SQL that reads the named tables in one statement, and so in one transaction.

    Its result has one row for each name: the name, and a JSON array of that table's rows.
    """
    by_name = fragments(server)
    selects = []
    for name in names:
        fragment = by_name[name]
        rows = f"json_group_array(json_array({fragment.columns}))"
        selects.append(f"SELECT '{name}' AS t, {rows} AS j FROM {fragment.source}")
    return " UNION ALL ".join(selects)


def access_fragments(server: Server) -> dict[str, Fragment]:
    """Return the fragments that every question needs, by name: those of projects, identities, groups and grants."""
    kept_keys = " OR ".join(f"key LIKE '{start}%'" for start in ("restricted", "features.", "limits.", "replica."))
    by_name = {
        "projects": Fragment("id, name", "projects", tuple[int, str]),
        "project_settings": Fragment("project_id, key, value", f"projects_config WHERE {kept_keys}", _SETTING),
        "identities": _identities_fragment(server),
        "memberships": Fragment("identity_id, auth_group_id", "identities_auth_groups", _ID_PAIR),
        "allowed_projects": Fragment("identity_id, project_id", "identities_projects", _ID_PAIR),
        "groups": Fragment("id, name, description", "auth_groups", tuple[int, str, str]),
        "grants": Fragment(
            "auth_group_id, entity_type, entity_id, entitlement", "auth_groups_permissions", tuple[int, int, int, str]
        ),
        "idp_groups": Fragment("id, name", "identity_provider_groups", tuple[int, str]),
        "mappings": Fragment(
            "identity_provider_group_id, auth_group_id", "auth_groups_identity_provider_groups", _ID_PAIR
        ),
    }
    if server.has(Feature.REPLICA_MODE):
        by_name["standby_projects"] = Fragment("id", "projects WHERE replica_mode = 2", tuple[int])
    return by_name


def fragments(server: Server) -> dict[str, Fragment]:
    """Return the fragment of every table that this server has, by name. An entity type's table has the type's name."""
    by_name = access_fragments(server) | {
        "instance_devices": _devices_fragment("instance"),
        "profile_devices": _devices_fragment("profile"),
        "instance_config": _config_fragment("instance"),
        "profile_config": _config_fragment("profile"),
        # One row, with each column as a list of numbers. A row for each instance takes far longer to make and to read.
        "instance_profiles": Fragment(
            "i, o, p",
            "(SELECT group_concat(instance_id) AS i, group_concat(apply_order) AS o, group_concat(profile_id) AS p "
            "FROM instances_profiles)",
            tuple[str | None, str | None, str | None],
        ),
        "running_privileged": _running_privileged_fragment(),
        "pool_sources": Fragment("value", "storage_pools_config WHERE key = 'source' AND value GLOB '/*'", tuple[str]),
        "virtual_machines": Fragment("id", "instances WHERE type = 1", tuple[int]),
        "volume_sizes": Fragment(
            "storage_volume_id, value", "storage_volumes_config WHERE key = 'size'", tuple[int, str]
        ),
        "pool_drivers": Fragment("name, driver", "storage_pools", tuple[str, str]),
        "instance_members": Fragment("id, node_id", "instances", tuple[int, int | None]),
        "cluster_memberships": Fragment("group_id, node_id", "nodes_cluster_groups", _ID_PAIR),
        "instance_settings": Fragment(
            "instance_id, key, value",
            "instances_config WHERE key IN ('placement.group', 'volatile.cluster.group')",
            _SETTING,
        ),
        "profile_settings": Fragment(
            "profile_id, key, value", "profiles_config WHERE key = 'placement.group'", _SETTING
        ),
        "network_settings": Fragment(
            "network_id, key, value", f"networks_config WHERE key IN ({_NETWORK_KEYS})", _SETTING
        ),
        # LXD stores these as blobs once they have changed, and JSON cannot hold a blob.
        "acl_rules": Fragment("id, CAST(ingress AS TEXT), CAST(egress AS TEXT)", "networks_acls", tuple[int, str, str]),
        "peerings": Fragment(
            "network_id, target_network_id", "networks_peers WHERE target_network_id IS NOT NULL", _ID_PAIR
        ),
        "balancer_ports": Fragment("id, CAST(ports AS TEXT)", "networks_load_balancers", tuple[int, str]),
    }
    if server.has(Feature.REPLICATORS):
        by_name["replicator_settings"] = Fragment(
            "replicator_id, key, value", "replicators_config WHERE key = 'cluster'", _SETTING
        )
    if server.has(Feature.IMAGE_REGISTRIES):
        by_name["image_registry_settings"] = Fragment(
            "image_registry_id, key, value", "image_registries_config WHERE key = 'cluster'", _SETTING
        )
    for name, entity_type in TYPES.items():
        if server.has(entity_type.since) and name not in ALWAYS_READ:
            by_name[name] = _entity_fragment(entity_type)
    return by_name


def _entity_fragment(entity_type: EntityType) -> Fragment:
    """Return the fragment for the entities of a type. Each row starts with an ID, the parent's ID and a name."""
    if entity_type.name in _ENTITY_COLUMNS:
        columns, row_shape = _ENTITY_COLUMNS[entity_type.name]
        return Fragment(columns, entity_type.table, row_shape)
    parent = "0" if entity_type.parent == "server" else f"{entity_type.parent}_id"
    return Fragment(f"id, {parent}, name", entity_type.table, _ENTITY)


def _quoted(words: Iterable[str]) -> str:
    """Return constant words as SQL strings, with commas between them."""
    return ", ".join(f"'{word}'" for word in words)


def _config_fragment(owner: str) -> Fragment:
    """Return the fragment for the kept settings of instances or of profiles. No free-form value leaves the database."""
    number_keys = _quoted(key for key, holds in KEPT_KEYS.items() if holds == "number")
    is_plain = f"key IN ({number_keys}) OR lower(value) IN ({_quoted(('', *FLAGS))})"
    has_prefix = " OR ".join(f"key GLOB '{prefix}*'" for prefix in KEPT_PREFIXES)
    # Most rows are `volatile.*`, and one comparison is the quickest way past them.
    is_kept = f"key < 'v' AND (key IN ({_quoted(KEPT_KEYS)}) OR {has_prefix})"
    columns = f"{owner}_id, key, CASE WHEN {is_plain} THEN value ELSE '{FREE_FORM}' END"
    return Fragment(columns, f"{owner}s_config WHERE {is_kept}", _SETTING)


def _running_privileged_fragment() -> Fragment:
    """Return the fragment for the IDs of the containers that are running with the host's own user IDs."""
    has_each = " OR ".join(f"value = '{value}' AND key = '{key}'" for key, value in RUNS_PRIVILEGED.items())
    source = f"SELECT instance_id AS i FROM instances_config WHERE {has_each} GROUP BY i HAVING count(*) > 1"
    return Fragment("i", f"({source})", tuple[int])


def _devices_fragment(owner: str) -> Fragment:
    """Return the fragment for the devices of instances or of profiles, with the options that lxauth reads."""
    settings = (
        f"SELECT json_group_object(key, {_DEVICE_VALUE}) AS o FROM {owner}s_devices_config "
        f"WHERE {owner}_device_id = d.id AND key IN ({_quoted(_DEVICE_KEYS)})"
    )
    columns = f"{owner}_id, name, type, json(({settings}))"
    return Fragment(columns, f"{owner}s_devices AS d", tuple[int, str, int, dict[str, str]])


def _identities_fragment(server: Server) -> Fragment:
    """Return the fragment for identities, with their certificates, tokens' expiries and last logins.

    A column that this version of LXD lacks is NULL.
    """
    certificate = _from_metadata("json_extract", "cert")
    if server.has(Feature.CERTIFICATES_TABLE):
        certificate = (
            "(SELECT c.certificate AS c FROM identities_certificates AS ic JOIN certificates AS c "
            "ON c.id = ic.certificate_id WHERE ic.identity_id = i.id AND c.fingerprint = i.identifier)"
        )
    has_token = "NULL"
    if server.has(Feature.DEVLXD_BEARERS):  # The key that signs a bearer's token is there exactly while it has one.
        has_token = "id IN (SELECT entity_id AS e FROM secrets WHERE entity_type = 24 AND type = 2)"
    has_idp_groups = idp_groups = last_session = "NULL"
    if server.has(Feature.OIDC_SESSIONS):
        has_idp_groups = _from_metadata("json_type", "identity_provider_groups")
        idp_groups = f"json({_from_metadata('json_extract', 'identity_provider_groups')})"
        # A session's UUID starts with the time of its login.
        last_session = "(SELECT max(substr(uuid, 1, 13)) AS u FROM oidc_sessions WHERE identity_id = i.id)"
    expiry = _from_metadata("json_extract", "token_expiry")
    columns = (
        "id, auth_method, type, identifier, name, "
        f"{certificate}, {expiry}, {has_token}, {has_idp_groups}, {idp_groups}, {last_session}"
    )
    row_shape = tuple[
        int, int, int, str, str, str | None, str | None, int | None, str | None, list[str] | None, str | None
    ]
    return Fragment(columns, "identities AS i", row_shape)


def _from_metadata(function: str, key: str) -> str:
    """Return the SQL that applies a JSON function to one key of an identity's `metadata`.

    The column is never read whole, since it holds a live trust token as well. It is often empty, which is not JSON.
    """
    return f"CASE WHEN json_valid(metadata) THEN {function}(metadata, '$.{key}') END"
