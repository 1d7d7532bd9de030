"""LXD's rules, written once more and short enough to check by eye.

It reads a snapshot as plain JSON, and the implication tables. It shares no rule with lxauth.
"""

import json
from datetime import datetime, timezone
from typing import NamedTuple

from cryptography import x509

from tests.support.truth import implications, release_of

# The first release of each table, newest first.
TABLE_SINCE = {(6, 8): "6.9", (6, 6): "6.7", (6,): "6.5", (5, 21, 5): "5.21.7", (5,): "6.5"}

# Identity types, as the API spells them.
ROOT_LIKE = {"Client certificate (unrestricted)", "Server certificate", "Initial UI token bearer"}
RESTRICTED = "Client certificate (restricted)"
METRICS = "Metrics certificate (unrestricted)"
RESTRICTED_METRICS = "Metrics certificate (restricted)"
FINE_GRAINED = {
    "Client certificate",
    "OIDC client",
    "Client token bearer",
    "DevLXD token bearer",
    "Cluster link certificate",
}
TRUST_STORE = {"Client certificate (unrestricted)", "Server certificate", RESTRICTED, METRICS, RESTRICTED_METRICS}

CREATED = "images image_aliases instances networks network_acls network_zones profiles storage_volumes storage_buckets"
ON_OWN_PROJECT = {"can_view", "can_view_events", "can_view_operations", "can_view_metrics"}
ON_OWN_PROJECT |= {f"can_create_{things}" for things in CREATED.split()}
ON_SERVER = {"can_view_resources", "can_view_metrics", "can_view_unmanaged_networks"}
NEED_NO_VIEW = {"can_view", "can_edit", "can_delete", "can_view_metrics", "can_create_images"}

# The parent of any other type is a project.
PARENT_TYPES = {
    **dict.fromkeys(("project", "storage_pool", "cluster_link", "cluster_member", "cluster_group"), "server"),
    "image_registry": "server",
    **dict.fromkeys(("instance_snapshot", "instance_backup"), "instance"),
    **dict.fromkeys(("storage_volume_snapshot", "storage_volume_backup"), "storage_volume"),
    **dict.fromkeys(("network_peer", "network_load_balancer", "network_load_balancer_pool"), "network"),
}
SERVER = "server:0"


class Node(NamedTuple):
    ref: str
    type: str
    key: tuple
    """The parts of its name, such as pool, volume type and volume."""
    lineage: tuple
    """Its own ref, then those of its ancestors."""
    project: str = ""


