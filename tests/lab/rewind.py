"""Puts a daemon or a cluster back as it was, after a command has changed it."""

from __future__ import annotations

import contextlib
import re
import subprocess
import time
from pathlib import Path

from tests.lab.daemon import Daemon

_ROW = re.compile(r"INSERT INTO (\w+) VALUES\((\d+),(\d*)")
_VOLATILE = ("operations", "operations_resources", "sqlite_sequence", "warnings", "nodes", "schema")
# The daemon keeps these in memory or in the kernel, so only a restart makes it see the old rows again.
_CACHED = {
    "certificates", "config", "identities", "identities_certificates", "identities_projects", "networks", "projects",
}  # fmt: skip
_LIVE = ("devlxd", "shmounts", "unix.socket", "daemon.log", "tmp*", "client*", "logs", "cache", "security", "devices")
_WATCHED = ("storage-pools", "images", "backups")


class Rewind:
    """Remembers the present, but for the grants of the group `probe`. Rows and files go back with no restart."""

    def __init__(self, members: list[Daemon], saved: Path) -> None:
        self.lxd, self.members, self.saved = members[0], members, saved
        self._probe = str(self.lxd.sql("SELECT id FROM auth_groups WHERE name = 'probe'")[0][0])
        self._rows = self.rows()
        saved.mkdir()
        for member in self.members:
            _copy(member.dir, saved / member.dir.name)

    def stamp(self) -> dict[Path, int]:
        """Differs from an earlier stamp if anything was written in between."""
        paths = list(self.lxd.dir.glob("database/global/open-*"))
        for member in self.members:
            paths += [path for folder in _WATCHED for path in (member.dir / folder).rglob("*")]
        stamps = {}
        for path in paths:
            with contextlib.suppress(FileNotFoundError):
                stamps[path] = path.lstat().st_mtime_ns
        return stamps

    def back(self) -> None:
        self.settle()
        rows = self.rows()
        tables = {_ROW.match(row)[1] for row in rows.keys() ^ self._rows.keys()}
        if tables & _CACHED or (tables and not self._write_rows(rows)):
            self.restart()
            return
        for member in self.members:
            _copy(self.saved / member.dir.name, member.dir, "--exclude=/database", "--exclude=/networks")

    def restart(self) -> None:
        for member in self.members:
            member.stop()
        for member in self.members:
            _copy(self.saved / member.dir.name, member.dir, "--ignore-times")
        for member in self.members:
            member.launch()
        for member in self.members:
            member.wait_until_ready()

    def settle(self) -> None:
        """An operation goes on after `lxc` has been refused a look at it."""
        for _ in range(50):
            running = (self.lxd.call("GET", "/1.0/operations?recursion=1&all-projects=true") or {}).get("running", [])
            if not any(operation["class"] == "task" for operation in running):
                return
            time.sleep(0.1)

    def rows(self) -> dict[str, None]:
        rows = {}
        for line in self.lxd.call("GET", "/internal/sql?database=global")["text"].splitlines():
            if not (row := _ROW.match(line)) or row[1] in _VOLATILE:
                continue
            if row[1] != "auth_groups_permissions" or row[3] != self._probe:
                rows[line] = None
        return rows

    def _write_rows(self, rows: dict[str, None]) -> bool:
        """Delete what is new and insert what is gone. One row may wait for another, so try until none is left."""
        extra = [_ROW.match(row) for row in rows if row not in self._rows]
        self._run_all([f"DELETE FROM {row[1]} WHERE rowid = {row[2]}" for row in extra])
        rows = self.rows()
        missing = [row for row in self._rows if row not in rows]
        return rows.keys() <= self._rows.keys() and self._run_all(missing)

    def _run_all(self, statements: list[str]) -> bool:
        while statements:
            failed = []
            for statement in statements:
                try:
                    self.lxd.sql(statement)
                except RuntimeError:
                    failed.append(statement)
            if failed == statements:
                return False
            statements = failed
        return True


def _copy(source: Path, target: Path, *flags: str) -> None:
    skipped = [f"--exclude=/{name}" for name in _LIVE]
    command = ["rsync", "-a", "--modify-window=-1", "--delete", "--no-D", "-q", *flags, *skipped, f"{source}/", target]
    subprocess.run(command, check=True)
