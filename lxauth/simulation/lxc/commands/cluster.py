"""`lxc cluster`: members, groups and links."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Client, Fields, url, without_empty
from lxauth.simulation.lxc.commands.server import list_tokens, revoke_token
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values, split_commas
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import LIST_FLAGS, Resource, ResourceType, description_field

_MEMBER = ResourceType("cluster", "/cluster/members/{}", "MEMBER")
_GROUP = ResourceType("cluster group", "/cluster/groups/{}", "GROUP")
_LINK = ResourceType("cluster link", "/cluster/links/{}", "LINK")


def _connect_to_cluster(line: LxcLine, word: str) -> Client:
    """Return the client for the word's remote, after recording `lxc`'s check of whether the server is in a cluster."""
    client, _ = connect(line, word)
    client.get(url("/cluster"))
    return client


def _list(line: LxcLine, path: str) -> None:
    """Simulate listing the cluster's members or groups, which are the collection at `path`."""
    client = _connect_to_cluster(line, line.argument(0))
    client.send("GET", url(path), query={"recursion": "1"}, main=True)


def _enable(line: LxcLine) -> None:
    """Simulate `lxc cluster enable`, which turns a single server into a cluster."""
    client = _connect_to_cluster(line, line.argument(0) if len(line.arguments) == 2 else "")
    client.send("PUT", url("/cluster"), {"server_name": line.arguments[-1], "enabled": True}, awaited=True)


def _add_member(line: LxcLine) -> None:
    """Simulate `lxc cluster add`, which asks for a new member's join token."""
    client, name = connect(line, line.argument(0))
    client.send("POST", url("/cluster/members"), without_empty(server_name=name or line.value("name")))


def _remove_member(resource: Resource) -> None:
    """Simulate `lxc cluster remove`, which deletes a member."""
    resource.client.send("DELETE", resource.path, query=resource.force_query)


def _update_certificate(line: LxcLine) -> None:
    """Simulate `lxc cluster update-certificate`, which replaces the cluster's certificate."""
    client = _connect_to_cluster(line, line.argument(0) if len(line.arguments) == 3 else "")
    client.send("PUT", url("/cluster/certificate"), unshown="the certificate comes from a file")


def _state_command(spelling: str, flags: str) -> Command:
    """Return the command that changes a member's state: `cluster evacuate` or `cluster restore`."""

    def handler(resource: Resource) -> None:
        """Record the POST that changes the member's state."""
        body = without_empty(action=spelling.partition("|")[0], mode=resource.client.line.value("action"))
        resource.client.send("POST", f"{resource.path}/state", body, awaited=True)

    return _MEMBER.custom_command(spelling, "", handler, flags)


def _link_fields(line: LxcLine, words: list[str]) -> Fields:
    """Return the fields of a new cluster link, from the line's flags and settings. A token's value is hidden."""
    type = next((flag for flag in ("public", "unidirectional") if line.is_on(flag)), "bidirectional")
    groups = split_commas(line.values("auth-group"))
    token = "(secret)" if line.value("token") else ""
    return without_empty(type=type, config=parse_key_values(words), auth_groups=groups, trust_token=token)


def _groups_field(words: list[str]) -> Fields:
    """Return a member's `groups` field, from an argument that lists cluster groups with commas."""
    return {"groups": split_commas(words[:1])}


ROWS = [
    Command("cluster list|ls", "[REMOTE:]", lambda line: _list(line, "/cluster/members"), "format,f="),
    *_MEMBER.standard_commands("show get set unset edit"),
    _MEMBER.read_command("info", "/state"),
    _MEMBER.custom_command(
        "rename|mv", "NEW", lambda resource: resource.write("POST", {"server_name": resource.arguments[0]})
    ),
    _MEMBER.custom_command("remove|rm", "", _remove_member, "force,f yes"),
    _state_command("evacuate|evac", "action= force yes"),
    _state_command("restore", "action= force"),
    Command("cluster add", "MEMBER", _add_member, "name="),
    Command("cluster enable", "[REMOTE:] MEMBER", _enable),
    Command(
        "cluster list-tokens",
        "[REMOTE:]",
        lambda line: list_tokens(_connect_to_cluster(line, line.argument(0))),
        "format,f=",
    ),
    Command("cluster revoke-token", "MEMBER", lambda line: revoke_token(_connect_to_cluster(line, line.argument(0)))),
    Command("cluster update-certificate|update-cert", "[REMOTE:] CERTIFICATE KEY", _update_certificate),
    _MEMBER.read_command("failure-domain get"),
    _MEMBER.update_command("failure-domain set", "DOMAIN", lambda words: {"failure_domain": words[0]}),
    _MEMBER.update_command("failure-domain unset", "", lambda words: {"failure_domain": "default"}),
    _MEMBER.update_command("role add", "ROLES", lambda words: {"roles": words[0].split(",")}),
    _MEMBER.update_command("role remove", "ROLES"),
    Command("cluster group list|ls", "[REMOTE:]", lambda line: _list(line, "/cluster/groups"), LIST_FLAGS),
    *_GROUP.standard_commands("show edit delete rename"),
    _GROUP.create_command("", description_field),
    _MEMBER.update_command("group add", "GROUP", _groups_field),
    _MEMBER.update_command("group assign|apply", "GROUPS", _groups_field),
    _MEMBER.update_command("group remove", "GROUP"),
    *_LINK.standard_commands("list show get set unset edit delete rename", list="format,f="),
    _LINK.create_command(
        "[KEY=VALUE...]", _link_fields, "auth-group,g= description,d= public remote-address= token,t= unidirectional"
    ),
    _LINK.read_command("info", "", "/state", flags="target="),
]
