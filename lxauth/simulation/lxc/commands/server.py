"""Events, operations, warnings and raw requests."""

from __future__ import annotations

import json
from urllib.parse import parse_qsl

from lxauth.simulation.api.lookup import find_endpoint
from lxauth.simulation.lxc.client import NEW, Fields, Sender, url
from lxauth.simulation.lxc.line import LxcLine
from lxauth.simulation.lxc.patterns import PROJECTS_TABLE, TABLE, Place, Resource
from lxauth.simulation.lxc.syntax import BadLine, Command
from lxauth.words.placeholders import NotKnown, has_unknown

_OPERATION = Resource("operation", "/operations/{}", "OPERATION")
_WARNING = Resource("warning", "/warnings/{}", "WARNING")
_MONITOR_TASKS = {"lifecycle": "monitor", "operation": "monitor-operations", "logging": "monitor-log"}


def list_tokens(client: Sender) -> None:
    """A token is an operation, which `lxc` seeks in project `default`."""
    client.in_project("default").send("GET", url("/operations"), query={"recursion": "1"}, main=True)


def revoke_token(client: Sender) -> None:
    list_tokens(client)
    client.send("DELETE", url("/operations/{}", NEW))


def _monitor(line: LxcLine) -> None:
    """`lxc` asks for every type of event, and filters them itself."""
    client, _ = line.connect(line.argument(0))
    if line.is_on("all-projects"):
        client.send("GET", url("/events"), query={"all-projects": "true"})
    else:
        line.task = _MONITOR_TASKS.get(",".join(line.values("type")).partition(",")[0] or "lifecycle", "")
        client.send("GET", url("/events"))
    line.notes.append(
        f"LXD leaves out the events that they cannot view; task `{line.task or 'monitor'}` asks for those"
    )


def _query(line: LxcLine) -> None:
    if line.value("project"):
        raise BadLine("`lxc query` refuses `--project`", "the project goes in the URL, as `?project=NAME`")
    method = line.choice("request", "GET", "PUT", "POST", "PATCH", "DELETE")
    client, address = line.connect(line.argument(0))
    if not address.startswith("/"):
        raise BadLine("its path must start with `/`")
    path, _, parameters = address.partition("#")[0].partition("?")
    if has_unknown(parameters) or (has_unknown(path) and not find_endpoint(method, path)):
        raise NotKnown("a part of the URL", address)
    query = dict(reversed(parse_qsl(parameters)))  # Of a repeated parameter, LXD takes the first.
    if path == "/1.0/metrics":
        line.task = "metrics" if "project" in query else "metrics-all"
    body = _json_object(line.value("data") or "{}")
    unshown = "the data is not a JSON object" if body is None else ""
    client._replace(project="").send(method, path, body, query=query, unshown=unshown)


def _json_object(text: str) -> Fields | None:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _list_children(place: Place) -> None:
    place.client.get_all(place.path)


def _delete_warnings(line: LxcLine) -> None:
    client, warning = line.connect(line.argument(0))
    if line.is_on("all") == bool(warning):
        raise BadLine("it takes either a warning or `--all`")
    if warning:
        client.send("DELETE", url("/warnings/{}", warning))
    else:
        client.get_all(url("/warnings"))
        client.send("DELETE", url("/warnings/{}", NEW), only_if="there is a warning")


ROWS = [
    Command("monitor", "[REMOTE:]", _monitor, "all-projects format,f= loglevel= pretty type="),
    Command("query", "PATH", _query, "data,d= raw request,X= wait"),
    *_OPERATION.commands("list show", list=PROJECTS_TABLE),
    _OPERATION.custom("list-children", "", _list_children, TABLE),
    _OPERATION.custom("delete|cancel|rm", "", lambda place: place.write("DELETE")),
    *_WARNING.commands("list show", list=f"all,a {TABLE}"),
    _WARNING.custom("acknowledge|ack", "", lambda place: place.write("PUT", {"status": "acknowledged"})),
    Command("warning delete|rm", "[WARNING]", _delete_warnings, "all,a"),
]
