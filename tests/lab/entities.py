"""The estate's entities, each with its API URL and its spelling in an `lxauth` question."""

from __future__ import annotations

from dataclasses import dataclass, replace
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from tests.lab.daemon import Daemon

FEATURE_OF = {
    "image": "images", "image_alias": "images", "profile": "profiles", "network": "networks",
    "network_acl": "networks", "network_zone": "networks.zones", "storage_volume": "storage.volumes",
    "storage_volume_snapshot": "storage.volumes", "storage_volume_backup": "storage.volumes",
    "storage_bucket": "storage.buckets",
}  # fmt: skip


@dataclass(frozen=True, order=True)
class Entity:
    type: str
    name: str
    path: str
    project: str = ""
    target: str = ""

    def url(self, suffix: str = "", **query: str) -> str:
        pairs = {
            key: value for key, value in {"project": self.project, "target": self.target, **query}.items() if value
        }
        return self.path + suffix + (f"?{urlencode(pairs)}" if pairs else "")

    def words(self, entitlement: str) -> str:
        """`<type> [<name>] <entitlement> [key=value...]`, as `lxc auth group permission add` takes them."""
        keys = {"project": self.project}
        if self.type.startswith("storage_volume"):
            parts = self.path.split("/")
            keys |= {"pool": parts[3], "type": parts[5], "location": self.target}
        return " ".join(filter(None, [self.type, self.name, entitlement, *(f"{k}={v}" for k, v in keys.items() if v)]))


def grantable(lxd: Daemon) -> dict[Entity, list[str]]:
    """Every entity that can carry a grant, with the entitlements that LXD offers on it."""
    # Fingerprints and UUIDs differ from run to run, so questions call identities and certificates by name.
    names = {"/1.0": ""}
    for identity in lxd.call("GET", "/1.0/auth/identities?recursion=1") or []:
        method, identifier = identity["authentication_method"], identity["id"]
        names[f"/1.0/certificates/{identifier}"] = identity["name"]
        names[f"/1.0/auth/identities/{method}/{identifier}"] = (
            f"{method}/{identifier if method == 'oidc' else identity['name']}"
        )
    found: dict[Entity, list[str]] = {}
    for row in lxd.call("GET", "/1.0/auth/permissions"):
        url = urlsplit(row["url"])
        name = names.get(url.path, unquote(url.path.split("/")[-1]))
        entity = Entity(row["entity_type"], name, url.path, **dict(parse_qsl(url.query)))
        found.setdefault(entity, []).append(row["entitlement"])
    return {entity: sorted(found[entity]) for entity in sorted(found)}


def askable(lxd: Daemon) -> dict[Entity, list[str]]:
    """`grantable`, plus snapshots, backups, and `default`'s entities as named through a project that borrows them."""
    found = grantable(lxd)
    for parent in list(found):
        if parent.type == "instance" or "/custom/" in parent.path:
            for kind in ("snapshot", "backup"):
                for url in lxd.call("GET", parent.url(f"/{kind}s")) or []:
                    name = unquote(urlsplit(url).path).split("/")[-1]
                    child = (f"{parent.type}_{kind}", f"{parent.name}/{name}", f"{parent.path}/{kind}s/{name}")
                    found[Entity(*child, parent.project, parent.target)] = ["can_view", "can_edit"]
    for project in lxd.call("GET", "/1.0/projects?recursion=1"):
        for entity, entitlements in list(found.items()):
            borrowable = entity.project == "default" and entity.type in FEATURE_OF and "/container/" not in entity.path
            if borrowable and project["config"].get(f"features.{FEATURE_OF[entity.type]}") != "true":
                found[replace(entity, project=project["name"])] = entitlements
    return dict(sorted(found.items()))


def ungrantable_carriers(lxd: Daemon) -> list[Entity]:
    """Cluster groups, and the peers and load balancer pools of OVN networks: each has a `used_by` list."""
    found = [Entity("cluster_group", url.rpartition("/")[2], url) for url in lxd.call("GET", "/1.0/cluster/groups")]
    parts = {"network_peer": "peers"}
    if "network_load_balancer_pool" in lxd.extensions:
        parts["network_load_balancer_pool"] = "load-balancer-pools"
    for network in lxd.call("GET", "/1.0/networks?recursion=1&all-projects=true"):
        for kind, part in parts.items() if network["type"] == "ovn" else ():
            path, project = f"/1.0/networks/{network['name']}/{part}", network["project"]
            for name in (row["name"] for row in lxd.call("GET", f"{path}?recursion=1&project={project}")):
                found.append(Entity(kind, f"{network['name']}/{name}", f"{path}/{name}", project))
    return found
