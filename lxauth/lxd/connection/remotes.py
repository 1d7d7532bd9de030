"""Finds a server and its credentials where `lxc` keeps them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from lxauth.errors import FileError, UnknownName, UsageError
from lxauth.lxd.connection.installation import ConfigFolder, config_folders, socket_path
from lxauth.text.files import MIB, read_text
from lxauth.text.spelling import did_you_mean, quoted_list, without_credentials

IMAGE_REMOTES = ("images", "ubuntu", "ubuntu-daily", "ubuntu-minimal", "ubuntu-minimal-daily")
"""The image servers that are built into `lxc`."""
_REMOTE_KEYS = ("addr", "auth_type", "project", "protocol", "public")


class Remote(Struct, frozen=True):
    """A server as `lxc`'s configuration describes it."""

    name: str
    address: str
    """`https://HOST:PORT` or `unix:PATH`."""
    folder: Path
    """The folder with the client's certificate, key, tokens and cookies."""
    server_certificate: Path
    """Where `lxc` saves the server's certificate. The file need not exist."""
    auth_type: str = "tls"
    project: str = "default"
    serves_images: bool = False
    """Whether it only serves images, so that nobody logs in to it."""
    doubt: str = ""
    """Why the user may have meant another server. Empty if there is no such doubt."""

    def __str__(self) -> str:
        return f"remote `{self.name}` ({without_credentials(self.address)})"

    @property
    def is_socket(self) -> bool:
        """Whether the server is reached over a unix socket."""
        return self.address.startswith("unix:")


class ClientConfig(Struct, frozen=True):
    """What lxauth reads of `lxc`'s configuration."""

    remotes: Mapping[str, Remote]
    default: str
    """The name of the default remote."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """The command line that each of the user's aliases stands for."""


def find_remote(name: str | None, environ: Mapping[str, str]) -> Remote:
    """Return the named remote, or with no name `lxc`'s default. Raises if it is unknown or only serves images.

    A name that the installed `lxc` does not know is looked for in the other installations' folders too.
    """
    folders = config_folders(environ)
    config = _read_config(folders.used, environ)
    wanted = name or config.default
    if wanted in config.remotes:
        remote = _ready_to_connect(config.remotes[wanted], environ)
        if folders.doubt and (conflicts := _describe_conflicts(remote, name, folders.others, environ)):
            return replace(remote, doubt=f"{folders.doubt}: {conflicts[0]}")
        return remote
    known = list(config.remotes)
    if name:
        for folder in folders.others:
            remotes = _read_config(folder, environ).remotes
            if wanted in remotes:
                return _ready_to_connect(remotes[wanted], environ)
            known += remotes
    if wanted in IMAGE_REMOTES:
        raise _image_server_error(wanted)
    hint = did_you_mean(wanted, known) or f"`lxc` knows {quoted_list(sorted(set(known)))}"
    raise UnknownName(f"no remote `{wanted}`", f"{hint} (for a name that has a colon, put `:` before it)")


def remote_names(environ: Mapping[str, str]) -> list[str]:
    """Return the sorted names of the remotes, without those that only serve images."""
    return sorted(name for name, remote in client_config(None, environ).remotes.items() if not remote.serves_images)


def client_config(name: str | None, environ: Mapping[str, str]) -> ClientConfig:
    """Return the `lxc` configuration that has the named remote, or else the installed `lxc`'s own.

    The remotes of the other installations' folders are added to it.
    """
    folders = config_folders(environ)
    configs = [_read_config(folders.used, environ)]
    for folder in folders.others:
        with suppress(FileError):  # `lxc` does not read it, so its faults stop nothing.
            configs.append(_read_config(folder, environ))
    chosen = next((config for config in configs if name in config.remotes), configs[0])
    remotes: dict[str, Remote] = {}
    for config in (*reversed(configs), chosen):  # Of two remotes with one name, the later is kept.
        remotes |= config.remotes
    return replace(chosen, remotes=remotes)


def _describe_conflicts(
    remote: Remote, name: str | None, other_folders: Sequence[ConfigFolder], environ: Mapping[str, str]
) -> list[str]:
    """Return a sentence for each other folder in which the same name, or the default, leads to another server."""
    conflicts = []
    for folder in other_folders:
        config = _read_config(folder, environ)
        rival = config.remotes.get(name or config.default)
        if rival is None:
            continue
        rival = _with_socket_path(rival, environ)
        if rival.address != remote.address:
            conflicts.append(f"{remote.folder} gives {remote}, and {rival.folder} gives {rival}")
    return conflicts


