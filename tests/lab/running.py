"""The bench with a container that really runs. It needs a static BusyBox."""

from __future__ import annotations

import os
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.lab.bench import Bench

_FURNITURE = """
image import busybox.tar --alias busybox --project web
image import busybox.tar --alias busybox
project create solo -c features.images=false -c features.profiles=false
profile create bare --project web
profile set bare security.privileged=true --project web
profile device add bare root disk pool=fast path=/ --project web
init busybox live -p bare --project web
init busybox still -p bare --project web
init busybox only --no-profiles -s fast -c security.privileged=true --project solo
file push su live/bin/su --mode 755 --project web
snapshot live monday --project web
snapshot box monday --project web
"""
# Reads the signal with which LXD asks for a clean shutdown, which BusyBox's own init ignores.
_INIT = """#!/bin/sh
trap 'exit 0' PWR TERM INT
echo booted
while true; do sleep 3600 & wait; done
"""


@contextmanager
def whole_sysfs() -> Iterator[Path]:
    """An unprivileged container can mount its own `/sys` only while one with nothing bound over it is mounted."""
    fresh = Path(tempfile.mkdtemp(prefix="sys-"))
    subprocess.run(["mount", "-t", "sysfs", "sysfs", fresh], check=True)
    try:
        yield fresh
    finally:
        subprocess.run(["umount", fresh], check=True)
        fresh.rmdir()


def show_own_interfaces() -> None:
    """In a new network namespace, `/sys` still lists the interfaces of the old one."""
    with whole_sysfs() as fresh:
        for folder in ("class/net", "devices/virtual/net"):
            subprocess.run(["mount", "--bind", fresh / folder, f"/sys/{folder}"], check=True)


class Running(Bench):
    """`live` in `web` and `only` in `solo` run; `still` in `web` can be started."""

    @staticmethod
    def prepare_host(scratch: Path) -> None:
        show_own_interfaces()
        # `lxc file mount` connects and then hands over to this program, so one that ends at once will do.
        (scratch / "sshfs").write_text("#!/bin/sh\ntrap '' INT\n")
        (scratch / "sshfs").chmod(0o755)
        os.environ["PATH"] += f":{scratch}"

    def furnish(self) -> None:
        busybox_image(self.files)
        self.hub.publish("busybox", (self.files / "busybox.tar").read_bytes())
        (self.files / "su").write_text("#!/bin/sh\n")  # What `lxc shell` runs.
        self.as_root(_FURNITURE)
        self.stack.callback(self._stop_all)
        self.names["ADDRESS"] = f"https://{self.lxd.address}"
        self._rows_while_running = None

    def prepare(self, command: str) -> None:
        name, project = ("only", "solo") if "solo" in command else ("live", "web")
        if f"{name}?project={project}" not in self._running():
            self.lxd.call("PUT", f"/1.0/instances/{name}/state?project={project}", {"action": "start"})
            self._rows_while_running = self.rewind.rows()

    def undo(self, command: str) -> None:
        self.rewind.settle()
        if command.startswith(("exec", "console")) and self.rewind.rows() == self._rows_while_running:
            return
        self._stop_all()
        super().undo(command)

    def _running(self) -> list[str]:
        instances = self.lxd.call("GET", "/1.0/instances?recursion=1&all-projects=true")
        return [f"{one['name']}?project={one['project']}" for one in instances if one["status"] != "Stopped"]

    def _stop_all(self) -> None:
        for instance in self._running():
            self.lxd.call(
                "PUT", "/1.0/instances/" + instance.replace("?", "/state?"), {"action": "stop", "force": True}
            )


def busybox_image(folder: Path) -> None:
    root = folder / "busybox" / "rootfs"
    for name in ("bin", "sbin", "dev", "proc", "sys", "etc", "root", "tmp"):
        (root / name).mkdir(parents=True)
    shutil.copy(shutil.which("busybox"), root / "bin")
    for name in ("sh", "sleep", "true", "ls"):
        (root / "bin" / name).symlink_to("busybox")
    (root / "etc/hello").write_text("busybox")
    (root / "sbin/init").write_text(_INIT)
    (root / "sbin/init").chmod(0o755)
    (root.parent / "metadata.yaml").write_text("architecture: x86_64\ncreation_date: 1700000000\n")

    def undated(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.mtime = 0  # So that the fingerprint is the same each time.
        return member

    with tarfile.open(folder / "busybox.tar", "w", format=tarfile.GNU_FORMAT) as archive:
        for name in ("metadata.yaml", "rootfs"):
            archive.add(root.parent / name, name, filter=undated)
