"""Compares paths on the host, and tells which of them hold the host's own system or somebody's home."""

from __future__ import annotations

import posixpath
from collections.abc import Iterable

_SYSTEM_FOLDERS = (
    *("/bin", "/boot", "/dev", "/etc", "/lib", "/lib64", "/proc", "/root", "/run", "/sbin", "/snap", "/sys", "/usr"),
    *("/var/lib", "/var/run", "/var/snap", "/var/spool"),
)
POOLS = "storage pools"
"""Stands for a folder in which LXD keeps the data of instances and volumes, wherever on the host that is."""
_POOLS_FOLDER = "storage-pools"


def clean_path(path: str) -> str:
    """Return the path without `.`, `..` and repeated or final slashes."""
    cleaned = posixpath.normpath(path)
    return cleaned[1:] if cleaned.startswith("//") else cleaned


def is_within(path: str, folder: str) -> bool:
    """Return whether the path is the folder or is below it. As in LXD, no path is below `/`."""
    return f"{path}/".startswith(f"{folder}/")


def system_folder(path: str, pool_sources: Iterable[str] = ()) -> str:
    """Return the well-known system or home folder that a path is in, or that it holds whole. Return "" if none.

    For a path that has to do with LXD's own data, by its name or by the `source` of a pool, it returns `POOLS`.
    The result is never somebody's own text, so it can be stored.
    """
    path = clean_path(path)
    if path in ("/", "/var", "/home"):
        return path
    if posixpath.dirname(path) == "/home":
        return "/home"
    if folder := next((folder for folder in _SYSTEM_FOLDERS if is_within(path, folder)), ""):
        return folder
    sources = (clean_path(source) for source in pool_sources if source.startswith("/"))
    if _POOLS_FOLDER in path.split("/") or any(is_within(path, one) or is_within(one, path) for one in sources):
        return POOLS
    return ""
