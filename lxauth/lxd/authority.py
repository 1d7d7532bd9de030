"""Reads the server's CA and its revocation list, which no API shows, from the folder of its socket."""

from __future__ import annotations

import os
import re
from pathlib import Path

from lxauth.errors import FileError
from lxauth.state.server import Authority
from lxauth.text.files import MIB, read_text


def read_authority(socket: str, clustered: bool, pid: object) -> Authority | None:
    folder = Path(os.path.realpath(socket)).parent
    ca, crl = folder / ("cluster.ca" if clustered else "server.ca"), folder / "ca.crl"
    if not os.path.isfile(ca):
        return None
    from lxauth.state.certificates import parse_certificate, parse_revocations

    try:
        pem = parse_certificate(read_text(ca, "the CA", MIB), str(ca)).pem
    except FileError:
        return None
    is_newer = _is_newer_than(pid, ca, crl)
    if not os.path.lexists(crl):
        return Authority(pem, is_newer_than_daemon=is_newer)
    try:
        revoked, is_signed = parse_revocations(read_text(crl, "the revocation list", 64 * MIB), str(crl), pem)
    except FileError:
        return Authority(pem, None, is_newer_than_daemon=is_newer)
    return Authority(pem, revoked, not is_signed, is_newer)


def _is_newer_than(pid: object, *files: Path) -> bool:
    """Whether a file, or a link to it, has changed since the daemon started. False if its process is not in sight."""
    try:
        name, _, rest = Path(f"/proc/{pid:d}/stat").read_text().partition(" (")[2].rpartition(") ")
        (booted,) = re.findall(r"^btime (\d+)", Path("/proc/stat").read_text(), re.MULTILINE)
        started = int(booted) + 1 + int(rest.split()[19]) / os.sysconf("SC_CLK_TCK")  # `btime` is rounded down.
        changed = [max(file.stat().st_ctime, file.lstat().st_ctime) for file in files if file.exists()]
        return name == "lxd" and max(changed) > started
    except (OSError, TypeError, ValueError, IndexError):
        return False
