"""`lxc bitmap` and `lxc nbd`, which read a snapshot's changed blocks."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Sender
from lxauth.simulation.lxc.commands.instances import instance_url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.patterns import TABLE
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.state.address import path_segment


def _snapshot(line: LxcLine) -> tuple[Sender, str]:
    client, name = line.connect(line.argument(0))
    if "/" not in name:
        raise BadLine("the snapshot's name is missing")
    return client.at(line.value("target")), instance_url(name)


def _list(line: LxcLine) -> None:
    client, path = _snapshot(line)
    client.get(f"{path}/bitmaps")


def _show(line: LxcLine) -> None:
    client, path = _snapshot(line)
    if not line.argument(1):
        raise BadLine("a name is missing")
    client.get(f"{path}/bitmaps/{path_segment(line.argument(1))}")


def _nbd(line: LxcLine) -> None:
    client, path = _snapshot(line)
    client.get(path)
    client.get(f"{path}/nbd", main=True)


ROWS = [
    Command("bitmap list|ls", "INSTANCE/SNAPSHOT", _list, f"{TABLE} target="),
    Command("bitmap show", "INSTANCE/SNAPSHOT BITMAP", _show, "target="),
    Command("nbd", "INSTANCE/SNAPSHOT", _nbd, "address= devices= previous-snapshot-uuid="),
]
