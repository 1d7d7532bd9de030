"""A real journald with mounts of its own, so that it never touches the host's journal."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.fake.stream import eventually

PROGRAM = Path("/lib/systemd/systemd-journald")
_TOOLS = ("journalctl", "systemd-cat", "logger", "unshare", "nsenter", "setpriv")
_START = """
for folder in /run /var/log; do mount -t tmpfs none $folder; done
mkdir -p /run/systemd/journal /run/systemd/journald.conf.d
printf '[Journal]\\nStorage=volatile\\nReadKMsg=no\\nAudit=\\nForwardToSyslog=no\\nForwardToWall=no\\n%s\\n' "$1" \
  > /run/systemd/journald.conf.d/zz-test.conf
SYSTEMD_LOG_TARGET=null exec "$0"
"""
SYSLOG_SOCKET = "/run/systemd/journal/dev-log"


def _can_run():
    if not PROGRAM.exists() or not all(map(shutil.which, _TOOLS)) or os.geteuid() != 0:
        return False
    return subprocess.run(["unshare", "--mount", "--net", "true"], capture_output=True, check=False).returncode == 0


needs_journald = pytest.mark.skipif(not _can_run(), reason="needs root, and journald from the package `systemd`")


class Journald:
    def __init__(self, pid, folder):
        self.enter = [shutil.which("nsenter"), f"--target={pid}", "--mount"]
        self.folder = folder
        self.environ = {"PATH": f"{folder}:/usr/bin:/bin"}
        """With it, `journalctl` is the real one among this journald's mounts."""
        (folder / "journalctl").write_text(
            f'#!/bin/sh\nexec {" ".join(self.enter)} {shutil.which("journalctl")} "$@"\n'
        )
        (folder / "journalctl").chmod(0o755)

    def read(self, *arguments):
        command = [self.folder / "journalctl", *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    @contextmanager
    def program(self, tag, syslog=False, uid=0, unit=None):
        """Yields a function that logs text. journald reads a program's unit from its cgroup file, which is replaced."""
        (self.folder / "cgroup").write_text("".join(f"{tree}:/{unit or ''}\n" for tree in ("1:name=systemd", "0:")))
        writer = f"logger --size 60000 -u {SYSLOG_SOCKET} -t {tag}" if syslog else f"systemd-cat -t {tag}"
        script = f"mount --bind {self.folder}/cgroup /proc/$$/cgroup && exec setpriv --reuid {uid} {writer}"
        with subprocess.Popen([*self.enter, "sh", "-c", script], stdin=subprocess.PIPE, text=True) as process:
            yield lambda text: print(text, end="", file=process.stdin, flush=True)

    def log(self, text, tag, **options):
        """Logs the text, and waits until the journal has it."""
        mark = os.urandom(8).hex()
        with self.program(tag, **options) as write:
            write(f"{text}{mark}\n")
            eventually(lambda: mark in self.read())


@contextmanager
def running_journald(folder, settings=""):
    command = ["unshare", "--mount", "--net", "--propagation=private", "sh", "-ec", _START, PROGRAM, settings]
    with subprocess.Popen(command) as process:
        try:
            eventually(lambda: Path(f"/proc/{process.pid}/comm").read_text().startswith("systemd-journal"))
            journald = Journald(process.pid, folder)
            eventually(lambda: "Journal started" in journald.read())
            yield journald
        finally:
            process.kill()
