"""The entity types, as one table. When LXD gains a type, this gains a row."""

from __future__ import annotations

from collections.abc import Callable

from msgspec import Struct

from lxauth.errors import UsageError
from lxauth.state.features import Feature
from lxauth.text.spelling import did_you_mean, plural


class EntityType(Struct, frozen=True):
    """One type of entity: its place in LXD's API, database and hierarchy."""

    name: str
    code: int | None
    """Its number in `auth_groups_permissions.entity_type`. None where nothing can be granted."""
    path: str
    """The path of its URL below `/1.0`. Each `{}` is one part of the entity's key."""
    parent: str
    """The type of its parent."""
    table: str
    """Its table in LXD's database."""
    flag: str = ""
    """The `features.*` flag without which a project borrows these from `default`."""
    short: str = ""
    """A shorter name that people may type."""
    since: Feature | None = None
    """The feature that brought the type. With it and a `code`, the model gets the type's usual entitlements."""


_VOLUME = "/storage-pools/{}/volumes/{}/{}"
# Parents come before their children.
_ROWS = [
    EntityType("server", 21, "", "", ""),
    EntityType("project", 3, "/projects/{}", "server", "projects"),
    EntityType("storage_pool", 12, "/storage-pools/{}", "server", "storage_pools", short="pool"),
    EntityType("certificate", 4, "/certificates/{}", "server", "identities", short="cert"),
    EntityType("identity", 24, "/auth/identities/{}/{}", "server", "identities"),
    EntityType("group", 22, "/auth/groups/{}", "server", "auth_groups"),
    EntityType("identity_provider_group", 23, "/auth/identity-provider-groups/{}", "server", "identity_provider_groups",
               short="idp_group"),
    EntityType("cluster_link", 26, "/cluster/links/{}", "server", "cluster_links", since=Feature.CLUSTER_LINKS),
    EntityType("image_registry", 28, "/image-registries/{}", "server", "image_registries", short="registry",
               since=Feature.IMAGE_REGISTRIES),
    EntityType("cluster_member", None, "/cluster/members/{}", "server", "nodes"),
    EntityType("cluster_group", None, "/cluster/groups/{}", "server", "cluster_groups"),
    EntityType("instance", 5, "/instances/{}", "project", "instances"),
    EntityType("instance_snapshot", None, "/instances/{}/snapshots/{}", "instance", "instances_snapshots",
               short="snapshot"),
    EntityType("instance_backup", None, "/instances/{}/backups/{}", "instance", "instances_backups", short="backup"),
    EntityType("image", 1, "/images/{}", "project", "images", "images"),
    EntityType("image_alias", 20, "/images/aliases/{}", "project", "images_aliases", "images", "alias"),
    EntityType("profile", 2, "/profiles/{}", "project", "profiles", "profiles"),
    EntityType("network", 8, "/networks/{}", "project", "networks", "networks"),
    EntityType("network_acl", 9, "/network-acls/{}", "project", "networks_acls", "networks", "acl"),
    EntityType("network_zone", 19, "/network-zones/{}", "project", "networks_zones", "networks.zones", "zone"),
    EntityType("network_peer", None, "/networks/{}/peers/{}", "network", "networks_peers", "networks", "peer"),
    EntityType("network_load_balancer", None, "/networks/{}/load-balancers/{}", "network", "networks_load_balancers",
               "networks", "load_balancer"),
    EntityType("network_load_balancer_pool", None, "/networks/{}/load-balancer-pools/{}", "network",
               "networks_load_balancer_pools", "networks", "load_balancer_pool", Feature.LOAD_BALANCER_POOLS),
    EntityType("storage_volume", 13, _VOLUME, "project", "storage_volumes", "storage.volumes", "volume"),
    EntityType("storage_volume_snapshot", None, _VOLUME + "/snapshots/{}", "storage_volume",
               "storage_volumes_snapshots", "storage.volumes", "volume_snapshot"),
    EntityType("storage_volume_backup", None, _VOLUME + "/backups/{}", "storage_volume", "storage_volumes_backups",
               "storage.volumes", "volume_backup"),
    EntityType("storage_bucket", 18, "/storage-pools/{}/buckets/{}", "project", "storage_buckets", "storage.buckets",
               "bucket", Feature.BUCKETS),
    EntityType("placement_group", 25, "/placement-groups/{}", "project", "placement_groups",
               since=Feature.PLACEMENT_GROUPS),
    EntityType("replicator", 27, "/replicators/{}", "project", "replicators", since=Feature.REPLICATORS),
]  # fmt: skip

