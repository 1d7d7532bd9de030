"""Finds the folders and the socket that the installed `lxc` uses. The snap's differ from those of any other."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

SNAP_PROGRAM = "/snap/bin/lxc"
SNAP_SOCKET = "/var/snap/lxd/common/lxd/unix.socket"
SNAP_USER_SOCKET = "/var/snap/lxd/common/lxd-user/unix.socket"
PACKAGE_SOCKET = "/var/lib/lxd/unix.socket"
PACKAGE_GLOBAL_FOLDER = "/etc/lxd"
SNAP_GLOBAL_FOLDER = "/var/snap/lxd/common/global-conf"
_MOST_WRAPPER_BYTES = 65536


class Installation(Enum):
    """How the `lxc` on the PATH was installed."""

    SNAP = auto()
    PACKAGE = auto()
    """A distribution's package, or a build from source."""
    UNKNOWN = auto()
    """No `lxc` is on the PATH, as under cron, or it is a script that may run either."""


class ConfigFolder(NamedTuple):
    """The two folders from which an `lxc` reads its configuration."""

    own: Path
    """The user's folder."""
    shared: Path
    """The global folder, which adds remotes for every user."""


class ConfigFolders(Struct, frozen=True):
    """The configuration that the installed `lxc` uses, and those of other installations."""

    used: ConfigFolder
    """The configuration that `lxc` uses, as far as can be told."""
    others: tuple[ConfigFolder, ...] = ()
    """Where to look for a named remote that `used` lacks."""
    doubt: str = ""
    """Why the user may mean any of the others. Empty if they are only left over."""


def detect_installation(environ: Mapping[str, str]) -> Installation:
    """Return how the `lxc` on the PATH was installed, without running it: Ubuntu's wrapper would install the snap."""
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
    if b"/snap/bin" in start or b"snap run" in start:
        return Installation.SNAP
    return Installation.UNKNOWN


def config_folders(environ: Mapping[str, str]) -> ConfigFolders:
    """Return the configuration folders that the installed `lxc` uses, and any others in which to look for a remote."""
    home = Path(environ.get("HOME") or os.path.expanduser("~"))
    shared = environ.get("LXD_GLOBAL_CONF")
    package = ConfigFolder(home / ".config/lxc", Path(shared or PACKAGE_GLOBAL_FOLDER))
    snap = ConfigFolder(home / "snap/lxd/common/config", Path(shared or SNAP_GLOBAL_FOLDER))
    installation = detect_installation(environ)
    if not os.path.isdir(snap.own) and installation is Installation.SNAP:
        snap = snap._replace(own=package.own)  # The snap's first run copies that folder.

    if lxd_conf := environ.get("LXD_CONF"):
        chosen = package._replace(own=Path(lxd_conf))
        if installation is Installation.SNAP:
            return ConfigFolders(snap, (chosen,), "LXD_CONF is set, and the snap's `lxc` ignores it")
        return ConfigFolders(chosen)
    if installation is Installation.SNAP:
        return ConfigFolders(snap, _with_config_file(package))
    if installation is Installation.PACKAGE:
        return ConfigFolders(package, _with_config_file(snap))
    likeliest_first = (snap, package) if os.path.exists(SNAP_PROGRAM) else (package, snap)
    used, *others = _with_config_file(*likeliest_first) or (package,)
    return ConfigFolders(used, tuple(others), "the PATH does not show whether your `lxc` is the snap's")


def _with_config_file(*folders: ConfigFolder) -> tuple[ConfigFolder, ...]:
    """Return those of the folders in which the user has a `config.yml`."""
    return tuple(folder for folder in folders if os.path.exists(folder.own / "config.yml"))


def socket_path(environ: Mapping[str, str]) -> str:
    """Return the path of the local daemon's unix socket, as `lxc` would choose it. It need not exist."""
    if path := environ.get("LXD_SOCKET"):
        return path
    if folder := environ.get("LXD_DIR"):
        return os.path.join(folder, "unix.socket")
    if os.access(SNAP_SOCKET, os.W_OK):
        return SNAP_SOCKET
    installation = detect_installation(environ)
    has_package_socket = os.path.exists(PACKAGE_SOCKET)
    if installation is Installation.PACKAGE and has_package_socket:
        return PACKAGE_SOCKET
    if os.access(SNAP_USER_SOCKET, os.W_OK):
        return SNAP_USER_SOCKET
    # With the snap alone, its socket gives the useful error: permission denied.
    if installation is Installation.SNAP or (os.path.exists(SNAP_SOCKET) and not has_package_socket):
        return SNAP_SOCKET
    return PACKAGE_SOCKET
