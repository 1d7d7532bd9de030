"""`lxc file`: reading, writing and mounting the files in an instance."""

from __future__ import annotations

from collections.abc import Sequence

from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.line import Command, LxcLine
from lxauth.simulation.lxc.remotes import connect, connect_all
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.words.placeholders import has_unknown


def _send_file_requests(line: LxcLine, task: str, method: str, words: Sequence[str]) -> None:
    """Record one request with this method for each `INSTANCE/PATH` word, and set the line's task."""
    line.task = task
    for client, name in connect_all(line, words):
        instance, slash, path = name.partition("/")
        if not slash and not has_unknown(name):
            raise BadLine("a path in an instance is not INSTANCE/PATH")
        client.send(method, url("/instances/{}/files", instance), query={"path": f"/{path}"})


def _mount(line: LxcLine) -> None:
    """Simulate `lxc file mount`, which opens an SFTP connection to an instance."""
    line.task = "file-mount"
    client, name = connect(line, line.argument(0))
    instance = name.partition("/")[0]
    if not line.argument(1):  # With no directory to mount on, it listens for SFTP clients.
        client.get(url("/instances/{}", instance))
    client.get(url("/instances/{}/sftp", instance), symptom='"Failed connecting to instance SFTP"')


_WRITE_FLAGS = "create-dirs,p gid= mode= uid="
ROWS = [
    Command(
        "file pull",
        "INSTANCE/PATH... FILE",
        lambda line: _send_file_requests(line, "file-pull", "GET", line.arguments[:-1]),
        "create-dirs,p recursive,r",
    ),
    Command(
        "file push",
        "FILE... INSTANCE/PATH",
        lambda line: _send_file_requests(line, "file-push", "POST", line.arguments[-1:]),
        f"{_WRITE_FLAGS} recursive,r",
    ),
    Command(
        "file create",
        "INSTANCE/PATH [LINK_TARGET]",
        lambda line: _send_file_requests(line, "", "POST", line.arguments[:1]),
        f"{_WRITE_FLAGS} force,f type=",
    ),
    Command("file edit", "INSTANCE/PATH", lambda line: _send_file_requests(line, "", "POST", line.arguments)),
    Command(
        "file delete|rm",
        "INSTANCE/PATH...",
        lambda line: _send_file_requests(line, "file-push", "DELETE", line.arguments),
    ),
    Command("file mount", "INSTANCE[/PATH] [DIRECTORY]", _mount, "auth-user= listen= no-auth"),
]