TYPES = {row.name: row for row in _ROWS}
GRANTABLE = frozenset(row.name for row in _ROWS if row.code is not None)
"""Types on which a group can have a grant."""
IN_PROJECT = frozenset(row.name for row in _ROWS if row.parent not in ("", "server"))
NESTED = frozenset(name for name in IN_PROJECT if TYPES[name].parent != "project")
"""Types that are named `PARENT/NAME`."""
SNAPSHOTS_AND_BACKUPS = frozenset(name for name in NESTED if TYPES[name].parent != "network")
VOLUMES = frozenset(row.name for row in _ROWS if row.path.startswith(_VOLUME))
VOLUME_TYPES = ("container", "image", "custom", "virtual-machine")
"""In the order of `storage_volumes.type`."""
POOLED = VOLUMES | {"storage_bucket"}
"""Types whose URL starts with a storage pool."""
ALWAYS_READ = frozenset({"server", "project", "certificate", "identity", "group", "identity_provider_group"})
"""Types that every state has, whatever the question needs."""

CREATED_BY = {f"can_create_{plural(name)}": name for name in TYPES}
"""The type that each right creates."""
CREATES = {right: name for right, name in CREATED_BY.items() if TYPES[name].flag and TYPES[name].parent == "project"}
"""The project entitlements that create something which a project can borrow, and its type."""

_PROJECT_CONTENTS = ("instance", "profile", "image", "storage_volume", "network", "network_acl", "storage_bucket")
POOL_CONTENTS = ("storage_volume", "storage_volume_snapshot", "storage_bucket")
USED_BY_TYPES: dict[str, tuple[str, ...]] = {
    "project": (*_PROJECT_CONTENTS, "placement_group", "replicator"),
    "profile": ("instance",),
    "network": ("network", "profile", "instance"),
    "network_acl": ("network", "network_acl", "profile", "instance"),
    "network_zone": ("network",),
    "network_peer": ("network_acl",),
    "network_load_balancer_pool": ("network_load_balancer",),
    "storage_pool": ("instance", "instance_snapshot", "image", *POOL_CONTENTS, "profile"),
    "storage_volume": ("instance", "image", "profile"),
    "storage_volume_snapshot": ("instance", "instance_snapshot", "profile"),
    "placement_group": ("instance", "profile"),
    "cluster_group": ("project", "instance"),
    "cluster_link": ("replicator", "image_registry", "project"),
}
"""The types that have a `used_by` list, and the types of its entries."""
_IN_PROJECTS_LIST_SINCE = {
    "storage_bucket": Feature.PROJECTS_LIST_BUCKETS,
    "replicator": Feature.PROJECTS_LIST_REPLICATORS,
}
"""The types that a project's list gained later than the server did."""


def _type_by_spelling() -> dict[str, str]:
    """Return the type for each word that people may type: its name and its short name, singular and plural."""
    types = {}
    for row in _ROWS:
        for word in filter(None, (row.name, row.short)):
            types[word] = row.name
            types[plural(word)] = row.name
    return types | {"container": "instance", "containers": "instance"}


_SPELLINGS = _type_by_spelling()


def find_type(word: str) -> str | None:
    """Return the entity type that a typed word means, or None. Plurals, short names, hyphens and any case count."""
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.lower().replace("-", "_"))


def type_named(word: str) -> str:
    """Return the entity type that a typed word means, or raise `UsageError` with a suggestion."""
    if type := find_type(word):
        return type
    hint = did_you_mean(word, _SPELLINGS) or "`lxauth entitlements` lists the types"
    raise UsageError(f"no entity type `{word}`", hint)


def listed_in_project(has: Callable[[Feature | None], bool]) -> tuple[str, ...]:
    """Return the types that a project's `used_by` list holds on the server whose `has` is given."""
    return tuple(type for type in USED_BY_TYPES["project"] if has(_IN_PROJECTS_LIST_SINCE.get(type)))


def with_ancestors(types: frozenset[str]) -> frozenset[str]:
    """Return the types together with the parent type of each nested one, such as `instance` for its snapshots."""
    return types | {TYPES[name].parent for name in types & NESTED}
