"""What no recording has: OVN, buckets, VMs, image volumes and a cluster of several members. From LXD's contract."""

import json
from collections import defaultdict
from dataclasses import replace

import pytest

from lxauth.lxd.database.reader import DatabaseReader
from lxauth.lxd.server_info import ServerInfo
from lxauth.state.needs import EVERYTHING
from tests.support.worlds import World, inspector_of

NIC, DISK, NONE = 1, 2, 0
RULES = json.dumps([{"source": "inner, @ovn-a/to-b"}])
ROWS = {
    "projects": [[1, "default"], [2, "own"], [3, "lent"]],
    "project_settings": [[2, f"features.{name}", "true"] for name in ("networks", "networks.zones", "storage.volumes")]
    + [[3, "restricted.cluster.groups", "a, gpu"], [2, "replica.cluster", "far"]],
    "cluster_member": [[1, 0, "n1"], [2, 0, "n2"]],
    "cluster_group": [[1, 0, "gpu"]],
    "cluster_link": [[1, 0, "far"]],
    "replicator": [[1, 2, "copy"]],
    "replicator_settings": [[1, "cluster", "far"]],
    "storage_pool": [[1, 0, "p"]],
    "instance": [[1, 1, "vm"], [2, 3, "c"], [3, 2, "o"]],
    "instance_members": [[1, 1], [2, 2], [3, 1]],
    "instance_settings": [[1, "volatile.cluster.group", "gpu"], [3, "placement.group", "apart"]],
    "placement_group": [[1, 2, "apart"]],
    "profile": [[1, 1, "base"]],
    "instance_profiles": [["1,2", "1,1", "1,1"]],
    "profile_devices": [[1, "eth0", NIC, {"network": "br"}], [1, "d", DISK, {"pool": "p", "source": "local"}]],
    "instance_devices": [
        [1, "eth1", NIC, {"parent": "br"}],
        [2, "eth0", NONE, {}],
        [2, "d", DISK, {"pool": "p", "source": "local"}],
        [2, "root", DISK, {"pool": "p", "source": "vm", "source.type": "virtual-machine"}],
        [3, "eth0", NIC, {"network": "ovn-a", "security.acls": "inner"}],
        [3, "eth1", NIC, {"parent": "ovn-b"}],
        [3, "old", DISK, {"pool": "p", "source": "remote", "source.snapshot": "s"}],
    ],
    "image": [[1, 1, "f" * 64, 0], [2, 2, "f" * 64, 0]],
    "network": [[1, 1, "br", 1, 0], [2, 2, "ovn-a", 1, 3], [3, 2, "ovn-b", 1, 3], [4, 2, "pending", 0, 3]],
    "network_settings": [
        [2, "network", "br"],
        [4, "network", "br"],
        [2, "dns.zone.forward", "z"],
        [3, "security.acls", "inner,outer"],
    ],
    "network_zone": [[1, 2, "z"]],
    "network_acl": [[1, 2, "inner"], [2, 2, "outer"]],
    "acl_rules": [[1, "null", "[]"], [2, RULES, ""]],
    "network_peer": [[1, 2, "to-b"]],
    "peerings": [[2, 3], [3, 2]],
    "network_load_balancer": [[1, 2, "192.0.2.1"]],
    "network_load_balancer_pool": [[1, 2, "web"]],
    "balancer_ports": [[1, '[{"target_pool": "web"}]']],
    "storage_volume": [
        *([1, 1, "local", 1, 1, 2], [2, 1, "local", 1, 2, 2], [3, 2, "remote", 1, None, 2], [4, 1, "vm", 1, 1, 3]),
        *([5, 1, "f" * 64, 1, 1, 1], [6, 1, "backups", 1, None, 2]),
    ],
    "storage_volume_snapshot": [[7, 3, "s"]],
    "storage_bucket": [[1, 2, "b", 1, 2]],
}


class Database:
    def request(self, method, path, body=None, meanwhile=None):
        if path.startswith("/1.0/operations"):
            return type("Reply", (), {"metadata": {}})
        names = [term.split("'")[1] for term in body["query"].split(" UNION ALL ")]
        rows = [[name, json.dumps(defaultdict(list, ROWS)[name])] for name in names]
        return type("Reply", (), {"metadata": {"Results": [{"type": "select", "rows": rows}]}})

    def get(self, path):
        return {"config": {"storage.backups_volume": "p/backups"} if path == "/1.0?target=n2" else {}}

    def get_list(self, path):
        return []


@pytest.fixture(scope="module")
def inspector():
    server_info = ServerInfo(replace(World().state.server, clustered=True, name="n1"), "unix", "root", frozenset())
    return inspector_of(DatabaseReader(Database(), server_info).read(EVERYTHING))


@pytest.mark.parametrize(
    ("carrier", "entries"),
    [
        ("network br", "instance:1 instance:1 network:2 profile:1"),
        ("network ovn-a project=own", "instance:3 network:3"),
        ("network ovn-b project=own", "network:2"),
        ("acl inner project=own", "instance:3 network:3 network_acl:2"),
        ("zone z project=own", "network:2"),
        ("peer ovn-a/to-b project=own", "network_acl:2"),
        ("load_balancer_pool ovn-a/web project=own", "network_load_balancer:1"),
        ("volume local location=n1", "profile:1"),
        ("volume local location=n2", "instance:2 profile:1"),
        ("volume local location=n2 project=lent", "instance:2"),
        ("volume remote project=own", ""),
        ("volume_snapshot remote/s project=own", "instance:3"),
        ("volume vm", "instance:1"),
        (f"volume {'f' * 64}", "image:1"),
        ("volume backups", "server:0"),
        ("placement_group apart project=own", "instance:3"),
        ("cluster_group gpu", "instance:1 project:3"),
        ("cluster_link far", "replicator:1"),
        (
            "pool p",
            "image:1 image:2 instance:1 profile:1 storage_bucket:1 "
            + " ".join(f"storage_volume:{n}" for n in "1236")
            + " storage_volume_snapshot:7",
        ),
    ],
)
def test_entries(inspector, carrier, entries):
    assert sorted(use.entity.ref for use in inspector.used_by(carrier).usages[0].used_by) == entries.split()


def test_a_replica_project_uses_its_cluster_link_from_6_10():
    server_info = ServerInfo(World("6.10.0").state.server, "unix", "root", frozenset())
    inspector = inspector_of(DatabaseReader(Database(), server_info).read(EVERYTHING))
    entries = inspector.used_by("cluster_link far").usages[0].used_by
    assert [use.entity.ref for use in entries] == ["project:2", "replicator:1"]


def test_a_local_bucket_is_printed_without_its_member_and_requested_with_it(inspector):
    (bucket,) = inspector.entities("bucket")
    assert (bucket.url, bucket.address.request_url) == tuple(
        f"/1.0/storage-pools/p/buckets/b?project=own{end}" for end in ("", "&target=n2")
    )
