"""The volumes in which LXD keeps its own images and backups. Only each cluster member knows its own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client
from lxauth.lxd.members import Members
from lxauth.lxd.server_info import ServerInfo, daemon_volumes_in
from lxauth.lxd.shapes import understanding
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State


def setting_for(volume: Entity) -> str:
    """The value of a setting that names it. LXD compares no more than this, so namesakes in any project match."""
    return f"{volume.pool}/{volume.name}" if volume.volume_type in ("custom", "virtual-machine") else ""


def can_serve_daemon(volume: Entity) -> bool:
    return (volume.project, volume.volume_type) == ("default", "custom")


class DaemonVolumes:
    def __init__(self, client: Client, server_info: ServerInfo, members: Members) -> None:
        self._client = client
        self._members = members
        self.own = server_info.daemon_volumes
        self._by_member = {server_info.server.name: self.own}

    def marked(self, state: State, volumes: Collection[Entity]) -> State:
        """The list of each such volume becomes the server alone, as in LXD."""
        holders = {volume: self._holders(state, volume) for volume in volumes if setting_for(volume)}
        self._members.skip_offline({member for members in holders.values() for member in members})
        uses, gaps = dict(state.uses), dict(state.gaps)
        for volume, members in holders.items():
            if any(setting_for(volume) in self._of(member) for member in members):
                uses[volume.ref] = (SERVER,)
            elif can_serve_daemon(volume) and (gap := self._members.gap(members)):
                gaps[f"used_by:{volume.ref}"] = gap
        return replace(state, uses=uses, gaps=gaps)

    def _holders(self, state: State, volume: Entity) -> list[str]:
        if not state.server.clustered:
            return [state.server.name]
        if volume.location:
            return [volume.location]
        everybody = [member.name for member in state.inventory["cluster_member"]]  # It is on a remote pool.
        return everybody if can_serve_daemon(volume) else [state.server.name]

    def _of(self, member: str) -> frozenset[str]:
        def read() -> frozenset[str]:
            with understanding("the member's settings"):
                return daemon_volumes_in(self._client.get(f"/1.0?target={quote_plus(member)}"))

        if member not in self._by_member:
            self._by_member[member] = self._members.ask(member, read) or frozenset()
        return self._by_member[member]
