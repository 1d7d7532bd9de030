"""Where a log comes from: a file, a pipe, or the host's journal."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from pathlib import Path

from lxauth.activity.logs.blocks import blocks_of
from lxauth.activity.logs.scanner import Scan, Scanner
from lxauth.errors import FileError
from lxauth.text.files import file_label, reason

WITHOUT_JOURNAL = "use `--follow` to listen, `--log FILE` for a saved log, or `--activity FILE` for a recording"
_UNITS = ("-u", "snap.lxd.daemon.service", "-u", "lxd.service")
_AS_JSON = ("-o", "json", "--all", "--no-pager", "--output-fields=MESSAGE,_TRANSPORT")


def scan_file(path: str | Path, since: float = 0.0) -> Scan:
    """`-` is standard input."""
    label = "standard input" if path == "-" else f"the log `{file_label(path)}`"
    try:
        if path == "-" and not sys.stdin:
            raise FileError("standard input is closed")
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            scan = Scanner(since).scan(blocks_of(file, label))
    except OSError as error:
        raise FileError(f"cannot read {label}: {reason(error)}", "check the path") from error
    if scan.lines:
        return scan
    if scan.is_damaged:
        raise FileError(f"{label} is compressed, and damaged or cut short")
    hint = "lxauth reads the daemon's output, syslog, the journal, `lxc monitor` and Loki"
    raise FileError(f"{label} has no line of LXD's" if scan.skipped else f"{label} is empty", hint)


def scan_journal(since: float) -> Scan:
    scan, complaint = _journalctl(*([f"--since=@{since:.0f}"] if since > 0 else []))
    # A quiet LXD has written something before, and a journal without LXD has not.
    if scan.lines or _journalctl("--lines=1000")[0].lines:
        return scan
    cause = f" (journalctl: {complaint})" if complaint else ""
    raise FileError(f"this host's journal has no line of LXD's that you can read{cause}", WITHOUT_JOURNAL)


def _journalctl(*options: str) -> tuple[Scan, str]:
    """With the first line of its standard error, which says if the user may not see the system's journal."""
    import subprocess
    import tempfile

    with tempfile.TemporaryFile() as errors:
        command = ["journalctl", *_UNITS, *_AS_JSON, *options]
        try:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
        except OSError as error:
            raise FileError(f"cannot run `journalctl`: {reason(error)}", WITHOUT_JOURNAL) from error
        with process:
            assert process.stdout
            scan = Scanner().scan(blocks_of(process.stdout, "the journal"))
        errors.seek(0)
        complaint = errors.readline(200).decode(errors="replace").strip()
    if process.returncode:
        cause = complaint or f"exit code {process.returncode}"
        raise FileError(f"cannot read the journal (journalctl: {cause})", WITHOUT_JOURNAL)
    return scan, complaint
