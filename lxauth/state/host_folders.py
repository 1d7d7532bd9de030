"""Compares paths on the host, and tells which of them hold the host's own system, a home, or LXD's data."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable

_SYSTEM_FOLDERS = (
    *("/bin", "/boot", "/dev", "/etc", "/lib", "/lib64", "/proc", "/root", "/run", "/sbin", "/snap", "/sys", "/usr"),
    *("/var/lib", "/var/run", "/var/snap", "/var/spool"),
)
LXD_DATA = "LXD data"
"""Stands for LXD's own folder or a pool's, wherever on the host that is."""
_LXD_NAMES = frozenset({"storage-pools", "unix.socket"})
"""The names in LXD's own folder that tell what a path leads to, even if that folder is not known."""
_match_default_source = re.compile(r"(?P<lxd_folder>/.+)/(storage-pools/[^/]+|disks/[^/]+\.img)").fullmatch
"""Matches the `source` that LXD gives a pool by itself."""


def clean_path(path: str) -> str:
    """Return the path without `.`, `..` and repeated or final slashes."""
    cleaned = posixpath.normpath(path)
    return cleaned[1:] if cleaned.startswith("//") else cleaned


def is_within(path: str, folder: str) -> bool:
    """Return whether the path is the folder or is below it. As in LXD, no path is below `/`."""
    return f"{path}/".startswith(f"{folder}/")


def system_folder(path: str, data_folders: Iterable[str] = ()) -> str:
    """Return the well-known system or home folder that a path is in, or that it holds whole. Return "" if none.

    It returns `LXD_DATA` for a path that is in one of the `data_folders`, holds one, or has a name that is LXD's.
    The result is never somebody's own text, so it can be stored.
    """
    path = clean_path(path)
    if path in ("/", "/var", "/home"):
        return path
    if posixpath.dirname(path) == "/home":
        return "/home"
    if folder := next((folder for folder in _SYSTEM_FOLDERS if is_within(path, folder)), ""):
        return folder
    has_lxd_name = not _LXD_NAMES.isdisjoint(path.split("/"))
    if has_lxd_name or any(is_within(path, folder) or is_within(folder, path) for folder in data_folders):
        return LXD_DATA
    return ""


def data_folders_of(pool_sources: Iterable[str], lxd_folder: str = "") -> tuple[str, ...]:
    """Return the sorted folders that hold LXD's data, given the `source` of each pool, and its own folder if known.

    Those below a system folder are left out, since any path to them counts already.
    """
    folders = set()
    for source in map(clean_path, (*pool_sources, lxd_folder)):
        match = _match_default_source(source)
        folder = match["lxd_folder"] if match else source
        if folder.startswith("/") and not any(is_within(folder, system) for system in _SYSTEM_FOLDERS):
            folders.add(folder)
    return tuple(sorted(folders))
