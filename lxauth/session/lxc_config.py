"""Reads `lxc`'s `config.yml`, whose aliases and remotes decide what a pasted command means."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from lxauth.errors import FileError
from lxauth.lxd.connection.remotes import IMAGE_REMOTES, Remote, client_config
from lxauth.session.sources import model_for
from lxauth.simulation.lxc.config import LxcConfig, LxcRemote
from lxauth.state.server import Caller, Server
from lxauth.state.state import State
from lxauth.text.files import MIB, read_text
from lxauth.words.names import Names

if TYPE_CHECKING:
    from lxauth.simulation.shell.script import Script

_ANY_SERVER = Server("6.9", frozenset(), clustered=True)
"""The server that is assumed until a command's own server is known. As a cluster, it takes every flag."""


def read_lxc_config(environ: Mapping[str, str], remote: str | None, source: str = "this server") -> LxcConfig:
    """Return the aliases and remotes of the user's `lxc`. A file that cannot be read gives a config marked as broken.

    `remote` is the remote that lxauth is connected to, or None for a snapshot. `source` names either in messages.
    """
    built_in = dict.fromkeys(IMAGE_REMOTES, LxcRemote(serves_images=True))
    try:
        config = client_config(remote, environ)
    except FileError:  # Its message may quote the file, and an alias or an address can hold a secret.
        return LxcConfig(remotes=built_in, connected=remote, is_broken=True, source=source)
    remotes = {
        name: LxcRemote(saved.address, saved.project, saved.serves_images, _saved_fingerprint(saved))
        for name, saved in config.remotes.items()
    }
    return LxcConfig(config.aliases, remotes | built_in, config.default, remote, source=source)


def _saved_fingerprint(remote: Remote) -> str:
    """Return the fingerprint of the certificate that `lxc` trusts for the remote, or "" if it has none."""
    if remote.is_socket or remote.serves_images:
        return ""
    try:
        pem = read_text(remote.server_certificate, "the server's certificate", MIB)
        from lxauth.lxd.connection.tls import pem_fingerprint

        return pem_fingerprint(pem)
    except (FileError, ValueError):
        return ""


def remote_named_in(script: Script, config: LxcConfig) -> str | None:
    """Return the remote that all the script's commands go to, or None unless that is another than the default."""
    servers = [remote for remote in config.remotes.values() if not remote.serves_images]
    if len(servers) < 2:
        return None
    from lxauth.simulation.lxc.destination import named_server

    state = State.begin(_ANY_SERVER, Caller())
    names = Names(state, model_for(state), "default", lambda _: False)
    return named_server(script, config, names)
