"""Events, operations, warnings and raw requests."""

from __future__ import annotations

import json
from urllib.parse import parse_qsl

from lxauth.simulation.api.lookup import find_endpoint
from lxauth.simulation.lxc.client import NEW_NAME, Client, Fields, url
from lxauth.simulation.lxc.line import Command, LxcLine
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import LIST_FLAGS, PROJECT_LIST_FLAGS, Resource, ResourceType
from lxauth.simulation.lxc.syntax import BadLine
from lxauth.words.placeholders import NotKnown, has_unknown

_OPERATION = ResourceType("operation", "/operations/{}", "OPERATION")
_WARNING = ResourceType("warning", "/warnings/{}", "WARNING")
_MONITOR_TASKS = {"lifecycle": "monitor", "operation": "monitor-operations", "logging": "monitor-log"}


def list_tokens(client: Client) -> None:
    """Record the request that lists pending tokens. A token is an operation, which `lxc` seeks in project `default`."""
    client.in_project("default").send("GET", url("/operations"), query={"recursion": "1"}, main=True)


def revoke_token(client: Client) -> None:
    """Record the requests that revoke a pending token: the list of operations, and the deletion of the token's own."""
    list_tokens(client)
    client.send("DELETE", url("/operations/{}", NEW_NAME))


def _monitor(line: LxcLine) -> None:
    """Simulate `lxc monitor`, which asks for every type of event and filters them itself."""
    client, _ = connect(line, line.argument(0))
    if line.is_on("all-projects"):
        client.send("GET", url("/events"), query={"all-projects": "true"})
    else:
        first_type = ",".join(line.values("type")).partition(",")[0]
        line.task = _MONITOR_TASKS.get(first_type or "lifecycle", "")
        client.send("GET", url("/events"))
    line.notes.append(
        f"LXD leaves out the events that they cannot view; task `{line.task or 'monitor'}` asks for those"
    )


def _query(line: LxcLine) -> None:
    """Simulate `lxc query`, which sends one raw request, and adds no project to it."""
    if line.value("project"):
        raise BadLine("`lxc query` refuses `--project`", "the project goes in the URL, as `?project=NAME`")
    method = line.choice("request", "GET", "PUT", "POST", "PATCH", "DELETE")
    client, address = connect(line, line.argument(0))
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
    client._replace(project="").send(method, path, body, query=query, unshown=unshown, amendment=None)


def _json_object(text: str) -> Fields | None:
    """Return the JSON object in the text, or None if the text is anything else."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _list_children(resource: Resource) -> None:
    """Simulate `lxc operation list-children`, which is a recursive GET of the operation."""
    resource.client.get_list(resource.path)


def _delete_warnings(line: LxcLine) -> None:
    """Simulate `lxc warning delete`, for one warning or for `--all`."""
    client, warning = connect(line, line.argument(0))
    if line.is_on("all") == bool(warning):
        raise BadLine("it takes either a warning or `--all`")
    if warning:
        client.send("DELETE", url("/warnings/{}", warning))
    else:
        client.get_list(url("/warnings"))
        client.send("DELETE", url("/warnings/{}", NEW_NAME), only_if="there is a warning")


ROWS = [
    Command("monitor", "[REMOTE:]", _monitor, "all-projects format,f= loglevel= pretty type="),
    Command("query", "PATH", _query, "data,d= raw request,X= wait"),
    *_OPERATION.standard_commands("list show", list=PROJECT_LIST_FLAGS),
    _OPERATION.custom_command("list-children", "", _list_children, LIST_FLAGS),
    _OPERATION.custom_command("delete|cancel|rm", "", lambda resource: resource.write("DELETE")),
    *_WARNING.standard_commands("list show", list=f"all,a {LIST_FLAGS}"),
    _WARNING.custom_command("acknowledge|ack", "", lambda resource: resource.write("PUT", {"status": "acknowledged"})),
    Command("warning delete|rm", "[WARNING]", _delete_warnings, "all,a"),
]
