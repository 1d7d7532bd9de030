"""The commands about `lxc`'s own configuration. They ask a server for nothing that it could refuse."""

from __future__ import annotations

from lxauth.simulation.lxc.client import url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.patterns import TABLE
from lxauth.simulation.lxc.syntax import Command


def _local(spelling: str, usage: str = "", flags: str = "") -> Command:
    return Command(spelling, usage, lambda line: None, flags)


def _add_remote(line: LxcLine) -> None:
    if line.is_on("public") or line.value("protocol") == "simplestreams":
        return
    line.notes.append("the new remote is taken to be this server, and its token or login to be good")
    if project := line.value("project"):
        line.connect()[0].get(url("/projects/{}", project))


ROWS = [
    _local("help", "[COMMAND...]", "all"),
    _local("version", "[REMOTE:]"),
    _local("manpage", "DIRECTORY", "format,f="),
    *(_local(f"completion {shell}", "", "no-descriptions") for shell in ("bash", "fish", "powershell", "zsh")),
    _local("alias list|ls", "", TABLE),
    _local("alias show"),
    _local("alias edit"),
    _local("alias add", "ALIAS COMMAND"),
    _local("alias rename|mv", "ALIAS NEW"),
    _local("alias remove|rm", "ALIAS"),
    _local("remote list|ls", "", TABLE),
    _local("remote get-default"),
    _local("remote switch|set-default", "REMOTE"),
    _local("remote set-url", "REMOTE URL"),
    _local("remote rename|mv", "REMOTE NEW"),
    _local("remote remove|rm", "REMOTE"),
    Command(
        "remote add", "[REMOTE] ADDRESS", _add_remote, "accept-certificate auth-type= password= protocol= public token="
    ),
    _local("project get-current", "[REMOTE:]"),
]
