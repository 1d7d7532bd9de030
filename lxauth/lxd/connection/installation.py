"""Finds the folders and the socket that the installed `lxc` uses. The snap's differ from those of any other."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

SNAP_PROGRAM = "/snap/bin/lxc"
SNAP_SOCKET = "/var/snap/lxd/common/lxd/unix.socket"
SNAP_USER_SOCKET = "/var/snap/lxd/common/lxd-user/unix.socket"
PACKAGE_SOCKET = "/var/lib/lxd/unix.socket"
PACKAGE_GLOBAL_FOLDER = "/etc/lxd"
SNAP_GLOBAL_FOLDER = "/var/snap/lxd/common/global-conf"
_MOST_WRAPPER_BYTES = 65536


class Installation(Enum):
    SNAP = auto()
    PACKAGE = auto()
    """A distribution's package, or a build of one's own."""
    UNKNOWN = auto()
    """No `lxc` is on the PATH, as under cron, or it is a script that may run either."""


class ConfigFolder(NamedTuple):
    own: Path
    shared: Path
    """The global folder, which adds remotes for every user."""


class ConfigFolders(NamedTuple):
    used: ConfigFolder
    """The one that `lxc` uses, as far as can be told."""
    others: tuple[ConfigFolder, ...] = ()
    """Where to look for a named remote that it lacks."""
    doubt: str = ""
    """Why the user may mean one of the others. Empty if they are only left over."""


def installation(environ: Mapping[str, str]) -> Installation:
    """Return the kind of the `lxc` on the PATH, without running it: Ubuntu's wrapper would install the snap."""
    program = shutil.which("lxc", path=environ.get("PATH"))
    if program is None:
        return Installation.UNKNOWN
    # Each of a snap's commands is a link to the program `snap`.
    if "/snap/" in program or Path(program).resolve().name == "snap":
        return Installation.SNAP
    try:
        with open(program, "rb") as file:
            start = file.read(_MOST_WRAPPER_BYTES)
    except OSError:
        return Installation.UNKNOWN
    if not start.startswith(b"#!"):
        return Installation.PACKAGE
    return Installation.SNAP if b"/snap/bin" in start or b"snap run" in start else Installation.UNKNOWN


def config_folders(environ: Mapping[str, str]) -> ConfigFolders:
    home = Path(environ.get("HOME") or os.path.expanduser("~"))
    shared = environ.get("LXD_GLOBAL_CONF")
    package = ConfigFolder(home / ".config/lxc", Path(shared or PACKAGE_GLOBAL_FOLDER))
    snap = ConfigFolder(home / "snap/lxd/common/config", Path(shared or SNAP_GLOBAL_FOLDER))
    kind = installation(environ)
    if not os.path.isdir(snap.own) and kind is Installation.SNAP:
        snap = snap._replace(own=package.own)  # The snap's first run copies that folder.

    if named := environ.get("LXD_CONF"):
        chosen = package._replace(own=Path(named))
        if kind is Installation.SNAP:
            return ConfigFolders(snap, (chosen,), "LXD_CONF is set, and the snap's `lxc` ignores it")
        return ConfigFolders(chosen)
    if kind is Installation.SNAP:
        return ConfigFolders(snap, _configured(package))
    if kind is Installation.PACKAGE:
        return ConfigFolders(package, _configured(snap))
    found = _configured(snap, package) if os.path.exists(SNAP_PROGRAM) else _configured(package, snap)
    used, *others = found or (package,)
    return ConfigFolders(used, tuple(others), "the PATH does not show whether your `lxc` is the snap's")


def _configured(*folders: ConfigFolder) -> tuple[ConfigFolder, ...]:
    return tuple(folder for folder in folders if os.path.exists(folder.own / "config.yml"))


def socket_path(environ: Mapping[str, str]) -> str:
    if path := environ.get("LXD_SOCKET"):
        return path
    if folder := environ.get("LXD_DIR"):
        return os.path.join(folder, "unix.socket")
    if os.access(SNAP_SOCKET, os.W_OK):
        return SNAP_SOCKET
    kind = installation(environ)
    has_package_socket = os.path.exists(PACKAGE_SOCKET)
    if kind is Installation.PACKAGE and has_package_socket:
        return PACKAGE_SOCKET
    if os.access(SNAP_USER_SOCKET, os.W_OK):
        return SNAP_USER_SOCKET
    # With the snap alone, its socket gives the useful error: permission denied.
    if kind is Installation.SNAP or (os.path.exists(SNAP_SOCKET) and not has_package_socket):
        return SNAP_SOCKET
    return PACKAGE_SOCKET
