"""A cluster of several throwaway daemons on loopback, grown from one that is already a one-member cluster."""

from __future__ import annotations

import subprocess
import time
from contextlib import ExitStack

from tests.lab.daemon import Daemon


class Cluster:
    """Joins new daemons to `first` by token, as `node2`, `node3` and so on. Build the estate on `first` beforehand:

    with Daemon(binaries) as lxd:
        estate.build(lxd, clustered=True)
        with Cluster(lxd) as cluster:
            cluster.members["node3"].run("lxc", "list")
    """

    def __init__(self, first: Daemon, size: int = 3) -> None:
        self.first = first
        self.size = size
        self.members: dict[str, Daemon] = {first.call("GET", "/1.0/cluster")["server_name"]: first}
        networks = first.call("GET", "/1.0/networks?recursion=1")
        self._bridges = [one["name"] for one in networks if one["managed"] and one["type"] == "bridge"]
        self._daemons = ExitStack()

    def __enter__(self) -> Cluster:
        try:
            while len(self.members) < self.size:
                self._join(f"node{len(self.members) + 1}")
            # Until it is restarted, a joiner of LXD 6.9 panics on a backup in a project that was there before it.
            for name in list(self.members)[1:]:
                self.stop(name)
                self.start(name)
        except BaseException:
            self._daemons.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._daemons.close()

    def stop(self, name: str) -> None:
        """Kill a member, as a power cut would. LXD calls it offline after `cluster.offline_threshold` seconds."""
        process = self.members[name].process
        process.kill()
        process.wait()

    def start(self, name: str) -> None:
        """Bring back a stopped member other than the first, on its own directory and port."""
        member = self.members[name]
        self._drop_bridges()
        member.launch()
        member.wait_until_ready()
        # `lxc` waits for ever on an operation whose last event the first member missed, so wait for them to reconnect.
        deadline = time.monotonic() + 60
        while not self.first.root.get("/1.0", params={"target": name}).is_success:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{name} did not come back")
            time.sleep(0.5)

    def _drop_bridges(self) -> None:
        """The members share one network namespace, and each fails to make a bridge that is already there."""
        for name in self._bridges:
            subprocess.run(["ip", "link", "delete", name], capture_output=True, check=False)

    def _join(self, name: str) -> None:
        member = self._daemons.enter_context(Daemon(self.first.binaries))
        self._drop_bridges()
        request = {
            "enabled": True,
            "server_name": name,
            "server_address": member.address,
            "cluster_address": self.first.address,
            "cluster_certificate": self.first.server_certificate.read_text(),
            "cluster_token": self.first.run("lxc", "cluster", "add", name, "--quiet").stdout.strip(),
        }
        joined = member.call("PUT", "/1.0/cluster", request)
        if joined["status"] != "Success":
            raise RuntimeError(f"{name} did not join: {joined['err']}")
        self.members[name] = member
