"""What `lxc`'s own configuration adds to a command line."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple


class LxcRemote(NamedTuple):
    address: str = ""
    """Only to tell whether two remotes are one server. It may hold a secret."""
    project: str = "default"
    serves_images: bool = False
    """It serves nothing else."""


class LxcConfig(NamedTuple):
    aliases: Mapping[str, str] = {}
    remotes: Mapping[str, LxcRemote] = {}
    default_remote: str = "local"
    connected: str | None = None
    """The remote that lxauth reads. None for a snapshot."""
    is_broken: bool = False
    """There is a `config.yml`, and it cannot be read."""

    def remote(self, name: str) -> LxcRemote:
        return self.remotes.get(name, LxcRemote())

    def is_one_server(self, first: str, second: str) -> bool:
        address = self.remote(first).address
        return first == second or (bool(address) and address == self.remote(second).address)
