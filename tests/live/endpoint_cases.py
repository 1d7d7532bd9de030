"""A request for each endpoint, and the variants whose query or body changes what LXD checks."""

import json
import re
from typing import NamedTuple

from lxauth.state.features import Feature

VOLUMES = "/1.0/storage-pools/slow/volumes/custom"
EMPTY = {"source": {"type": "none"}}
BYSTANDER = {"name": "bystander", "type": "client", "restricted": True, "projects": ["web"]}
REGISTRY = {"protocol": "simplestreams", "config": {"url": "https://127.0.0.1:1"}}
NAMES = {
    "project": "web",
    "instance": "app",
    "profile": "large",
    "image": "<image>",
    "image_alias": "base",
    "image_registry": "hub",
    "bitmap": "monday",
    "network": "br0",
    "network_acl": "ingress",
    "network_zone": "default.example.net",
    "record": "www",
    "network_peer": "peer",
    "network_load_balancer": "192.0.2.1",
    "network_load_balancer_pool": "workers",
    "storage_pool": "slow",
    "volume_type": "custom",
    "storage_volume": "data",
    "storage_bucket": "assets-{}",
    "instance_snapshot": "monday",
    "storage_volume_snapshot": "monday",
    "file": "lxc.log",
    "key": "reader",
    "instance_backup": "weekly-{}",
    "storage_volume_backup": "weekly-{}",
    "address": "192.0.2.2",
    "replicator": "nightly",
    "cluster_member": "node1",
    "cluster_group": "edge",
    "cluster_link": "far",
    "placement_group": "apart",
    "group": "crew",
    "identity_provider_group": "staff",
    "certificate": "<bystander>",
    "tls": "other",
    "oidc": "ana@example.com",
    "bearer": "bot",
    "operations": "<operation>",
    "warnings": "<warning>",
    "oidc-sessions": "<session>",
}
# What is made anew for each DELETE. The other entities are in use, so LXD keeps them.
DOOMED = {
    **dict.fromkeys(("instance", "instance_snapshot", "instance_backup"), EMPTY),
    **{type: {} for type in ("storage_volume_snapshot", "storage_volume_backup", "project", "cluster_group")},
    **{type: {} for type in ("group", "identity_provider_group")},
    "tls": {"token": True},
    "bearer": {"type": "Client token bearer"},
    "image_alias": {"target": "<image>"},
    "image_registry": REGISTRY,
    "cluster_link": {"type": "bidirectional"},
    "replicator": {"config": {"cluster": "farther"}},
    "placement_group": {"config": {"policy": "spread", "rigor": "permissive"}},
}
# These handlers parse the body before they check.
BODIES = {
    "/1.0/certificates": {"name": "x", "type": "client", "certificate": "AAAA"},
    "/1.0/certificates/{certificate}": BYSTANDER | {"name": "renamed"},
    "/1.0/auth/identities/tls": {"name": "other", "token": True},
    "/1.0/auth/identities/tls/{identity}": {"groups": ["crew"]},
    "/1.0/auth/identities/oidc/{identity}": {"groups": []},
    "/1.0/auth/identities/bearer/{identity}": {"groups": []},
    "/1.0/cluster/links": {"name": "far", "type": "bidirectional"},
    "/1.0/replicators": {"name": "nightly", "config": {"cluster": "far"}},
    "/1.0/replicators/{replicator}": {"config": {"cluster": "far"}},
}


class Case(NamedTuple):
    method: str
    url: str
    body: dict | None = None
    before: tuple = ()
    """Root's requests before each try. They may fail."""
    needs: Feature | None = None

    def __str__(self):
        return f"{self.method} {self.url}" + (f" {json.dumps(self.body)}" if self.body else "")


def case_of(endpoint, project):
    method, parts = endpoint.method, endpoint.path.split("/")
    kinds = [
        parts[i - 1] if part in ("{identity}", "{uuid}") else part.strip("{}") if "{" in part else ""
        for i, part in enumerate(parts)
    ]
    home = "default" if project == "lab" else project
    parts = [NAMES[kind].format(home) if kind else part for kind, part in zip(kinds, parts, strict=True)]
    query, before = f"?project={project}" if endpoint.in_project else "", ()
    if method == "DELETE" and kinds[-1] in DOOMED:
        collection = re.sub("containers|virtual-machines", "instances", "/".join(parts[:-1]))
        parts[-1] = f"doomed-{kinds[-1]}".replace("_", "-")
        before = (("POST", collection + query, {"name": parts[-1], **DOOMED[kinds[-1]]}),)
    elif method == "DELETE" and kinds[-1] in ("image", "certificate", "oidc", "storage_bucket"):
        parts[-1] = f"<doomed-{kinds[-1]}>"
    elif kinds[-1] == "certificate":
        before = (("PUT", "/".join(parts), BYSTANDER),)
    elif method == "DELETE" and parts[-1] == "token":
        before = (("POST", "/".join(parts), {}),)
    if (
        method in ("GET", "HEAD")
        and parts[2:3] == ["virtual-machines"]
        and parts[-1] in ("files", "snapshots", "backups")
    ):
        parts[3] = "vm"  # Elsewhere a container will do, since LXD checks the caller before the type.
    if parts[-1] == "wait":
        query = "?timeout=0"
    body = BODIES.get(endpoint.path) if method in ("POST", "PUT", "PATCH") else None
    if method == "PUT" and parts[-1] in ("instances", "containers", "virtual-machines"):
        body = {"state": {"action": "stop"}}
    if method == "POST" and kinds[-1] == "replicator":
        body = None
    return Case(method, "/".join(parts) + query, body, before)


