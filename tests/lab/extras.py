"""What the estate lacks: things on other members, a VM, buckets, OVN, a cluster link and a replicator.

Where a driver is missing, rows go straight into the database: LXD lists and authorizes them, but cannot run them.
"""

from __future__ import annotations

from pathlib import Path

from tests.lab.cluster import Cluster
from tests.lab.daemon import Daemon

_PROJECT = "(SELECT id FROM projects WHERE name = '{}')"
_NETWORK = f"(SELECT id FROM networks WHERE name = '{{}}' AND project_id = {_PROJECT})"
_CREATED, _OVN, _VM, _VM_VOLUME, _BLOCK = 1, 3, 1, 3, 1


def spread(cluster: Cluster) -> None:
    """On every member but the first: a volume `data` as the first has, and an instance that uses it, with children."""
    lxd = cluster.first
    others = list(cluster.members)[1:]
    lxd.call("POST", "/1.0/cluster/groups", {"name": "edge", "members": others})
    data = {"data": {"type": "disk", "pool": "slow", "source": "data", "path": "/data"}}
    for member in others:
        for project in ("default", "web"):
            where = f"?project={project}&target={member}"
            volumes = "/1.0/storage-pools/slow/volumes/custom"
            lxd.call("POST", volumes + where, {"name": "data"})
            lxd.call("POST", f"{volumes}/data/snapshots{where}", {"name": f"on-{member}"})
            lxd.call(
                "POST", f"/1.0/instances{where}", {"name": f"on-{member}", "source": {"type": "none"}, "devices": data}
            )
            lxd.call("POST", f"/1.0/instances/on-{member}/snapshots?project={project}", {"name": "monday"})
    if "instance_placement_groups" in lxd.extensions:
        placed = {"name": "placed", "source": {"type": "none"}, "config": {"placement.group": "apart"}}
        lxd.call("POST", "/1.0/instances?project=web", placed)


def daemon_volumes(cluster: Cluster) -> None:
    """`bk` on every member, of which only node2's holds backups; `img` for node3's images, `own` for a project's."""
    volumes = "/1.0/storage-pools/slow/volumes/custom"
    for member in cluster.members:
        cluster.first.call("POST", f"{volumes}?target={member}", {"name": "bk"})
    cluster.members["node2"].call("PATCH", "/1.0", {"config": {"storage.backups_volume": "slow/bk"}})
    settings = {"storage.images_volume": "img"}
    if "daemon_storage_per_project" in cluster.first.extensions:
        cluster.first.call("POST", "/1.0/projects", {"name": "fresh"})  # Only an empty project can be given one.
        settings["storage.project.fresh.backups_volume"] = "own"
    for key, name in settings.items():
        cluster.first.call("POST", f"{volumes}?target=node3", {"name": name})
        cluster.members["node3"].call("PATCH", "/1.0", {"config": {key: f"slow/{name}"}})


def virtual_machine(lxd: Daemon, name: str = "vm", project: str = "web") -> None:
    """An empty container, retyped: LXD refuses to create a VM without QEMU."""
    lxd.call("POST", f"/1.0/instances?project={project}", {"name": name, "source": {"type": "none"}})
    lxd.call("POST", f"/1.0/instances/{name}/snapshots?project={project}", {"name": "monday"})
    which = f"name = '{name}' AND project_id = {_PROJECT.format(project)}"
    lxd.sql(f"UPDATE instances SET type = {_VM} WHERE {which}")
    lxd.sql(f"UPDATE storage_volumes SET type = {_VM_VOLUME}, content_type = {_BLOCK} WHERE {which} AND type = 0")


def radosgw_stub(folder: Path) -> None:
    """LXD loads the `cephobject` driver only if this program answers. Put `folder` on the daemons' PATH."""
    program = folder / "radosgw-admin"
    program.write_text('#!/bin/sh\necho "ceph version 18.2.0 (0) reef (stable)"\n')
    program.chmod(0o755)


