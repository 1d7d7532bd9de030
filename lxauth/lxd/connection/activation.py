"""Tells whether a local LXD is stopped, without connecting to its socket.

systemd holds the socket of the snap and of Debian's package, and starts LXD for whoever connects. LXD itself holds a
second socket, the one for instances, for just as long as it serves the first.
"""

from __future__ import annotations

import os
from contextlib import suppress

from lxauth.errors import ServerError
from lxauth.lxd.connection.failures import server_label
from lxauth.lxd.connection.remotes import Remote

_SOCKET_TABLE = "/proc/self/net/unix"
_LISTENING = b"00010000"
"""The flags, in that table, of a socket that accepts connections."""
_MAIN_SOCKET = "unix.socket"
_GUEST_SOCKET = "devlxd/sock"


def is_stopped(remote: Remote) -> bool:
    """Return whether the remote is a local LXD that is not running, and that a connection would start."""
    if not remote.is_socket:
        return False
    folder, name = os.path.split(os.path.realpath(remote.address.removeprefix("unix:")))
    if name != _MAIN_SOCKET or not os.path.isdir(os.path.join(folder, os.path.dirname(_GUEST_SOCKET))):
        return False  # It is not in LXD's own folder, so it may be forwarded from anywhere.
    # The table is not read in one step, and can skip a socket when another closes.
    listening = _listening_paths() | _listening_paths()
    return folder in _folders_with(_MAIN_SOCKET, listening) - _folders_with(_GUEST_SOCKET, listening)


def stopped_error(remote: Remote) -> ServerError:
    """Return the error for a request that is not sent because it would start LXD."""
    return ServerError(f"{server_label(remote)} is stopped", "lxauth waits until something else starts it")


def _listening_paths() -> set[str]:
    """Return the path of each Unix socket that accepts connections, or none where the system does not show them.

    The snap keeps the socket for instances in a mount of its own, so only this table shows it.
    """
    paths = set()
    with suppress(OSError), open(_SOCKET_TABLE, "rb") as table:
        for line in table:
            columns = line.rstrip(b"\n").split(maxsplit=7)
            if len(columns) == 8 and columns[3] == _LISTENING:
                paths.add(os.fsdecode(columns[7]))
    return paths


def _folders_with(name: str, paths: set[str]) -> set[str]:
    """Return the real path of each folder below which one of the paths has this name."""
    return {os.path.realpath(path.removesuffix(name)) for path in paths if path.endswith(f"/{name}")}