def _ready_to_connect(remote: Remote, environ: Mapping[str, str]) -> Remote:
    """Return the remote with its socket's path filled in. Raises if it only serves images or has no usable address."""
    if remote.serves_images:
        raise _image_server_error(remote.name)
    if remote.is_socket:
        return _with_socket_path(remote, environ)
    if not remote.address.startswith("https://"):
        raise FileError(
            f"remote `{remote.name}` has no https:// or unix: address", "correct it with `lxc remote set-url`"
        )
    return remote


def _with_socket_path(remote: Remote, environ: Mapping[str, str]) -> Remote:
    """Return the remote with a socket's address as `unix:PATH`, using the local daemon's path if it names none."""
    if not remote.is_socket:
        return remote
    path = remote.address.removeprefix("unix:").removeprefix("//")
    return replace(remote, address=f"unix:{path or socket_path(environ)}")


def _image_server_error(name: str) -> UsageError:
    """Return the error for a remote that only serves images."""
    return UsageError(f"remote `{name}` only serves images", "name an LXD server that you can log in to")


def _read_config(folders: ConfigFolder, environ: Mapping[str, str]) -> ClientConfig:
    """Read the user's `config.yml` and the global one, and combine them as `lxc` does."""
    folder, global_folder = folders
    local = Remote("local", "unix:", folder, folder / "servercerts/local.crt")
    if not os.path.exists(folder / "config.yml"):  # `lxc` then skips the global file and LXC_REMOTE too.
        return ClientConfig({"local": local}, "local")
    document = _read_config_file(folder / "config.yml")
    remotes = _remotes_in(document, folder, folder)
    if os.path.exists(global_folder / "config.yml"):
        global_document = _read_config_file(global_folder / "config.yml")
        remotes = _remotes_in(global_document, global_folder, folder) | remotes
    remotes["local"] = replace(local, project=remotes.get("local", local).project)
    default = environ.get("LXC_REMOTE") or document.get("default-remote") or "local"
    if not isinstance(default, str):
        raise FileError(f"{folder / 'config.yml'}: `default-remote` must be a name")
    remotes = {name: remote for name, remote in remotes.items() if name not in IMAGE_REMOTES}
    return ClientConfig(remotes, default, _aliases_in(document))


def _read_config_file(path: Path) -> dict[str, Any]:
    """Parse a `config.yml` of `lxc`. Raises `FileError` unless it and its `remotes` are mappings."""
    from lxauth.text.documents import load_document

    document = load_document(read_text(path, "the lxc configuration", 4 * MIB), str(path)) or {}
    if not isinstance(document, dict) or not isinstance(document.get("remotes") or {}, dict):
        raise FileError(f"{path} is not an lxc configuration", "it must map `remotes` to the settings of each")
    return document


def _aliases_in(document: Mapping[str, Any]) -> dict[str, str]:
    """Return the aliases in a `config.yml`. A bad one is left out, since it must not stand in the way of connecting."""
    aliases = document.get("aliases")
    if not isinstance(aliases, dict):
        return {}
    return {name: line for name, line in aliases.items() if isinstance(line, str)}


def _remotes_in(document: Mapping[str, Any], document_folder: Path, user_folder: Path) -> dict[str, Remote]:
    """Return the remotes in a `config.yml`, by name.

    The servers' certificates are beside that file, and the client's credentials are in the user's folder.
    """
    remotes = {}
    for name, entry in (document.get("remotes") or {}).items():
        fields = entry or {}
        if not isinstance(fields, dict) or not all(isinstance(fields.get(key) or "", str) for key in _REMOTE_KEYS):
            path = document_folder / "config.yml"
            raise FileError(f"{path}: the settings of remote `{name}` are not `key: value` lines")
        settings = {key: (fields.get(key) or "").strip() for key in _REMOTE_KEYS}
        address = settings["addr"]
        if address.startswith("https:"):
            address = address.rstrip("/")
        is_public = settings["public"].lower() in ("true", "yes", "on", "y")
        remotes[name] = Remote(
            name,
            address,
            user_folder,
            server_certificate=document_folder / "servercerts" / f"{name}.crt",
            auth_type=settings["auth_type"] or "tls",
            project=settings["project"] or "default",
            serves_images=is_public or settings["protocol"] == "simplestreams",
        )
    return remotes
