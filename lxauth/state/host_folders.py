"""Compares paths on the host, and tells which of them hold the host's own system or somebody's home."""

from __future__ import annotations

import posixpath

_SYSTEM_FOLDERS = (
    *("/bin", "/boot", "/dev", "/etc", "/lib", "/lib64", "/proc", "/root", "/run", "/sbin", "/snap", "/sys", "/usr"),
    *("/var/lib", "/var/run", "/var/snap", "/var/spool"),
)


def clean_path(path: str) -> str:
    """Return the path without `.`, `..` and repeated or final slashes."""
    cleaned = posixpath.normpath(path)
    return cleaned[1:] if cleaned.startswith("//") else cleaned


def is_within(path: str, folder: str) -> bool:
    """Return whether the path is the folder or is below it. As in LXD, no path is below `/`."""
    return f"{path}/".startswith(f"{folder}/")


def system_folder(path: str) -> str:
    """Return the well-known system or home folder that a path is in, or that it holds whole. Return "" if none.

    The result is never somebody's own text, so it can be stored.
    """
    path = clean_path(path)
    if path in ("/", "/var", "/home"):
        return path
    if posixpath.dirname(path) == "/home":
        return "/home"
    return next((folder for folder in _SYSTEM_FOLDERS if is_within(path, folder)), "")
