"""The fake's contents as a SQLite database, with the tables and columns that lxauth reads and no others."""

import json
import sqlite3
from contextlib import closing

from lxauth.state.entity import type_of
from lxauth.state.types import NESTED, POOLED, TYPES
from tests.fake.configs import RawConfigs, driver_of
from tests.fake.contents import PRINCIPALS, require

_COLUMNS = {
    "projects_config": "project_id key value",
    "identities": "id auth_method type identifier name metadata",
    "identities_certificates": "identity_id certificate_id",
    "certificates": "id fingerprint certificate",
    "oidc_sessions": "identity_id uuid",
    "identities_auth_groups": "identity_id auth_group_id",
    "identities_projects": "identity_id project_id",
    "auth_groups": "id name description",
    "auth_groups_permissions": "auth_group_id entity_type entity_id entitlement",
    "identity_provider_groups": "id name",
    "auth_groups_identity_provider_groups": "identity_provider_group_id auth_group_id",
    "instances_profiles": "instance_id apply_order profile_id",
    "nodes_cluster_groups": "group_id node_id",
    "networks_config": "network_id key value",
    "storage_volumes_config": "storage_volume_id key value",
    "secrets": "entity_type entity_id type",
    "image_registries_config": "image_registry_id key value",
    "replicators_config": "replicator_id key value",
    **{f"{owner}s_config": f"{owner}_id key value" for owner in ("instance", "profile")},
    **{f"{owner}s_devices": f"id {owner}_id name type" for owner in ("instance", "profile")},
    **{f"{owner}s_devices_config": f"{owner}_device_id key value" for owner in ("instance", "profile")},
}
_OF_ENTITIES = "name fingerprint listen_address public image_id state type storage_pool_id node_id"
_UNUSED = "ingress egress target_network_id ports"
_ENTITY_TYPES = [row for row in TYPES.values() if row.table and row.name not in PRINCIPALS]
_COLUMNS |= {row.table: f"id {row.parent}_id {_OF_ENTITIES} {_UNUSED}" for row in _ENTITY_TYPES}
_COLUMNS["projects"] += " replica_mode"
_COLUMNS["storage_pools"] += " driver"
_COLUMNS["storage_pools_config"] = "storage_pool_id key value"
_METHODS = ("", "tls", "oidc", "bearer")
_VOLUME_TYPES = ("container", "image", "custom", "virtual-machine")
_DEVICE_TYPES = [
    "none",
    "nic",
    "disk",
    "unix-char",
    "unix-block",
    "usb",
    "gpu",
    "infiniband",
    "proxy",
    "unix-hotplug",
    "tpm",
    "pci",
]
_BLOBS = (b"[]", b"[]", None, b"[]")  # LXD writes changed rules and ports as bytes.


def select(contents, query):
    require(query.startswith("SELECT") and ";" not in query, 500, "LXD would run this as a write")
    tables = {table: [] for table in _COLUMNS}
    for table, *row in (*_entities(contents), *_access(contents), *_links(contents)):
        tables[table].append(row)
    with closing(sqlite3.connect(":memory:")) as database:
        for table, rows in tables.items():
            columns = _COLUMNS[table].split()
            database.execute(f"CREATE TABLE {table} ({', '.join(columns)})")
            database.execute(f"CREATE INDEX {table}_first ON {table} ({columns[0]})")
            database.executemany(f"INSERT INTO {table} VALUES ({', '.join('?' * len(columns))})", rows)
        cursor = database.execute(query)
        columns = [column[0] for column in cursor.description]
        return {"Results": [{"type": "select", "columns": columns, "rows": cursor.fetchall() or None}]}


