"""Three members with the spread estate, all that `extras` adds, and the team with grants on those too."""

import os
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

from tests.lab import estate, extras
from tests.lab.access import Access, team
from tests.lab.cluster import Cluster
from tests.lab.daemon import Daemon
from tests.lab.entities import grantable


class Site(NamedTuple):
    cluster: Cluster
    access: Access

    def environ(self, caller, member="node1"):
        """`caller` is `root`, for the member's socket, or the label of a certificate."""
        lxd = self.cluster.members[member]
        return lxd.env if caller == "root" else lxd.remote_env(self.access.callers[caller].credential)


@contextmanager
def cluster_site(binaries, folder):
    extras.radosgw_stub(folder)
    with ExitStack() as stack:
        with mock.patch.dict(os.environ, PATH=f"{folder}:{os.environ['PATH']}"):
            lxd = stack.enter_context(Daemon(binaries))
            estate.build(lxd, clustered=True)
            cluster = stack.enter_context(Cluster(lxd))
        extras.spread(cluster)
        extras.daemon_volumes(cluster)
        extras.virtual_machine(lxd)
        extras.buckets(lxd)
        extras.ovn(lxd)
        access = Access(lxd)
        stack.callback(access.issuer.server_close)
        stack.callback(access.issuer.shutdown)
        team(access)
        if "replicators" in lxd.extensions:
            with Daemon(binaries) as other:
                other.call("PUT", "/1.0/cluster", {"server_name": "far", "enabled": True})
                extras.link(lxd, other, "empty")
        _grant_on_extras(access)
        yield Site(cluster, access)


def _grant_on_extras(access):
    """What a version lacks is left out."""
    offered = {entity.words(x) for entity, entitlements in grantable(access.lxd).items() for x in entitlements}
    for name, grants in _GRANTS.items():
        access.group(name, *(grant for grant in grants if grant in offered or not grant.startswith(_NEWER_TYPES)))
        access.tls(name, name)


_NEWER_TYPES = ("cluster_link", "replicator", "placement_group")
_GRANTS = {
    "edge-crew": (
        "project web can_view",
        "instance on-node2 operator project=web",
        "instance vm user project=web",
        "storage_volume data can_view project=web pool=slow type=custom location=node2",
        "storage_volume data can_manage_snapshots project=web pool=slow type=custom location=node3",
        "placement_group apart can_view project=web",
    ),
    "keepers": (
        "project default can_view",
        "project web can_view",
        "storage_bucket uploads can_view project=web",
        "storage_bucket assets can_edit project=default",
        "storage_volume bk can_view project=default pool=slow type=custom location=node2",
        "cluster_link standby can_view",
        "replicator nightly can_view project=web",
    ),
    "netops": (
        "project default can_view",
        "project sdn can_view",
        "project sdn network_manager",
        "network front can_view project=default",
        "network_acl ingress can_view project=sdn",
    ),
}
