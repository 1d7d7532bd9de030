"""Reads the `config.yml` at hand, for what it adds to a pasted command."""

from __future__ import annotations

from collections.abc import Mapping

from lxauth.errors import FileError
from lxauth.language.lxc.config import LxcConfig, LxcRemote
from lxauth.lxd.connection.remotes import IMAGE_REMOTES, client_config


def read_lxc_config(environ: Mapping[str, str], remote: str | None) -> LxcConfig:
    """`remote` is the one that lxauth is connected to, or None for a snapshot."""
    built_in = dict.fromkeys(IMAGE_REMOTES, LxcRemote(serves_images=True))
    try:
        config = client_config(remote, environ)
    except FileError:  # Its message may quote the file, and an alias or an address can hold a secret.
        return LxcConfig(remotes=built_in, connected=remote, is_broken=True)
    remotes = {name: LxcRemote(one.address, one.project, one.serves_images) for name, one in config.remotes.items()}
    return LxcConfig(config.aliases, remotes | built_in, config.default, remote)
