"""Finds a server and its credentials where `lxc` keeps them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lxauth.errors import FileError, UnknownName, UsageError
from lxauth.lxd.connection.installation import ConfigFolder, config_folders, socket_path
from lxauth.text.files import MIB, read_text
from lxauth.text.spelling import did_you_mean, series, without_credentials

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
    doubt: str = ""
    """Why the user may have meant another server."""

    def __str__(self) -> str:
        return f"remote `{self.name}` ({without_credentials(self.address)})"

    @property
    def is_socket(self) -> bool:
        return self.address.startswith("unix:")


@dataclass(frozen=True)
class ClientConfig:
    remotes: Mapping[str, Remote]
    default: str
    aliases: Mapping[str, str] = field(default_factory=dict)


def find_remote(name: str | None, environ: Mapping[str, str]) -> Remote:
    """Return the named remote, or `lxc`'s default one."""
    folders = config_folders(environ)
    config = _config(folders.used, environ)
    wanted = name or config.default
    if wanted in config.remotes:
        remote = _usable(config.remotes[wanted], environ)
        rivals = _rivals(remote, name, folders.others, environ) if folders.doubt else []
        return replace(remote, doubt=f"{folders.doubt}: {rivals[0]}") if rivals else remote
    known = [*config.remotes]
    for folder in folders.others if name else ():
        remotes = _config(folder, environ).remotes
        if wanted in remotes:
            return _usable(remotes[wanted], environ)
        known += remotes
    if wanted in IMAGE_REMOTES:
        raise _image_server(wanted)
    hint = did_you_mean(wanted, known) or f"`lxc` knows {series(sorted(set(known)))}"
    raise UnknownName(f"no remote `{wanted}`", f"{hint} (for a name that has a colon, put `:` before it)")


def _rivals(remote: Remote, name: str | None, others: Sequence[ConfigFolder], environ: Mapping[str, str]) -> list[str]:
    """Return a sentence for each other folder in which the same choice leads to another server."""
    rivals = []
    for folder in others:
        config = _config(folder, environ)
        rival = config.remotes.get(name or config.default)
        if rival and (rival := _with_socket_path(rival, environ)).address != remote.address:
            rivals.append(f"{remote.folder} gives {remote}, and {rival.folder} gives {rival}")
    return rivals


def remote_names(environ: Mapping[str, str]) -> list[str]:
    """Return the names of the remotes that one can log in to."""
    return sorted(name for name, remote in client_config(None, environ).remotes.items() if not remote.serves_images)


def client_config(name: str | None, environ: Mapping[str, str]) -> ClientConfig:
    """Return the configuration that has this remote, or else `lxc`'s own. The other folders add their remotes."""
    folders = config_folders(environ)
    configs = [_config(folders.used, environ)]
    for folder in folders.others:
        with suppress(FileError):  # `lxc` does not read it, so its faults stop nothing.
            configs.append(_config(folder, environ))
    chosen = next((config for config in configs if name in config.remotes), configs[0])
    remotes: dict[str, Remote] = {}
    for config in (*reversed(configs), chosen):
        remotes |= config.remotes
    return replace(chosen, remotes=remotes)


def _with_socket_path(remote: Remote, environ: Mapping[str, str]) -> Remote:
    if not remote.is_socket:
        return remote
    path = remote.address.removeprefix("unix:").removeprefix("//")
    return replace(remote, address=f"unix:{path or socket_path(environ)}")


def _usable(remote: Remote, environ: Mapping[str, str]) -> Remote:
    if remote.serves_images:
        raise _image_server(remote.name)
    if remote.is_socket:
        return _with_socket_path(remote, environ)
    if not remote.address.startswith("https://"):
        raise FileError(f"remote `{remote.name}` has no https:// or unix: address", "mend it with `lxc remote set-url`")
    return remote


def _image_server(name: str) -> UsageError:
    return UsageError(f"remote `{name}` only serves images", "name an LXD server that you can log in to")


def _config(folders: ConfigFolder, environ: Mapping[str, str]) -> ClientConfig:
    folder, global_folder = folders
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
