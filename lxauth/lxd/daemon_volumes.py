"""Finds the volumes in which LXD keeps its own images and backups. Only each cluster member knows its own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import quote_plus

from msgspec import Struct

from lxauth.lxd.connection.client import Client
from lxauth.lxd.members import Members
from lxauth.lxd.server_info import ServerInfo, daemon_volumes_in
from lxauth.lxd.shapes import convert
from lxauth.state.entity import SERVER, Entity
from lxauth.state.state import State


class _MemberSettings(Struct):
    """The reply to `GET /1.0?target=MEMBER`."""

    config: dict[str, Any] | None = None


def setting_value_for(volume: Entity) -> str:
    """Return the `POOL/VOLUME` by which a server's setting would name the volume, or "" if none can name its type.

    LXD compares no more than this, so a volume of the same name in any project matches.
    """
    if volume.volume_type in ("custom", "virtual-machine"):
        return f"{volume.pool}/{volume.name}"
    return ""


def can_serve_daemon(volume: Entity) -> bool:
    """Return whether LXD could keep its own images or backups in the volume: a custom volume of project `default`."""
    return volume.project == "default" and volume.volume_type == "custom"


class DaemonVolumes:
    """The volumes that each cluster member uses for its own images and backups, fetched when first needed."""

    def __init__(self, client: Client, server_info: ServerInfo, members: Members) -> None:
        self._client = client
        self._members = members
        self.own = server_info.daemon_volumes
        """Those of the member to which lxauth is connected, each as `POOL/VOLUME`."""
        self._by_member = {server_info.server.name: self.own}

    def with_server_as_user(self, state: State, volumes: Collection[Entity]) -> State:
        """Return the state with the server as the only `used_by` entry of those volumes that a daemon uses, as in LXD.

        A volume that might be used by a member that is down gets a gap.
        """
        candidates = {volume: _possible_users(state, volume) for volume in volumes if setting_value_for(volume)}
        self._members.skip_offline({member for members in candidates.values() for member in members})
        uses, gaps = dict(state.uses), dict(state.gaps)
        for volume, members in candidates.items():
            if any(setting_value_for(volume) in self._volumes_of(member) for member in members):
                uses[volume.ref] = (SERVER,)
            elif can_serve_daemon(volume) and (gap := self._members.gap(members)):
                gaps[f"used_by:{volume.ref}"] = gap
        return replace(state, uses=uses, gaps=gaps)

    def _volumes_of(self, member: str) -> frozenset[str]:
        """Return a member's daemon volumes, asking it only the first time. Empty if it is down."""
        if member not in self._by_member:
            volumes = self._members.ask(member, partial(self._fetch_volumes, member))
            self._by_member[member] = volumes or frozenset()
        return self._by_member[member]

    def _fetch_volumes(self, member: str) -> frozenset[str]:
        """Fetch a member's settings, and return the daemon volumes that they name."""
        what = "the member's settings"
        settings = convert(self._client.get(f"/1.0?target={quote_plus(member)}"), _MemberSettings, what)
        return daemon_volumes_in(settings.config or {}, what)


def _possible_users(state: State, volume: Entity) -> list[str]:
    """Return the names of the members whose settings decide whether a daemon uses the volume."""
    if not state.server.clustered:
        return [state.server.name]
    if volume.location:
        return [volume.location]
    every_member = [member.name for member in state.inventory["cluster_member"]]  # It is on a remote pool.
    return every_member if can_serve_daemon(volume) else [state.server.name]