class Reference:
    """Holders and entities are given as refs: `TYPE:ID`."""

    def __init__(self, snapshot):
        self.snapshot = snapshot
        table = next(name for since, name in TABLE_SINCE.items() if release_of(snapshot) >= since)
        self.table = implications("preview" if "image_registries" in snapshot["server"]["extensions"] else table)
        self.groups = {f"group:{row['id']}": row for row in snapshot["groups"]}
        self.idp_groups = {f"identity_provider_group:{row['id']}": row for row in snapshot["idp_groups"]}
        self.identities = {
            f"{'certificate' if row['type'] in TRUST_STORE else 'identity'}:{row['id']}": row
            for row in snapshot["identities"]
        }
        self.shut_out = {ref for ref, row in self.identities.items() if not _can_log_in(row)}
        self.nodes = {SERVER: Node(SERVER, "server", (), (SERVER,))}
        for ref, row in (self.groups | self.idp_groups | self.identities).items():
            self.nodes[ref] = Node(ref, ref.partition(":")[0], (row["name"],), (ref, SERVER))
        for type, rows in snapshot["entities"].items():
            for id, parent_id, _location, *key in rows:
                ref, parent = f"{type}:{id}", self.nodes[f"{PARENT_TYPES.get(type, 'project')}:{parent_id}"]
                project = parent.key[0] if parent.type == "project" else parent.project
                self.nodes[ref] = Node(ref, type, tuple(key), (ref, *parent.lineage), project)
        self.projects = {node.key[0]: node for node in self.nodes.values() if node.type == "project"}

    def verdict(self, holder, entity, entitlement, named="", idp_groups=None):
        """`holder` is an identity, a group or an IdP group. `named` is the project that names the entity."""
        node = self.nodes[entity]
        asked = (node, entitlement, named or node.project)
        if holder in self.shut_out or self._is_hidden_network(node, named or node.project):
            return "denied"
        if holder not in self.identities:
            groups = [holder] if holder in self.groups else self.idp_groups[holder]["groups"]
            return "allowed" if self._by_groups(groups, *asked) else "denied"
        identity = self.identities[holder]
        if identity["type"] not in FINE_GRAINED:
            return "allowed" if self._by_type(holder, *asked) else "denied"
        if entity == holder and entitlement in ("can_view", "can_delete"):
            return "allowed"
        claimed = identity["idp_groups"] if idp_groups is None else idp_groups
        mappings = self.idp_groups.values() if identity["type"] == "OIDC client" else ()
        known = [ref for idp in mappings if idp["name"] in (claimed or ()) for ref in idp["groups"]]
        if self._by_groups(identity["groups"] + known, *asked):
            return "allowed"
        possible = [ref for idp in mappings if claimed is None for ref in idp["groups"]]
        return "unknown" if possible and self._by_groups(identity["groups"] + possible, *asked) else "denied"

    def _is_hidden_network(self, node, named):
        settings = self.snapshot["project_settings"].get(named, {})
        if node.type != "network" or settings.get("restricted") != "true":
            return False
        access = settings.get("restricted.networks.access")
        return settings.get("restricted.devices.nic") == "block" or bool(
            access and node.key[0] not in access.split(",")
        )

    def _is_public(self, node, entitlement):
        return entitlement == "can_view" and node.ref in self.snapshot["public_images"]

    def _by_type(self, holder, node, entitlement, named):
        type, projects = self.identities[holder]["type"], self.identities[holder]["projects"]
        if type in ROOT_LIKE:
            return True
        if type == METRICS:
            return entitlement == "can_view_metrics"
        if type == RESTRICTED_METRICS:
            return entitlement == "can_view_metrics" and node.ref in (SERVER, *projects)
        assert type == RESTRICTED, f"the reference knows no identity of type {type}"
        if node.type.endswith(("_snapshot", "_backup")):
            return False  # LXD answers 500.
        return (
            self._is_public(node, entitlement)
            or (named in self.projects and self.projects[named].ref in projects)
            or (node.ref in projects and entitlement in ON_OWN_PROJECT)
            or (node.ref == SERVER and entitlement in ON_SERVER)
            or (node.ref == holder and entitlement == "can_view")
        )

    def _by_groups(self, groups, node, entitlement, named):
        if self._is_public(node, entitlement):
            return True
        project = node if node.type == "project" else self.projects.get(named)
        needs_view = project and self._needs_project_view(node, entitlement)
        if needs_view and not self._gives(groups, project.lineage, "project.can_view"):
            return False
        is_borrowed_acl = node.type == "network_acl" and named != node.project
        return self._gives(groups, (project if is_borrowed_acl else node).lineage, f"{node.type}.{entitlement}")

    def _needs_project_view(self, node, entitlement):
        if "access_management_expiry" not in self.snapshot["server"]["extensions"]:
            return False
        if node.type == "project":
            return entitlement not in NEED_NO_VIEW
        return not (node.type in ("image", "image_alias") and entitlement == "can_view")

    def _gives(self, groups, lineage, wanted):
        for group in groups:
            for entitlement, ref in (*self.groups[group]["grants"], ("member", group)):
                if ref in lineage:
                    granted = f"{self.nodes[ref].type}.{entitlement}"
                    if wanted == granted or wanted in self.table.get(granted, ()):
                        return True
        return False


def reference_for(inspector):
    _, text = inspector.snapshot_text()
    return Reference(json.loads(text))


def _can_log_in(identity):
    now = datetime.now(timezone.utc)
    if identity["type"].endswith("(pending)") or identity.get("has_token") is False:
        return False
    if identity["certificate"]:
        certificate = x509.load_pem_x509_certificate(identity["certificate"].encode())
        return certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc
    return not identity["token_expiry"] or now <= datetime.fromisoformat(identity["token_expiry"])
