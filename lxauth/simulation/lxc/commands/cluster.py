"""`lxc cluster`: members, groups and links."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Fields, Sender, filled, url
from lxauth.simulation.lxc.commands.server import list_tokens, revoke_token
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.patterns import TABLE, Place, Resource, name_only
from lxauth.simulation.lxc.syntax import Command

_MEMBER = Resource("cluster", "/cluster/members/{}", "MEMBER")
_GROUP = Resource("cluster group", "/cluster/groups/{}", "GROUP")
_LINK = Resource("cluster link", "/cluster/links/{}", "LINK")


def _cluster(line: LxcLine, word: str) -> Sender:
    """`lxc` first asks whether the server is in a cluster."""
    client, _ = line.connect(word)
    client.get(url("/cluster"))
    return client


def _list(line: LxcLine, path: str) -> None:
    client = _cluster(line, line.argument(0))
    client.send("GET", url(path), query={"recursion": "1"}, main=True)


def _enable(line: LxcLine) -> None:
    client = _cluster(line, line.argument(0) if len(line.arguments) == 2 else "")
    client.send("PUT", url("/cluster"), {"server_name": line.arguments[-1], "enabled": True}, awaited=True)


def _add(line: LxcLine) -> None:
    client, name = line.connect(line.argument(0))
    client.send("POST", url("/cluster/members"), filled(server_name=name or line.value("name")))


def _remove(place: Place) -> None:
    place.client.send("DELETE", place.path, query=place.force_query)


def _update_certificate(line: LxcLine) -> None:
    client = _cluster(line, line.argument(0) if len(line.arguments) == 3 else "")
    client.send("PUT", url("/cluster/certificate"), unshown="the certificate comes from a file")


def _state(spelling: str, flags: str) -> Command:
    def send(place: Place) -> None:
        body = filled(action=spelling.partition("|")[0], mode=place.client.line.value("action"))
        place.client.send("POST", f"{place.path}/state", body, awaited=True)

    return _MEMBER.custom(spelling, "", send, flags)


def _new_link(line: LxcLine, words: list[str]) -> Fields:
    type = next((flag for flag in ("public", "unidirectional") if line.is_on(flag)), "bidirectional")
    groups = [group for value in line.values("auth-group") for group in value.split(",") if group]
    token = "(secret)" if line.value("token") else ""
    return filled(type=type, config=pairs(words), auth_groups=groups, trust_token=token)


def _groups(words: list[str]) -> Fields:
    return {"groups": list(filter(None, words[0].split(",")))}


ROWS = [
    Command("cluster list|ls", "[REMOTE:]", lambda line: _list(line, "/cluster/members"), "format,f="),
    *_MEMBER.commands("show get set unset edit"),
    _MEMBER.reader("info", "/state"),
    _MEMBER.custom("rename|mv", "NEW", lambda place: place.write("POST", {"server_name": place.rest[0]})),
    _MEMBER.custom("remove|rm", "", _remove, "force,f yes"),
    _state("evacuate|evac", "action= force yes"),
    _state("restore", "action= force"),
    Command("cluster add", "MEMBER", _add, "name="),
    Command("cluster enable", "[REMOTE:] MEMBER", _enable),
    Command(
        "cluster list-tokens", "[REMOTE:]", lambda line: list_tokens(_cluster(line, line.argument(0))), "format,f="
    ),
    Command("cluster revoke-token", "MEMBER", lambda line: revoke_token(_cluster(line, line.argument(0)))),
    Command("cluster update-certificate|update-cert", "[REMOTE:] CERTIFICATE KEY", _update_certificate),
    _MEMBER.reader("failure-domain get"),
    _MEMBER.changer("failure-domain set", "DOMAIN", lambda words: {"failure_domain": words[0]}),
    _MEMBER.changer("failure-domain unset", "", lambda words: {"failure_domain": "default"}),
    _MEMBER.changer("role add", "ROLES", lambda words: {"roles": words[0].split(",")}),
    _MEMBER.changer("role remove", "ROLES"),
    Command("cluster group list|ls", "[REMOTE:]", lambda line: _list(line, "/cluster/groups"), TABLE),
    *_GROUP.commands("show edit delete rename"),
    _GROUP.creator("", name_only),
    _MEMBER.changer("group add", "GROUP", _groups),
    _MEMBER.changer("group assign|apply", "GROUPS", _groups),
    _MEMBER.changer("group remove", "GROUP"),
    *_LINK.commands("list show get set unset edit delete rename", list="format,f="),
    _LINK.creator(
        "[KEY=VALUE...]", _new_link, "auth-group,g= description,d= public remote-address= token,t= unidirectional"
    ),
    _LINK.reader("info", "", "/state", flags="target="),
]
