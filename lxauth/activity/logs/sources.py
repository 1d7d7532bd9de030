"""Opens a log and scans it: a file, a pipe, or this host's journal."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from pathlib import Path

from lxauth.activity.logs.blocks import blocks_of
from lxauth.activity.logs.scanner import Scan, Scanner
from lxauth.errors import FileError
from lxauth.text.files import file_label, os_error_reason

WITHOUT_JOURNAL = "use `--follow` to listen, `--log FILE` for a saved log, or `--activity FILE` for a recording"
_UNITS = ("-u", "snap.lxd.daemon.service", "-u", "lxd.service")
_AS_JSON = ("-o", "json", "--all", "--no-pager", "--output-fields=MESSAGE,_TRANSPORT")


def scan_file(path: str | Path, since: float = 0.0) -> Scan:
    """Scan a saved log for the denials since a time. `-` is standard input. A log with no line of LXD's is an error."""
    label = "standard input" if path == "-" else f"the log `{file_label(path)}`"
    if path == "-" and not sys.stdin:
        raise FileError("standard input is closed")
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            scan = Scanner(since).scan(blocks_of(file, label))
    except OSError as error:
        raise FileError(f"cannot read {label}: {os_error_reason(error)}", "check the path") from error
    if scan.lines:
        return scan
    if scan.is_damaged:
        raise FileError(f"{label} is compressed, and damaged or cut short")
    hint = "lxauth reads the daemon's output, syslog, the journal, `lxc monitor` and Loki"
    raise FileError(f"{label} has no line of LXD's" if scan.skipped else f"{label} is empty", hint)


def scan_journal(since: float) -> Scan:
    """Scan this host's journal for the denials since a time. A journal with no line of LXD's at all is an error."""
    options = [f"--since=@{since:.0f}"] if since > 0 else []
    scan, complaint = _scan_journalctl(*options)
    if scan.lines:
        return scan
    # A quiet LXD has written something before, and a journal without LXD has not.
    earlier_scan, _ = _scan_journalctl("--lines=1000")
    if earlier_scan.lines:
        return scan
    cause = f" (journalctl: {complaint})" if complaint else ""
    raise FileError(f"this host's journal has no line of LXD's that you can read{cause}", WITHOUT_JOURNAL)


def _scan_journalctl(*options: str) -> tuple[Scan, str]:
    """Run `journalctl` on LXD's units, and return the scan of its output and the first line of its standard error.

    That line says if the user may not see the system's journal.
    """
    import subprocess
    import tempfile

    with tempfile.TemporaryFile() as errors:
        command = ["journalctl", *_UNITS, *_AS_JSON, *options]
        try:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
        except OSError as error:
            raise FileError(f"cannot run `journalctl`: {os_error_reason(error)}", WITHOUT_JOURNAL) from error
        with process:
            assert process.stdout
            scan = Scanner().scan(blocks_of(process.stdout, "the journal"))
        errors.seek(0)
        complaint = errors.readline(200).decode(errors="replace").strip()
    if process.returncode:
        cause = complaint or f"exit code {process.returncode}"
        raise FileError(f"cannot read the journal (journalctl: {cause})", WITHOUT_JOURNAL)
    return scan, complaint
