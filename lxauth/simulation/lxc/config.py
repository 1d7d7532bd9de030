"""`lxc`'s own configuration: its remotes and aliases, and what a script changes in them.

Every lxauth command loads this module, so it must import nothing heavy.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

_UNKNOWN_REMOTE = "REMOTE"
"""The remote in a suggested command when the right one is not known.

Such a command fails, where one with no remote would change another server.
"""


class LxcRemote(Struct, frozen=True):
    """One remote in `lxc`'s `config.yml`."""

    address: str = ""
    """The remote's URL. It may hold a secret, and serves to tell whether two remotes are one server."""
    project: str = "default"
    serves_images: bool = False
    """Whether the remote serves images and nothing else."""
    fingerprint: str = ""
    """The fingerprint of the server's certificate, if `lxc` has saved that."""


class ConfigChanges(NamedTuple):
    """What a script has changed in the configuration. The mappings are sorted pairs, so that it can be a key."""

    default_remote: str = ""
    """The remote that the script has switched to. Empty if it has not switched."""
    projects: tuple[tuple[str, str], ...] = ()
    """The project that each remote was switched to."""
    remotes: tuple[tuple[str, LxcRemote], ...] = ()
    """The remotes that the script has added."""
    aliases: tuple[tuple[str, str], ...] = ()
    """The aliases that the script has added."""
    remote_variable: str = ""
    """The value of `LXC_REMOTE`, which goes before the default remote."""
    folder: str = ""
    """The value of `LXD_CONF`, if the script sets that."""


class LxcConfig(NamedTuple):
    """The aliases and remotes that `lxc` has, and which of the remotes lxauth reads."""

    aliases: Mapping[str, str] = {}
    remotes: Mapping[str, LxcRemote] = {}
    default_remote: str = "local"
    connected: str | None = None
    """The remote that lxauth reads. None for a snapshot."""
    is_broken: bool = False
    """Whether there is a `config.yml` that cannot be read."""
    first_remote: str = ""
    """The default remote before a script switched to another. Empty if none did."""
    switched_projects: Mapping[str, str] = {}
    """The project that a script has switched each remote to."""
    source: str = "this server"
    """The server or snapshot that lxauth reads, as a message names it."""
    keeps_servers_apart: bool = False
    """Whether commands with no remote go to the default remote, and not to the server that lxauth reads.

    That is so when other commands of the script name the server that lxauth reads.
    """

    def changed_by(self, changes: ConfigChanges) -> LxcConfig:
        """Return the configuration with a script's changes applied, as its later commands find it."""
        if not any(changes):
            return self
        default_remote = changes.remote_variable or changes.default_remote or self.default_remote
        return self._replace(
            aliases={**self.aliases, **dict(changes.aliases)},
            remotes={**dict(changes.remotes), **self.remotes},
            default_remote=default_remote,
            first_remote="" if default_remote == self.default_remote else self.default_remote,
            switched_projects=dict(changes.projects),
        )

    def remote(self, name: str) -> LxcRemote:
        """Return the named remote's settings, or blank ones if the configuration has no such remote."""
        return self.remotes.get(name, LxcRemote())

    def is_same_server(self, first: str, second: str) -> bool:
        """Return whether two remotes lead to the same server: they have the same name or the same address."""
        address = self.remote(first).address
        return first == second or (bool(address) and address == self.remote(second).address)

    def is_this_server(self, remote: str, fingerprint: str) -> bool:
        """Return whether the remote leads to the server that lxauth reads, whose certificate has this fingerprint."""
        if self.connected is not None and self.is_same_server(remote, self.connected):
            return True
        saved_fingerprint = self.remote(remote).fingerprint
        if fingerprint and saved_fingerprint:
            return saved_fingerprint == fingerprint
        if self.connected is not None or self._remotes_with(fingerprint):
            return False
        # A snapshot of no known remote stands for the default one, as it does in a command that names none.
        return self.is_same_server(remote, self.first_remote or self.default_remote)

    def remote_for_snapshot(self, fingerprint: str) -> str:
        """Return the remote that a command must name to reach a snapshot's server. Empty for the default one."""
        if self.is_this_server(self.default_remote, fingerprint):
            return ""
        return next(iter(self._remotes_with(fingerprint)), _UNKNOWN_REMOTE)

    def _remotes_with(self, fingerprint: str) -> list[str]:
        """Return the names of the remotes whose saved certificate has this fingerprint."""
        return [name for name, remote in self.remotes.items() if fingerprint and remote.fingerprint == fingerprint]