def buckets(lxd: Daemon) -> None:
    """A `cephobject` pool `s3`, with a bucket in `default` and one in `web`. It needs `radosgw_stub`."""
    lxd.sql(f"INSERT INTO storage_pools (name, driver, description, state) VALUES ('s3', 'cephobject', '', {_CREATED})")
    pool = "(SELECT id FROM storage_pools WHERE name = 's3')"
    lxd.sql(
        f"INSERT INTO storage_pools_nodes (storage_pool_id, node_id, state) SELECT {pool}, id, {_CREATED} FROM nodes"
    )
    for name, project in (("assets", "default"), ("uploads", "web")):
        lxd.sql(
            "INSERT INTO storage_buckets (name, storage_pool_id, description, project_id) "
            f"VALUES ('{name}', {pool}, '', {_PROJECT.format(project)})"
        )
    lxd.sql(
        "INSERT INTO storage_buckets_keys (storage_bucket_id, name, description, access_key, secret_key, role) "
        "SELECT id, 'reader', '', name || '-access', 'unused', 'read-only' FROM storage_buckets"
    )


def ovn(lxd: Daemon) -> None:
    """Peered OVN networks on the uplink `br0`: `front` in `default`, and `back` in a new project `sdn`."""
    lxd.call("POST", "/1.0/projects", {"name": "sdn", "config": {"features.networks": "true"}})
    lxd.call("POST", "/1.0/network-acls?project=sdn", {"name": "ingress"})
    ends = [("front", "default"), ("back", "sdn")]
    for i, (name, project) in enumerate(ends):
        lxd.sql(
            "INSERT INTO networks (project_id, name, description, state, type) "
            f"VALUES ({_PROJECT.format(project)}, '{name}', '', {_CREATED}, {_OVN})"
        )
        network = _NETWORK.format(name, project)
        lxd.sql(f"INSERT INTO networks_nodes (network_id, node_id, state) SELECT {network}, id, {_CREATED} FROM nodes")
        config = {
            "network": "br0",
            "ipv4.address": f"10.0.{i}.1/24",
            "ipv6.address": "none",
            "security.acls": "ingress",
        }
        for key, value in config.items():
            lxd.sql(f"INSERT INTO networks_config (network_id, key, value) VALUES ({network}, '{key}', '{value}')")
        lxd.sql(
            "INSERT INTO networks_forwards (network_id, listen_address, description, ports) "
            f"VALUES ({network}, '192.0.2.{10 + i}', '', '[]')"
        )
        lxd.sql(
            "INSERT INTO networks_load_balancers (network_id, listen_address, description, backends, ports) "
            f"VALUES ({network}, '192.0.2.{20 + i}', '', '[]', '[]')"
        )
        if "network_load_balancer_pool" in lxd.extensions:
            lxd.sql(
                "INSERT INTO networks_load_balancer_pools (network_id, name, description) "
                f"VALUES ({network}, 'workers', '')"
            )
    for near, far in (ends, ends[::-1]):
        lxd.sql(
            "INSERT INTO networks_peers (network_id, name, description, target_network_id) "
            f"VALUES ({_NETWORK.format(*near)}, 'to-{far[0]}', '', {_NETWORK.format(*far)})"
        )


def link(lxd: Daemon, other: Daemon, *groups: str) -> None:
    """A real link `standby` to the cluster `other`, with its identity in `groups`; a replicator `nightly` in `web`."""
    flags = [word for group in groups for word in ("--auth-group", group)]
    token = lxd.run("lxc", "cluster", "link", "create", "standby", "--quiet", *flags).stdout.split()[-1]
    other.run("lxc", "cluster", "link", "create", "leader", "--token", token)
    lxd.call("POST", "/1.0/replicators?project=web", {"name": "nightly", "config": {"cluster": "standby"}})


def warning(lxd: Daemon, uuid: str, project: str | None) -> None:
    """A new warning about the server, or about a project."""
    owner = _PROJECT.format(project) if project else "NULL"
    lxd.sql(f"DELETE FROM warnings WHERE uuid = '{uuid}'")
    lxd.sql(
        "INSERT INTO warnings (project_id, uuid, type_code, status, first_seen_date, last_seen_date, updated_date, "
        f"last_message, count) VALUES ({owner}, '{uuid}', 0, 1, datetime(), datetime(), datetime(), 'made up', 1)"
    )
