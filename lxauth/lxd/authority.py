"""Reads the server's CA and its revocation list, which no API shows, from the folder of its socket."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from lxauth.errors import FileError
from lxauth.state.server import Authority
from lxauth.text.files import MIB, read_text


def _ca_path(socket: str, clustered: bool) -> Path:
    return Path(os.path.realpath(socket)).with_name("cluster.ca" if clustered else "server.ca")


def has_ca_file(socket: str, clustered: bool) -> bool | None:
    """Return None for a socket that is forwarded: the daemon's own folder always has the server's certificate."""
    ca = _ca_path(socket, clustered)
    if os.path.lexists(ca):
        return True
    return False if os.path.lexists(ca.with_suffix(".crt")) else None


def read_authority(socket: str, clustered: bool, pid: object) -> Authority | None:
    ca = _ca_path(socket, clustered)
    crl = ca.with_name("ca.crl")
    if not os.path.isfile(ca):
        return None
    from lxauth.state.certificates import parse_certificate, parse_revocations

    try:
        pem = parse_certificate(read_text(ca, "the CA", MIB), str(ca)).pem
    except FileError:
        return None
    is_newer = _has_changed_since(_start_time(pid, socket), ca, crl)
    if not os.path.lexists(crl):
        return Authority(pem, is_newer_than_daemon=is_newer)
    try:
        revoked, is_signed = parse_revocations(read_text(crl, "the revocation list", 64 * MIB), str(crl), pem)
    except FileError:
        return Authority(pem, None, is_newer_than_daemon=is_newer)
    return Authority(pem, revoked, not is_signed, is_newer)


def _has_changed_since(moment: float, *files: Path) -> bool:
    """Return whether a file, or a link to it, has changed since then."""
    with suppress(OSError):
        return any(max(file.stat().st_ctime, file.lstat().st_ctime) > moment for file in files if file.exists())
    return False


def _start_time(pid: object, socket: str) -> float:
    """Return when the daemon started. Where its process is out of sight, the age of its socket stands in for that."""
    with suppress(OSError, TypeError, ValueError, IndexError):
        name, _, rest = Path(f"/proc/{pid:d}/stat").read_text().partition(" (")[2].rpartition(") ")
        (booted,) = re.findall(r"^btime (\d+)", Path("/proc/stat").read_text(), re.MULTILINE)
        if name == "lxd":
            return int(booted) + 1 + int(rest.split()[19]) / os.sysconf("SC_CLK_TCK")  # `btime` is rounded down.
    with suppress(OSError):
        return os.stat(socket).st_mtime
    return math.inf