def _entities(contents):
    state, things = contents.state, contents.things
    pools, members = (
        {entity.name: things[entity.ref].id for entity in contents.index(type)}
        for type in ("storage_pool", "cluster_member")
    )
    for row in _ENTITY_TYPES:
        for entity in contents.index(row.name):
            name = entity.name if row.name in NESTED and row.name.endswith("backup") else entity.key[-1]
            image = things.get(state.aliases.get(entity.ref))
            kind = _VOLUME_TYPES.index(entity.volume_type) if entity.volume_type else 0
            kind = 1 if entity.ref in state.configs().virtual_machines else kind
            place = (pools[entity.pool], members.get(entity.location)) if row.name in POOLED else (None, None)
            facts = (entity.ref in (state.public_images or ()), image and image.id, 1, kind, *place, *_BLOBS)
            facts += (0,) if row.name == "project" else ()
            facts += (driver_of(state, entity),) if row.name == "storage_pool" else ()
            yield row.table, things[entity.ref].id, things[entity.parent.ref].id, name, name, name, *facts
    for project in contents.index("project"):
        for setting in (state.project_settings.get(project.name) or {}).items():
            yield "projects_config", things[project.ref].id, *setting


def _access(contents):
    for group in contents.groups:
        yield "auth_groups", group.id, group.name, group.description
        for row, entitlement in group.grants:
            yield "auth_groups_permissions", group.id, TYPES[row.address.type].code, row.id, entitlement
        yield from (("auth_groups_permissions", group.id, 99, *grant) for grant in group.gadgets)
    for idp_group in contents.idp_groups:
        yield "identity_provider_groups", idp_group.id, idp_group.name
        yield from (("auth_groups_identity_provider_groups", idp_group.id, group.id) for group in idp_group.groups)
    for one in contents.identities:
        metadata = {} if one.idp_groups is None else {"identity_provider_groups": one.idp_groups}
        metadata |= {"token_expiry": one.token_expiry.isoformat()} if one.token_expiry else {}
        if one.certificate and contents.has("cluster_links"):
            yield "certificates", one.id, one.identifier, one.certificate
            yield "identities_certificates", one.id, one.id
        elif one.certificate:
            metadata["cert"] = one.certificate
        method = _METHODS.index(one.kind.method)
        yield (
            "identities",
            one.id,
            method,
            one.kind.code,
            one.identifier,
            one.name,
            json.dumps(metadata) * bool(metadata),
        )
        if one.has_token:
            yield "secrets", 24, one.id, 2
        yield from (("identities_auth_groups", one.id, group.id) for group in one.groups)
        yield from (("identities_projects", one.id, project.id) for project in one.projects)
    yield from (("oidc_sessions", owner.id, uuid) for uuid, owner in contents.sessions.items())


def _links(contents):
    """The profiles, devices and settings of instances, profiles, networks and volumes."""
    things, state = contents.things, contents.state
    for ref, users in state.uses.items():
        type = type_of(ref)
        for user in (user for user in users if user.ref in things and user.type == "network"):
            if type in ("network", "network_acl", "network_zone"):
                key = {"network": "network", "network_acl": "security.acls"}.get(type, "dns.zone.forward")
                yield "networks_config", things[user.ref].id, key, state.inventory.get(ref).name
    raw = RawConfigs(contents)
    for ref, profile_refs in raw.profiles.items():
        for place, profile_ref in enumerate(profile_refs):
            yield "instances_profiles", things[ref].id, place, things[profile_ref].id
    for ref, settings in raw.settings.items():
        yield from ((f"{type_of(ref)}s_config", things[ref].id, *setting) for setting in settings.items())
    for ref, devices in raw.devices.items():
        for name, options in devices.items():
            device_id, table = next(contents.ids), f"{type_of(ref)}s_devices"
            yield table, device_id, things[ref].id, name, _DEVICE_TYPES.index(options["type"])
            yield from ((f"{table}_config", device_id, *option) for option in options.items() if option[0] != "type")
    for pool in state.inventory["storage_pool"] if state.data_folders() else ():
        yield "storage_pools_config", things[pool.ref].id, "source", state.data_folders()[0]
    for ref, size in state.disk_sizes().volumes.items():
        if size and ref in things:
            yield "storage_volumes_config", things[ref].id, "size", size
