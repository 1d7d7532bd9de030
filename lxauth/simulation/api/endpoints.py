"""LXD's API, as one table. When LXD gains an endpoint, this gains a row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from lxauth.simulation.api.endpoint import Audience, Endpoint, Step
from lxauth.simulation.restrictions.checks import ProjectCheck as Check
from lxauth.state.features import Feature
from lxauth.text.spelling import plural

_Rows = list[Endpoint]
ANYBODY, PROJECT = Audience.ANYBODY, Audience.PROJECT
_BODY = Step.NAMED_IN_BODY
_METRICS = (("server", "can_view_metrics"), ("project", "can_view_metrics"))
_EVENTS = (("server", "can_view_events"), ("project", "can_view_events"))
_OPERATIONS = (("server", "can_view_operations"), ("project", "can_view_operations"))
_POOL_CONFIG, _NETWORK_CONFIG = ("storage_pool", "can_edit"), ("network", "can_edit")


def _rows(methods: str, path: str, guard: str = "", *steps: Step, **fields: Any) -> _Rows:
    """Return an endpoint for each of the methods at one path. `guard` is `TYPE ENTITLEMENT`."""
    type, _, entitlement = guard.partition(" ")
    right = (type, entitlement) if guard else None
    return [Endpoint(method, f"/1.0{path}", right, steps=steps, **fields) for method in methods.split()]


def _collection(path: str, type: str, holder: str, *steps: Step, **fields: Any) -> _Rows:
    """Return the endpoint that lists a type of entity (GET), and the one that creates such an entity (POST).

    `holder` is `project` or `server`: the POST needs `can_create_...` on it. `steps` are the POST's further checks,
    and `fields` its other attributes.
    """
    audience = PROJECT if holder == "project" else Audience.TRUSTED
    return [
        *_rows("GET", path, audience=audience, lists=type),
        *_rows("POST", path, f"{holder} can_create_{plural(type)}", *steps, **fields),
    ]


def _entity(path: str, type: str, methods: str = "GET PUT PATCH POST DELETE") -> _Rows:
    """Return the endpoints that view, change, rename and delete one entity."""
    entitlements = {"GET": "can_view", "DELETE": "can_delete"}
    rows = []
    for method in methods.split():
        rows += _rows(method, path, f"{type} {entitlements.get(method, 'can_edit')}")
    return rows


def _parts(path: str, part: str, type: str, updates: str = "PUT PATCH", **creation: Any) -> _Rows:
    """Return the endpoints for parts of an entity that take no grants, such as a network's forwards.

    Whoever can view their owner sees them, and whoever can edit it changes them.
    """
    return [
        *_rows("GET", path, f"{type} can_view"),
        *_rows("POST", path, f"{type} can_edit", **creation),
        *_rows("GET", f"{path}/{part}", f"{type} can_view"),
        *_rows(f"{updates} DELETE", f"{path}/{part}", f"{type} can_edit"),
    ]


def _with_fields(rows: Iterable[Endpoint], since: Feature | None = None, **fields: Any) -> _Rows:
    """Return the rows with these fields set on each. A row that has its own `since` keeps it."""
    return [row._replace(since=row.since or since, **fields) for row in rows]


def _server() -> Iterator[Endpoint]:
    """Yield the endpoints of the server itself, and of its operations, projects, storage pools and certificates."""
    yield Endpoint("GET", "/", audience=ANYBODY)
    yield from _rows("GET", "", audience=ANYBODY, tries=(("server", "can_edit"),))
    yield from _rows("PUT PATCH", "", "server can_edit")
    yield from _rows("GET", "/metadata/configuration", audience=ANYBODY, since=Feature.CONFIGURATION_METADATA)
    yield from _rows("GET", "/metrics", "server can_view_metrics", Step.METRICS, audience=ANYBODY, reveals=_METRICS)
    yield from _rows("GET", "/resources", "server can_view_resources")
    yield from _rows("GET", "/state", "", Step.STANDALONE, Step.UNKNOWN_RIGHT, since=Feature.SERVER_STATE)
    yield from _rows("GET", "/warnings", "server can_view_warnings")
    yield from _rows("GET", "/warnings/{uuid}", "server can_view_warnings")
    yield from _rows("PUT PATCH DELETE", "/warnings/{uuid}", "server can_edit")
    yield from _rows("GET", "/events", "", Step.EVENTS, audience=PROJECT, in_project=True, tries=_EVENTS + _OPERATIONS)
    yield from _rows("GET", "/operations", audience=PROJECT, in_project=True, reveals=_OPERATIONS)
    yield from _rows("GET", "/operations/{uuid}", "", Step.OPERATION_VIEW)
    yield from _rows("DELETE", "/operations/{uuid}", "", Step.OPERATION_CANCEL)
    yield from _rows("GET", "/operations/{uuid}/wait", "", Step.OPERATION_VIEW)
    yield from _rows("GET", "/operations/{uuid}/websocket", audience=ANYBODY)

    project = "/projects/{project}"
    yield from _collection("/projects", "project", "server", Step.PROJECT_LINK)
    yield from _entity(project, "project", "GET")
    yield from _rows("PUT PATCH", project, "project can_edit", Step.PROJECT_LINK, project_check=Check.PROJECT_UPDATE)
    yield from _rows("GET", f"{project}/state", "project can_view")
    operations = [
        *_rows("POST", project, "project can_edit", Step.KEEPS_DEFAULT),
        *_rows("DELETE", project, "project can_delete", Step.KEEPS_DEFAULT, Step.PROJECT_CONTENTS),
        *_rows("PUT", f"{project}/state", "project can_edit", since=Feature.REPLICA_MODE),
    ]
    yield from _with_fields(operations, has_server_operation=True)

    pool = "/storage-pools/{storage_pool}"
    yield from _rows("GET", "/storage-pools", reveals=(_POOL_CONFIG,))
    yield from _rows("POST", "/storage-pools", "server can_create_storage_pools", has_server_operation=True)
    yield from _rows("GET", pool, project_check=Check.POOL_VIEW, reveals=(_POOL_CONFIG,))
    yield from _with_fields(_entity(pool, "storage_pool", "PUT PATCH DELETE"), has_server_operation=True)
    yield from _rows("GET", f"{pool}/resources", "server can_view_resources")

    certificate = "/certificates/{certificate}"
    yield from _rows("GET", "/certificates", lists="certificate")
    yield from _rows("POST", "/certificates", "server can_create_identities", _BODY, Step.TRUST_TOKEN, audience=ANYBODY)
    yield from _entity(certificate, "certificate", "GET")
    yield from _rows(
        "PUT PATCH", certificate, "certificate can_edit", _BODY, Step.CERTIFICATE_UPDATE, Step.CERTIFICATE_REMOVAL
    )
    yield from _rows("DELETE", certificate, "certificate can_delete", Step.CERTIFICATE_DELETE, Step.CERTIFICATE_REMOVAL)


def _cluster() -> Iterator[Endpoint]:
    """Yield the endpoints under `/1.0/cluster`."""
    member, group, link = "/cluster/members/{cluster_member}", "/cluster/groups/{cluster_group}", "/cluster/links"
    for path in ("/cluster", "/cluster/members", member, "/cluster/groups", group):
        yield from _rows("GET", path)
    yield from _rows("GET", f"{member}/state", since=Feature.MEMBER_STATE)
    yield from _rows("PUT", "/cluster", "server can_edit", has_server_operation=True)
    yield from _rows("PUT", "/cluster/certificate", "server can_edit")
    yield from _rows("POST", "/cluster/members", "server can_edit")
    yield from _rows("PUT PATCH POST DELETE", member, "server can_edit")
    yield from _rows("POST", f"{member}/state", "server can_edit", has_server_operation=True)
    yield from _rows("POST", "/cluster/groups", "server can_edit", _BODY)
    yield from _rows("PUT PATCH", group, "server can_edit", _BODY)
    yield from _rows("POST DELETE", group, "server can_edit", Step.KEEPS_DEFAULT)
    links = [
        *_collection(link, "cluster_link", "server", _BODY, Step.LINK_IDENTITY, audience=ANYBODY),
        *_entity(link + "/{cluster_link}", "cluster_link"),
        *_entity(link + "/{cluster_link}/state", "cluster_link", "GET"),
    ]
    yield from _with_fields(links, since=Feature.CLUSTER_LINKS)


def _identities(method: str) -> Iterator[Endpoint]:
    """Yield the endpoints for the identities of one authentication method."""
    identity = f"/auth/identities/{method}/{{identity}}"
    yield from _rows("GET", f"/auth/identities/{method}", lists="identity")
    yield from _entity(identity, "identity", "GET")
    change = (Step.FINE_GRAINED_ONLY, Step.CERTIFICATE_REMOVAL)
    yield from _rows("PUT PATCH", identity, "identity can_edit", _BODY, *change, Step.IDENTITY_UPDATE)
    yield from _rows("DELETE", identity, "identity can_delete", *change)
    yield from _rows("GET", f"{identity}/state", "", Step.UNKNOWN_RIGHT, since=Feature.EFFECTIVE_GROUPS)


def _access() -> Iterator[Endpoint]:
    """Yield the endpoints for groups, IdP groups, permissions, and TLS and OIDC identities."""
    for path, type, steps in (
        ("/auth/groups", "group", ()),
        ("/auth/identity-provider-groups", "identity_provider_group", (Step.MAPPING_UPDATE,)),
    ):
        yield from _collection(path, type, "server", _BODY)
        yield from _entity(f"{path}/{{{type}}}", type, "GET POST DELETE")
        yield from _rows("PUT PATCH", f"{path}/{{{type}}}", f"{type} can_edit", _BODY, *steps)
    yield from _rows("GET", "/auth/permissions", "server can_view_permissions")
    yield from _rows("GET", "/auth/identities", lists="identity")
    yield from _rows("GET", "/auth/identities/current")
    yield from _rows("POST", "/auth/identities/tls", "server can_create_identities", _BODY, audience=ANYBODY)
    yield from _identities("tls")
    yield from _identities("oidc")


def _logins() -> Iterator[Endpoint]:
    """Yield the endpoints for bearer identities, their tokens, and OIDC sessions."""
    bearers = [
        *_identities("bearer"),
        *_rows("POST", "/auth/identities/bearer", "server can_create_identities", _BODY, Step.INITIAL_IDENTITY),
        *_rows("POST", "/auth/identities/bearer/{identity}/token", "identity can_edit", Step.INITIAL_IDENTITY),
        *_rows("DELETE", "/auth/identities/bearer/{identity}/token", "identity can_edit"),
    ]
    yield from _with_fields(bearers, since=Feature.DEVLXD_BEARERS)
    sessions = [*_rows("GET", "/auth/oidc-sessions"), *_entity("/auth/oidc-sessions/{uuid}", "identity", "GET DELETE")]
    yield from _with_fields(sessions, since=Feature.OIDC_SESSIONS)


def _snapshots_and_backups(owner: str, type: str) -> Iterator[Endpoint]:
    """Yield the endpoints for the snapshots and backups of the instance or volume at the path `owner`."""
    for part, check in (("snapshot", Check.SNAPSHOT_CREATE), ("backup", Check.BACKUP_CREATE)):
        yield from _rows("GET", f"{owner}/{part}s", "", Step.CHILD_LIST, audience=PROJECT, lists=f"{type}_{part}")
        yield from _rows("POST", f"{owner}/{part}s", f"{type} can_manage_{part}s", project_check=check)
    yield from _entity(f"{owner}/snapshots/{{{type}_snapshot}}", f"{type}_snapshot")
    backup = f"{owner}/backups/{{{type}_backup}}"
    yield from _entity(backup, f"{type}_backup", "GET POST")
    to_delete = "can_edit" if type == "instance" else "can_delete"
    yield from _rows("DELETE", backup, f"{type}_backup {to_delete}")
    yield from _rows("GET", f"{backup}/export", f"{type}_backup can_view", Step.DOWNLOAD)


def _instances(path: str) -> Iterator[Endpoint]:
    """Yield the endpoints for instances under `path`, which is `/instances` or one of its older names."""
    instance, view, edit = path + "/{instance}", "instance can_view", "instance can_edit"
    image = (Step.INSTANCE_IMAGE, Step.REGISTRY_SOURCE)
    creation = (_BODY, *image, Step.INSTANCE_COPY, Step.STANDBY)
    yield from _collection(path, "instance", "project", *creation, project_check=Check.INSTANCE_CREATE)
    yield from _rows("PUT", path, "", Step.EVERY_INSTANCE, audience=PROJECT)
    yield from _entity(instance, "instance", "GET DELETE")
    yield from _rows("PUT", instance, edit, _BODY, Step.RESTORE, project_check=Check.INSTANCE_UPDATE)
    yield from _rows("PATCH", instance, edit, _BODY, project_check=Check.INSTANCE_UPDATE)
    yield from _rows("POST", instance, edit, Step.INSTANCE_MOVE, project_check=Check.INSTANCE_MOVE)
    yield from _rows(
        "POST", f"{instance}/rebuild", edit, *image, since=Feature.REBUILD, project_check=Check.INSTANCE_REBUILD
    )
    for part in ("state", "console", "logs", "logs/{file}", "metadata", "metadata/templates"):
        yield from _rows("GET", f"{instance}/{part}", view)
    yield from _rows("PUT", f"{instance}/state", "instance can_update_state", Step.STANDBY)
    yield from _rows("POST", f"{instance}/console", "instance can_access_console")
    yield from _rows("DELETE", f"{instance}/console", edit)
    yield from _rows("POST", f"{instance}/exec", "instance can_exec")
    yield from _rows("GET HEAD POST DELETE", f"{instance}/files", "instance can_access_files")
    yield from _rows("GET", f"{instance}/sftp", "instance can_connect_sftp")
    yield from _rows("DELETE", instance + "/logs/{file}", edit, until=Feature.NO_LOG_DELETION)
    yield from _rows("GET", f"{instance}/logs/exec-output", "instance can_exec", since=Feature.EXEC_OUTPUT)
    yield from _rows(
        "GET DELETE", instance + "/logs/exec-output/{file}", "instance can_exec", since=Feature.EXEC_OUTPUT
    )
    yield from _rows("PUT PATCH", f"{instance}/metadata", edit)
    yield from _rows("POST DELETE", f"{instance}/metadata/templates", edit)
    yield from _snapshots_and_backups(instance, "instance")
    if path != "/containers":
        yield from _with_fields(_entity(f"{instance}/uefi-vars", "instance", "GET PUT"), since=Feature.UEFI_VARIABLES)


def _block_tracking() -> Iterator[Endpoint]:
    """Yield the endpoints for changed-block bitmaps and NBD exports."""
    snapshot = "/instances/{instance}/snapshots/{instance_snapshot}"
    yield from _rows("GET", f"{snapshot}/bitmaps", "instance can_view")
    yield from _rows("GET", snapshot + "/bitmaps/{bitmap}", "instance can_view")
    yield from _rows("GET", f"{snapshot}/nbd", "instance can_connect_nbd")
    volume = "/storage-pools/{storage_pool}/volumes/{volume_type}/{storage_volume}"
    yield from _rows("POST", f"{volume}/nbd", "storage_volume can_connect_nbd")


def _registries() -> Iterator[Endpoint]:
    """Yield the endpoints for image registries."""
    registry, edit = "/image-registries/{image_registry}", "image_registry can_edit"
    yield from _collection(
        "/image-registries", "image_registry", "server", Step.REGISTRY_LINK, has_server_operation=True
    )
    for path in (registry, f"{registry}/images"):
        yield from _rows("GET", path, "image_registry can_view", Step.REGISTRY_VIEW)
    changes = [
        *_rows("PUT PATCH", registry, edit, Step.KEEPS_BUILT_IN, Step.REGISTRY_LINK),
        *_rows("POST", registry, edit, Step.KEEPS_BUILT_IN),
        *_rows("DELETE", registry, "image_registry can_delete", Step.KEEPS_BUILT_IN),
    ]
    yield from _with_fields(changes, has_server_operation=True)


def _images() -> Iterator[Endpoint]:
    """Yield the endpoints for images and their aliases."""
    creation = (Step.PUBLISH, Step.REGISTRY_SOURCE, Step.IMAGE_COPY)
    image, alias = "/images/{image}", "/images/aliases/{image_alias}"
    unguarded = [
        *_rows("GET", "/images", "", Step.IMAGE_LIST, lists="image"),
        *_rows("POST", "/images", "project can_create_images", *creation, project_check=Check.IMAGE_CREATE),
        *_rows("GET", image, "image can_view", Step.PUBLIC_IMAGE),
        *_rows("GET", f"{image}/export", "image can_view", Step.PUBLIC_IMAGE),
        *_rows("GET", alias, "image_alias can_view", Step.PUBLIC_IMAGE),
    ]
    yield from _with_fields(unguarded, audience=ANYBODY, skips_project_view=True)
    yield from _rows("PUT PATCH", image, "image can_edit", _BODY)
    yield from _entity(image, "image", "DELETE")
    for action in ("export", "refresh", "secret"):
        yield from _rows("POST", f"{image}/{action}", "image can_edit")
    yield from _collection("/images/aliases", "image_alias", "project", Step.ALIAS_TARGET)
    yield from _rows("PUT PATCH", alias, "image_alias can_edit", Step.ALIAS_TARGET)
    yield from _entity(alias, "image_alias", "POST DELETE")


def _networks() -> Iterator[Endpoint]:
    """Yield the endpoints for networks and their parts, and for network ACLs and zones."""
    network, addresses = "/networks/{network}", Check.LISTEN_ADDRESS_CREATE
    listing, creation = _collection("/networks", "network", "project", project_check=Check.NETWORK_CREATE)
    yield listing._replace(reveals=(_NETWORK_CONFIG, ("server", "can_view_unmanaged_networks")))
    yield creation
    yield from _rows("GET", network, "network can_view", Step.HOST_INTERFACE, reveals=(_NETWORK_CONFIG,))
    yield from _rows("PUT PATCH", network, "network can_edit", project_check=Check.NETWORK_UPDATE)
    yield from _entity(network, "network", "POST DELETE")
    yield from _rows("GET", f"{network}/state", "network can_view", Step.HOST_INTERFACE)
    yield from _rows("GET", f"{network}/leases", "network can_view")
    yield from _rows("GET", "/network-allocations", audience=PROJECT, lists="network")
    yield from _parts(f"{network}/forwards", "{address}", "network", project_check=addresses)
    yield from _parts(f"{network}/peers", "{network_peer}", "network")
    balancers = _parts(f"{network}/load-balancers", "{network_load_balancer}", "network", project_check=addresses)
    yield from _with_fields(balancers, since=Feature.LOAD_BALANCERS)
    path, pool = f"{network}/load-balancer-pools", "{network_load_balancer_pool}"
    pools = [
        *_with_fields(_parts(path, pool, "network", "PUT"), since=Feature.LOAD_BALANCER_POOLS),
        *_rows("GET", f"{path}/{pool}/state", "network can_view", since=Feature.LOAD_BALANCER_POOL_STATE),
    ]
    yield from _with_fields(pools, skips_project_view=True)

    yield from _collection("/network-acls", "network_acl", "project")
    yield from _entity("/network-acls/{network_acl}", "network_acl")
    yield from _entity("/network-acls/{network_acl}/log", "network_acl", "GET")
    yield from _collection("/network-zones", "network_zone", "project", project_check=Check.ZONE_CREATE)
    yield from _entity("/network-zones/{network_zone}", "network_zone", "GET PUT PATCH DELETE")
    yield from _parts("/network-zones/{network_zone}/records", "{record}", "network_zone")


def _storage() -> Iterator[Endpoint]:
    """Yield the endpoints for storage volumes and buckets."""
    volumes, buckets = "/storage-pools/{storage_pool}/volumes", "/storage-pools/{storage_pool}/buckets"
    for suffix in ("", "/{volume_type}"):
        everywhere = _rows("GET", f"/storage-volumes{suffix}", audience=PROJECT, lists="storage_volume")
        yield from _with_fields(everywhere, since=Feature.ALL_VOLUMES)
        yield from _collection(
            volumes + suffix, "storage_volume", "project", Step.VOLUME_COPY, project_check=Check.VOLUME_CREATE
        )
    volume, edit = volumes + "/{volume_type}/{storage_volume}", "storage_volume can_edit"
    yield from _entity(volume, "storage_volume", "GET DELETE")
    yield from _rows("PUT", volume, edit, Step.RESTORE, project_check=Check.VOLUME_UPDATE)
    yield from _rows("PATCH", volume, edit)
    yield from _rows("POST", volume, edit, Step.VOLUME_MOVE, project_check=Check.VOLUME_MOVE)
    yield from _rows("GET", f"{volume}/state", "storage_volume can_view", Step.VOLUME_STATE)
    yield from _snapshots_and_backups(volume, "storage_volume")
    rows = [
        *_collection(buckets, "storage_bucket", "project"),
        *_entity(buckets + "/{storage_bucket}", "storage_bucket", "GET PUT PATCH DELETE"),
        *_parts(buckets + "/{storage_bucket}/keys", "{key}", "storage_bucket", "PUT"),
    ]
    yield from _with_fields(rows, since=Feature.BUCKETS)


def _in_projects() -> Iterator[Endpoint]:
    """Yield all the endpoints for entities that are in a project."""
    yield from _instances("/instances")
    for path in ("/containers", "/virtual-machines"):
        yield from _with_fields(_instances(path), until=Feature.NO_INSTANCE_TYPE_PATHS)
    yield from _images()
    yield from _networks()
    yield from _storage()
    yield from _with_fields(_block_tracking(), since=Feature.BLOCK_TRACKING)

    profile = "/profiles/{profile}"
    yield from _collection("/profiles", "profile", "project", _BODY, project_check=Check.PROFILE_CREATE)
    yield from _entity(profile, "profile", "GET")
    yield from _rows("PUT PATCH", profile, "profile can_edit", _BODY, project_check=Check.PROFILE_UPDATE)
    yield from _rows("POST", profile, "profile can_edit", Step.KEEPS_DEFAULT)
    yield from _rows("DELETE", profile, "profile can_delete", Step.KEEPS_DEFAULT)

    placement_groups = [
        *_collection("/placement-groups", "placement_group", "project"),
        *_entity("/placement-groups/{placement_group}", "placement_group"),
    ]
    yield from _with_fields(placement_groups, since=Feature.PLACEMENT_GROUPS)
    replicators = [
        *_rows("GET", "/replicators", lists="replicator"),
        *_rows("POST", "/replicators", "project can_create_replicators", Step.REPLICATOR_LINK),
        *_entity("/replicators/{replicator}", "replicator", "GET POST DELETE"),
        *_rows("PUT PATCH", "/replicators/{replicator}", "replicator can_edit", Step.REPLICATOR_LINK),
        *_entity("/replicators/{replicator}/state", "replicator", "GET PUT"),
    ]
    yield from _with_fields(replicators, since=Feature.REPLICATORS)


ENDPOINTS = (
    *_server(),
    *_cluster(),
    *_with_fields(_access(), since=Feature.GROUPS),
    *_logins(),
    *_with_fields(_registries(), since=Feature.IMAGE_REGISTRIES),
    *_with_fields(_in_projects(), in_project=True),
)
