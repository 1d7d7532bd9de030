"""Opens a log and scans it: a file, a pipe, or this host's journal."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import msgspec

from lxauth.activity.logs.blocks import blocks_of
from lxauth.activity.logs.programs import TAGS, UNITS
from lxauth.activity.logs.scanner import Scan, Scanner
from lxauth.errors import FileError
from lxauth.text.files import file_label, os_error_reason

if TYPE_CHECKING:
    from subprocess import Popen

WITHOUT_JOURNAL = "use `--follow` to listen, `--log FILE` for a saved log, or `--activity FILE` for a recording"
_DROP_REPORT = "MESSAGE_ID=a596d6fe7bfa4994828e72309e95d61e"
"""What journald marks its `Suppressed N messages` with."""
_FROM_LXD = (
    *("_UID=0", *(f"SYSLOG_IDENTIFIER={tag}" for tag in TAGS)),
    *("+", "_UID=0", *(f"_SYSTEMD_UNIT={unit}" for unit in UNITS)),
)
_WITH_DROP_REPORTS = (*_FROM_LXD, "+", "_UID=0", _DROP_REPORT)
_AS_JSON = ("-o", "json", "--all", "--no-pager", "--output-fields=MESSAGE,_TRANSPORT,SYSLOG_IDENTIFIER,_SYSTEMD_UNIT")


class JournalScan(NamedTuple):
    """What was found in this host's journal."""

    scan: Scan
    complaint: str
    """The first line of `journalctl`'s standard error, which says if it left out a damaged file."""
    late_start: float | None
    """The time of the journal's oldest entry, if that is after the time from which it was to be read."""


class _JournalTime(msgspec.Struct):
    """The one field of a journal entry that says when journald received it."""

    microseconds: int = msgspec.field(name="__REALTIME_TIMESTAMP")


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
    if scan.has_traces_of_lxd:
        return scan
    if scan.is_cut_short:
        raise FileError(f"{label} is compressed, and damaged or cut short")
    hint = "lxauth reads the daemon's output, syslog, the journal, `lxc monitor` and Loki"
    raise FileError(f"{label} has no line of LXD's" if scan.skipped else f"{label} is empty", hint)


def scan_journal(since: float) -> JournalScan:
    """Scan this host's journal for the refusals since a time. A journal with no line of LXD's at all is an error."""
    options = [f"--since=@{since:.0f}"] if since > 0 else []
    scan, complaint = _scan_journalctl(*_WITH_DROP_REPORTS, *options)
    # A quiet LXD has written something before, and a journal without LXD has not.
    if not scan.has_traces_of_lxd and not _scan_journalctl(*_FROM_LXD, "--lines=1000")[0].has_traces_of_lxd:
        cause = f" (journalctl: {complaint})" if complaint else ""
        raise FileError(f"this host's journal has no line of LXD's that you can read{cause}", WITHOUT_JOURNAL)
    start = _journal_start() if since > 0 else 0.0
    return JournalScan(scan, complaint, start if start > since else None)


def _scan_journalctl(*arguments: str) -> tuple[Scan, str]:
    """Run `journalctl`, and return the scan of its output and the first line of its standard error.

    That line says if the user may not see the system's journal.
    """
    import tempfile

    with tempfile.TemporaryFile() as errors:
        with _start_journalctl(arguments, errors) as process:
            assert process.stdout
            scan = Scanner().scan(blocks_of(process.stdout, "the journal"))
        errors.seek(0)
        complaint = errors.readline(200).decode(errors="replace").strip()
    if process.returncode:
        cause = complaint or f"exit code {process.returncode}"
        raise FileError(f"cannot read the journal (journalctl: {cause})", WITHOUT_JOURNAL)
    return scan, complaint


def _journal_start() -> float:
    """Return the time of the oldest entry that the system's journal still has, or 0 if `journalctl` gives none."""
    import subprocess

    with _start_journalctl(["--system"], subprocess.DEVNULL) as process:
        assert process.stdout
        oldest = process.stdout.readline()
        process.kill()
    try:
        return msgspec.json.decode(oldest, type=_JournalTime, strict=False).microseconds / 1e6
    except msgspec.DecodeError:
        return 0.0


def _start_journalctl(arguments: Sequence[str], errors: IO[bytes] | int) -> Popen[bytes]:
    """Start `journalctl`, with its entries as JSON on a pipe."""
    import subprocess

    command = ["journalctl", *_AS_JSON, *arguments]
    try:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors)
    except OSError as error:
        raise FileError(f"cannot run `journalctl`: {os_error_reason(error)}", WITHOUT_JOURNAL) from error