def copy_of(source, project="web", **more):
    return {"name": "db", "source": {"type": "copy", "source": source, "project": project}, **more}


def volume_copy_of(name, project, location="node1"):
    source = {"type": "copy", "name": name, "pool": "slow", "project": project, "location": location}
    return {"name": "data", "source": source}


_FULL_PROJECT = (
    ("POST", "/1.0/projects", {"name": "full"}),
    ("POST", "/1.0/profiles?project=full", {"name": "extra"}),
    ("POST", f"{VOLUMES}?project=full", {"name": "extra"}),
    ("POST", "/1.0/instances?project=full", {"name": "one", **EMPTY, "devices": {"root": "<root>"}}),
)
_FOREIGN_IMAGE = {"type": "image", "alias": "base", "project": "default"}
_OF_LINK = {"name": "linked", "protocol": "lxd", "config": {"cluster": "far", "source_project": "default"}}
_NO_REGISTRY = (("DELETE", "/1.0/image-registries/linked", None),)
_FROM_HUB = {"source": {"type": "image", "alias": "tiny", "image_registry": "hub"}}
_LINKED = {"config": {"replica.cluster": "far"}}
VARIANTS = [
    *(
        Case("GET", f"/1.0/{path}?all-projects=true")
        for path in (
            *("instances", "images", "images/aliases", "profiles", "networks", "network-acls", "network-zones"),
            *("network-allocations", "storage-volumes", "storage-pools/slow/volumes", "storage-pools/slow/buckets"),
            *("placement-groups", "replicators", "operations", "events"),
        )
    ),
    *(Case("GET", f"/1.0/events?project=web&type={type}") for type in ("lifecycle", "operation", "logging", "ovn")),
    Case("GET", "/1.0/metrics?project=web"),
    Case("GET", "/1.0/images"),
    *(Case("GET", f"/1.0/images/{path}") for path in ("<public>", "<public>/export", "aliases/public", "<image>")),
    Case("GET", "/1.0/images/<public>?project=lab"),
    Case("GET", "/1.0/images/aliases/public?project=lab"),
    *(Case("GET", f"/1.0/networks/lo{rest}") for rest in ("", "?project=web", "/state", "/state?project=web")),
    Case("GET", f"{VOLUMES}/data/state?project=web&target=node1"),
    Case("GET", f"{VOLUMES}/data/state?project=lab&target=node1"),
    Case("GET", "/1.0/storage-pools/fast/volumes/container/app?project=lab"),
    Case("GET", "/1.0/auth/identities/tls/old"),
    Case("GET", "/1.0/certificates/<old>"),
    Case("PATCH", "/1.0/certificates/<bystander>", {"type": "client"}),
    Case("PATCH", "/1.0/certificates/<old>", {"name": "old", "restricted": True, "projects": ["lab", "web"]}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {"tls_certificate": "<pem>"}),
    Case("PUT", "/1.0/auth/identities/tls/probe", {"tls_certificate": "<pem>", "groups": ["probe"]}),
    Case("PATCH", "/1.0/auth/identities/tls/probe", {"groups": ["probe"]}),
    Case("POST", "/1.0/instances?project=web", copy_of("app")),
    Case("POST", "/1.0/instances?project=web", copy_of("app/monday")),
    Case("POST", "/1.0/instances?project=web", copy_of("app", "default")),
    Case("POST", "/1.0/instances?project=web", {"name": "db", "source": {"type": "image", "alias": "base"}}),
    Case("POST", "/1.0/instances?project=web", {"name": "db", "source": _FOREIGN_IMAGE}),
    Case("POST", "/1.0/instances/db/rebuild?project=web", {"source": _FOREIGN_IMAGE}),
    Case("POST", "/1.0/instances/db?project=web", {"migration": True, "project": "default"}),
    Case("POST", "/1.0/images?project=web", {"source": {"type": "snapshot", "name": "db"}}),
    *(
        Case("POST", f"{VOLUMES}?project={project}", volume_copy_of(name, origin))
        for project, name, origin in (
            *(("web", "data", "web"), ("web", "data/monday", "web")),
            *(("web", "data", "default"), ("lab", "data", "lab")),
        )
    ),
    *(Case("POST", f"{VOLUMES}?project=web", volume_copy_of(name, "web", "")) for name in ("data", "data/monday")),
    Case("POST", f"{VOLUMES}/data?project=web", {"name": "data", "project": "default"}),
    Case("DELETE", "/1.0/projects/full?force=1", before=_FULL_PROJECT),
    Case("PATCH", "/1.0/projects/sdn", _LINKED, needs=Feature.CLUSTER_LINKS),
    Case("POST", "/1.0/projects", {"name": "sdn", **_LINKED}, needs=Feature.CLUSTER_LINKS),
    Case("PATCH", "/1.0/replicators/nightly?project=web", {"description": "x"}),
    Case("POST", "/1.0/cluster/links", {"name": "far", "type": "unidirectional"}, needs=Feature.LINK_IDENTITIES),
    Case("POST", "/1.0/image-registries", _OF_LINK, _NO_REGISTRY, Feature.IMAGE_REGISTRIES),
    *(
        Case("POST", f"/1.0/{path}?project=web", _FROM_HUB, needs=Feature.IMAGE_REGISTRIES)
        for path in ("instances", "instances/db/rebuild", "images")
    ),
]
