"""Finds a server and its credentials where `lxc` keeps them."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lxauth.errors import FileError, UnknownName, UsageError
from lxauth.text.files import MIB, read_text
from lxauth.text.spelling import did_you_mean, series

SNAP_SOCKET = "/var/snap/lxd/common/lxd/unix.socket"
SNAP_USER_SOCKET = "/var/snap/lxd/common/lxd-user/unix.socket"
PACKAGE_SOCKET = "/var/lib/lxd/unix.socket"
PACKAGE_GLOBAL_FOLDER = "/etc/lxd"
SNAP_GLOBAL_FOLDER = "/var/snap/lxd/common/global-conf"
IMAGE_REMOTES = ("images", "ubuntu", "ubuntu-daily", "ubuntu-minimal", "ubuntu-minimal-daily")


@dataclass(frozen=True)
class Remote:
    name: str
    address: str
    folder: Path
    """Holds the client's certificate, key, tokens and cookies."""
    server_certificate: Path
    auth_type: str = "tls"
    project: str = "default"
    serves_images: bool = False

    @property
    def is_socket(self) -> bool:
        return self.address.startswith("unix:")


@dataclass(frozen=True)
class ClientConfig:
    remotes: Mapping[str, Remote]
    default: str
    aliases: Mapping[str, str] = field(default_factory=dict)


def find_remote(name: str | None, environ: Mapping[str, str]) -> Remote:
    """The named remote, or `lxc`'s default one."""
    known: list[str] = []
    wanted = name
    for folder, global_folder in _folders(environ):
        config = _config(folder, global_folder, environ)
        wanted = wanted or config.default
        if remote := config.remotes.get(wanted):
            return _usable(remote, environ)
        known += config.remotes
    if wanted in IMAGE_REMOTES:
        raise _image_server(wanted)
    hint = did_you_mean(wanted or "", known) or f"`lxc` knows {series(sorted(set(known)))}"
    raise UnknownName(f"no remote `{wanted}`", f"{hint} (for a name that has a colon, put `:` before it)")


def remote_names(environ: Mapping[str, str]) -> list[str]:
    """The remotes that one can log in to."""
    configs = [_config(*folders, environ) for folders in _folders(environ)]
    return sorted({name for config in configs for name, remote in config.remotes.items() if not remote.serves_images})


def client_config(name: str | None, environ: Mapping[str, str]) -> ClientConfig:
    """The configuration that has this remote, or else that of the `lxc` on the PATH."""
    for folders in _folders(environ):
        config = _config(*folders, environ)
        if name is None or name in config.remotes:
            return config
    return client_config(None, environ)


def _usable(remote: Remote, environ: Mapping[str, str]) -> Remote:
    if remote.serves_images:
        raise _image_server(remote.name)
    if remote.is_socket:
        path = remote.address.removeprefix("unix:").removeprefix("//")
        return replace(remote, address=f"unix:{path or socket_path(environ)}")
    if not remote.address.startswith("https://"):
        raise FileError(f"remote `{remote.name}` has no https:// or unix: address", "mend it with `lxc remote set-url`")
    return remote


def _image_server(name: str) -> UsageError:
    return UsageError(f"remote `{name}` only serves images", "name an LXD server that you can log in to")


def socket_path(environ: Mapping[str, str]) -> str:
    if path := environ.get("LXD_SOCKET"):
        return path
    if folder := environ.get("LXD_DIR"):
        return os.path.join(folder, "unix.socket")
    if os.access(SNAP_SOCKET, os.W_OK):
        return SNAP_SOCKET
    if os.access(SNAP_USER_SOCKET, os.W_OK):
        return SNAP_USER_SOCKET
    # With the snap alone, its socket gives the useful error: permission denied.
    return SNAP_SOCKET if os.path.exists(SNAP_SOCKET) and not os.path.exists(PACKAGE_SOCKET) else PACKAGE_SOCKET


def _folders(environ: Mapping[str, str]) -> list[tuple[Path, Path]]:
    """Each user folder to try, with its global folder. Those of the `lxc` on the PATH come first."""
    home = Path(environ.get("HOME") or os.path.expanduser("~"))
    plain = (home / ".config/lxc", Path(environ.get("LXD_GLOBAL_CONF") or PACKAGE_GLOBAL_FOLDER))
    snap = (home / "snap/lxd/common/config", Path(environ.get("LXD_GLOBAL_CONF") or SNAP_GLOBAL_FOLDER))
    if chosen := environ.get("LXD_CONF"):
        return [(Path(chosen), plain[1])]
    is_snap = "/snap/" in (shutil.which("lxc", path=environ.get("PATH")) or "")
    ordered = [snap, plain] if is_snap else [plain, snap]
    return [pair for pair in ordered if os.path.exists(pair[0] / "config.yml")] or ordered[:1]


def _config(folder: Path, global_folder: Path, environ: Mapping[str, str]) -> ClientConfig:
    local = Remote("local", "unix:", folder, folder / "servercerts/local.crt")
    if not os.path.exists(folder / "config.yml"):  # `lxc` then skips the global file and LXC_REMOTE too.
        return ClientConfig({"local": local}, "local")
    own = _document(folder / "config.yml")
    remotes = _remotes(own, folder, folder)
    if os.path.exists(global_folder / "config.yml"):
        remotes = _remotes(_document(global_folder / "config.yml"), global_folder, folder) | remotes
    remotes["local"] = replace(local, project=remotes.get("local", local).project)
    default = environ.get("LXC_REMOTE") or own.get("default-remote") or "local"
    if not isinstance(default, str):
        raise FileError(f"{folder / 'config.yml'}: `default-remote` must be a name")
    remotes = {name: remote for name, remote in remotes.items() if name not in IMAGE_REMOTES}
    return ClientConfig(remotes, default, _aliases(own))


def _aliases(document: Mapping[str, Any]) -> dict[str, str]:
    """A bad one is left out, since it must not stand in the way of connecting."""
    aliases = document.get("aliases")
    if not isinstance(aliases, dict):
        return {}
    return {name: line for name, line in aliases.items() if isinstance(line, str)}


def _document(path: Path) -> dict[str, Any]:
    from lxauth.text.documents import load_document

    document = load_document(read_text(path, "the lxc configuration", 4 * MIB), str(path)) or {}
    if not isinstance(document, dict) or not isinstance(document.get("remotes") or {}, dict):
        raise FileError(f"{path} is not an lxc configuration", "it must map `remotes` to the settings of each")
    return document


def _remotes(document: Mapping[str, Any], source: Path, folder: Path) -> dict[str, Remote]:
    remotes = {}
    for name, entry in (document.get("remotes") or {}).items():
        fields = entry or {}
        keys = ("addr", "auth_type", "project", "protocol", "public")
        if not isinstance(fields, dict) or not all(isinstance(fields.get(key) or "", str) for key in keys):
            raise FileError(f"{source / 'config.yml'}: the settings of remote `{name}` are not `key: value` lines")
        address, auth_type, project, protocol, public = ((fields.get(key) or "").strip() for key in keys)
        remotes[name] = Remote(
            name,
            address.rstrip("/") if address.startswith("https:") else address,
            folder,
            source / "servercerts" / f"{name}.crt",
            auth_type or "tls",
            project or "default",
            public.lower() in ("true", "yes", "on", "y") or protocol == "simplestreams",
        )
    return remotes
