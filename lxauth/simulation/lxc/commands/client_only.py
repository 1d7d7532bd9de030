"""The commands about `lxc`'s own configuration. They ask a server for nothing that it could refuse."""

from __future__ import annotations

from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.line import Command, LxcLine
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import LIST_FLAGS


def _local_command(spelling: str, usage: str = "", flags: str = "") -> Command:
    """Return a command that sends no request."""
    return Command(spelling, usage, lambda line: None, flags)


def _add_remote(line: LxcLine) -> None:
    """Simulate `lxc remote add`, whose only request that may be refused is the look-up of its `--project`."""
    if line.is_on("public") or line.value("protocol") == "simplestreams":
        return
    line.notes.append("the new remote is taken to be this server, and its token or login to be good")
    if project := line.value("project"):
        connect(line)[0].get(url("/projects/{}", project))


ROWS = [
    _local_command("help", "[COMMAND...]", "all"),
    _local_command("version", "[REMOTE:]"),
    _local_command("manpage", "DIRECTORY", "format,f="),
    *(_local_command(f"completion {shell}", "", "no-descriptions") for shell in ("bash", "fish", "powershell", "zsh")),
    _local_command("alias list|ls", "", LIST_FLAGS),
    _local_command("alias show"),
    _local_command("alias edit"),
    _local_command("alias add", "ALIAS COMMAND"),
    _local_command("alias rename|mv", "ALIAS NEW"),
    _local_command("alias remove|rm", "ALIAS"),
    _local_command("remote list|ls", "", LIST_FLAGS),
    _local_command("remote get-default"),
    _local_command("remote switch|set-default", "REMOTE"),
    _local_command("remote set-url", "REMOTE URL"),
    _local_command("remote rename|mv", "REMOTE NEW"),
    _local_command("remote remove|rm", "REMOTE"),
    Command(
        "remote add", "[REMOTE] ADDRESS", _add_remote, "accept-certificate auth-type= password= protocol= public token="
    ),
    _local_command("project get-current", "[REMOTE:]"),
]
