"""Two clustered benches: one member with every kind of thing in it, and three members."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from tests.lab import extras
from tests.lab.bench import Bench
from tests.lab.cluster import Cluster
from tests.lab.daemon import Daemon
from tests.lab.running import show_own_interfaces

_ANNEX = """
image copy hub:tiny local: --alias tiny --target-project web
network create nat ipv4.address=10.9.0.1/24 ipv4.dhcp=false ipv6.address=none dns.mode=none
network forward create nat 192.0.2.30
network forward port add nat 192.0.2.30 tcp 80 10.9.0.2
network zone record entry add default.example.net www TXT hello
storage volume attach-profile slow loose unused /loose --project web
placement-group create unused policy=compact rigor=permissive --project web
cluster group create idle
auth identity group add tls/other crew
auth identity-provider-group group add staff crew
auth group permission add crew server can_view_metrics
"""
_WARNING = "00000000-0000-4000-8000-00000000000{}"
_CREATED, _EVACUATED = 0, 2


class Annex(Bench):
    """A VM, buckets, OVN rows, forwards, a cluster link, a replicator, warnings, tokens and an OIDC session."""

    clustered = True

    @staticmethod
    def prepare_host(scratch: Path) -> None:
        show_own_interfaces()
        extras.radosgw_stub(scratch)
        os.environ["PATH"] += f":{scratch}"

    def furnish(self) -> None:
        lxd = self.lxd
        Path(lxd.env["LXD_CONF"], "servercerts").mkdir(exist_ok=True)
        self.hub.add_as("hub", lxd.env)
        self.as_root(_ANNEX)
        certificate = lxd.certificate("cluster")
        shutil.copy(certificate.crt, self.files / "cluster.crt")
        shutil.copy(certificate.key, self.files / "cluster.key")
        self.access.bearer("bot")
        self.access.oidc("ana@example.com")
        other = self.stack.enter_context(Daemon(lxd.binaries))
        other.call("PUT", "/1.0/cluster", {"server_name": "far1", "enabled": True})
        extras.link(lxd, other)
        self.as_root("cluster link create unused --quiet")
        extras.virtual_machine(lxd)
        extras.buckets(lxd)
        extras.ovn(lxd)
        self.names |= {
            "SESSION": lxd.sql("SELECT uuid FROM oidc_sessions")[0][0],
            "SERVER_WARNING": _WARNING.format(1),
            "WEB_WARNING": _WARNING.format(2),
            "OPERATION": self._token_operation(),
        }

    def prepare(self, command: str) -> None:
        if "warning" in command:
            for name, project in (("SERVER_WARNING", None), ("WEB_WARNING", "web")):
                extras.warning(self.lxd, self.names[name], project)
        if "OPERATION" in command:
            self.names["OPERATION"] = self._token_operation()
        if command.startswith("config trust") and "token" in command:
            self.as_root("config trust add --name waiting")

    def _token_operation(self) -> str:
        """An operation of root's in `web`, which runs until someone uses its token."""
        reply = self.lxd.root.post(f"/1.0/images/{self.names['FINGERPRINT']}/secret?project=web")
        return reply.json()["metadata"]["id"]


class Fleet(Bench):
    """Members `node1` to `node3`. The last two are the cluster group `edge`, and hold the instances `on-MEMBER`."""

    clustered = True
    prepare_host = staticmethod(lambda _: show_own_interfaces())

    def furnish(self) -> None:
        cluster = self.stack.enter_context(Cluster(self.lxd))
        self.members = list(cluster.members.values())
        extras.spread(cluster)
        self.as_root("cluster group create idle\ncluster role add node3 ovn-chassis")

    def prepare(self, command: str) -> None:
        state = _EVACUATED if command.startswith("cluster restore") else _CREATED
        self.lxd.sql(f"UPDATE nodes SET state = {state} WHERE name = 'node3'")

    def undo(self, command: str) -> None:
        self.rewind.settle()
        # A rewind leaves the members' own rows alone, since each heartbeat changes them.
        self.lxd.sql("UPDATE nodes SET description = '', state = 0, failure_domain_id = NULL")
        super().undo(command)
