"""`lxc file`."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.words.placeholders import has_unknown


def _send(line: LxcLine, task: str, method: str, words: Sequence[str]) -> None:
    line.task = task
    for client, name in line.connect_all(words):
        instance, slash, path = name.partition("/")
        if not slash and not has_unknown(name):
            raise BadLine("a path in an instance is not INSTANCE/PATH")
        client.send(method, url("/instances/{}/files", instance), query={"path": f"/{path}"})


def _mount(line: LxcLine) -> None:
    line.task = "file-mount"
    client, name = line.connect(line.argument(0))
    instance = name.partition("/")[0]
    if not line.argument(1):  # It listens for SFTP clients.
        client.get(url("/instances/{}", instance))
    client.get(url("/instances/{}/sftp", instance), symptom='"Failed connecting to instance SFTP"')


_OWNER = "create-dirs,p gid= mode= uid="
ROWS = [
    Command(
        "file pull",
        "INSTANCE/PATH... FILE",
        lambda line: _send(line, "file-pull", "GET", line.arguments[:-1]),
        "create-dirs,p recursive,r",
    ),
    Command(
        "file push",
        "FILE... INSTANCE/PATH",
        lambda line: _send(line, "file-push", "POST", line.arguments[-1:]),
        f"{_OWNER} recursive,r",
    ),
    Command(
        "file create",
        "INSTANCE/PATH [LINK_TARGET]",
        lambda line: _send(line, "", "POST", line.arguments[:1]),
        f"{_OWNER} force,f type=",
    ),
    Command("file edit", "INSTANCE/PATH", lambda line: _send(line, "", "POST", line.arguments)),
    Command("file delete|rm", "INSTANCE/PATH...", lambda line: _send(line, "file-push", "DELETE", line.arguments)),
    Command("file mount", "INSTANCE[/PATH] [DIRECTORY]", _mount, "auth-user= listen= no-auth"),
]
