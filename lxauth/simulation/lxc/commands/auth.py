"""`lxc auth`, and the trust store of `lxc config trust`."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Sender, filled, url
from lxauth.simulation.lxc.commands.server import list_tokens, revoke_token
from lxauth.simulation.lxc.line import LxcLine, pairs
from lxauth.simulation.lxc.patterns import EDITOR, TABLE, Place, Resource, name_only
from lxauth.simulation.lxc.syntax import BadLine, Command

_METHODS = {"tls": "tls", "oidc": "oidc", "bearer": "bearer", "devlxd": "bearer", "cluster-link": "tls"}
"""The authentication method of each type that `lxc` takes before an identity's name."""
_BEARER_TYPES = {"bearer": "Client token bearer", "devlxd": "DevLXD token bearer"}


def _typed_name(line: LxcLine) -> tuple[Sender, str, str]:
    client, word = line.connect(line.argument(0))
    type, slash, name = word.partition("/")
    if not slash or type not in _METHODS:
        raise BadLine("an identity is not TYPE/NAME", f"the types are {', '.join(_METHODS)}")
    return client, type, name


def _identity_place(line: LxcLine) -> Place:
    client, type, name = _typed_name(line)
    return Place(client, url("/auth/identities/{}/{}", _METHODS[type], name), line.arguments[1:])


_GROUP = Resource("auth group", "/auth/groups/{}", "GROUP")
_IDENTITY = Resource("auth identity|user", "/auth/identities/{}", "TYPE/NAME", locator=_identity_place)
_IDP_GROUP = Resource("auth identity-provider-group|idp-group", "/auth/identity-provider-groups/{}", "IDP_GROUP")
_SESSION = Resource("auth oidc-session", "/auth/oidc-sessions/{}", "SESSION")
_CERTIFICATE = Resource("config trust", "/certificates/{}", "FINGERPRINT")


def _create_identity(line: LxcLine) -> None:
    client, type, name = _typed_name(line)
    groups = [group for value in line.values("group") for group in value.split(",") if group]
    if type == "oidc":
        raise BadLine("an OIDC identity cannot be created", "it appears at its first login")
    if type == "cluster-link":
        client.send("POST", url("/cluster/links"), filled(name=name, type="unidirectional", auth_groups=groups))
        return
    body = filled(name=name, groups=groups, type=_BEARER_TYPES.get(type), token=type == "tls" and not line.argument(1))
    client.send("POST", url("/auth/identities/{}", _METHODS[type]), body, unshown=line.unshown_input)


def _edit_identity(place: Place) -> None:
    place.update({}, EDITOR)


def _delete_identity(place: Place) -> None:
    place.get()
    place.write("DELETE")


def _leave_group(place: Place) -> None:
    """LXD's reply leaves out the groups that the caller cannot view, and `lxc` then finds nothing to remove."""
    place.get()
    place.client.get(url("/auth/groups/{}", place.rest[0]), symptom="`lxc` says that it is not in that group")
    place.write("PUT", {"groups": []})


def _token(verb: str, method: str, flags: str = "") -> Command:
    def send(place: Place) -> None:
        if _METHODS[_typed_name(place.client.line)[1]] != "bearer":
            raise BadLine("only a bearer identity has a token")
        place.get()
        place.client.send(method, f"{place.path}/token")

    return _IDENTITY.custom(f"token {verb}", "", send, flags)


def _list_permissions(line: LxcLine) -> None:
    first = line.argument(0)
    has_remote = ":" in first and "=" not in first
    client, _ = line.connect(first if has_remote else "")
    filters = pairs(line.arguments[1:] if has_remote else line.arguments)
    if filters.keys() - {"project", "entity_type"}:
        raise BadLine("its filters are `project` and `entity_type`")
    query = filled(recursion="1", **{"entity-type": filters.get("entity_type")})
    client.in_project(filters.get("project", "")).send("GET", url("/auth/permissions"), query=query)


def _list_sessions(line: LxcLine) -> None:
    client, email = line.connect(line.argument(0))
    client.send("GET", url("/auth/oidc-sessions"), query=filled(recursion="1", email=email))


def _trust(line: LxcLine) -> None:
    client, file = line.connect(line.argument(0))
    body = filled(
        name=line.value("name"),
        type=line.choice("type", "client", "metrics"),
        token=not file and not line.argument(1),
        restricted=line.is_on("restricted"),
        projects=list(filter(None, line.value("projects").split(","))),
    )
    client.send("POST", url("/certificates"), body)


def _distrust(line: LxcLine) -> None:
    client, fingerprint = line.connect(line.argument(0))
    client.send("DELETE", url("/certificates/{}", line.argument(1) or fingerprint))


def _client(line: LxcLine) -> Sender:
    return line.connect(line.argument(0))[0]


_GRANT = "TYPE [NAME] ENTITLEMENT [KEY=VALUE...]"
ROWS = [
    *_GROUP.commands("list show edit delete rename"),
    _GROUP.creator("", name_only, "description,d="),
    _GROUP.changer("permission|perm add", _GRANT),
    _GROUP.changer("permission|perm remove|rm", _GRANT),
    *_IDENTITY.commands("list show"),
    Command("auth identity info", "[REMOTE:]", lambda line: _client(line).get(url("/auth/identities/current"))),
    Command("auth identity create", "TYPE/NAME [CERTIFICATE]", _create_identity, "group,g="),
    _IDENTITY.custom("edit", "", _edit_identity),
    _IDENTITY.custom("delete|rm", "", _delete_identity),
    _IDENTITY.changer("group add", "GROUP", lambda words: {"groups": words}),
    _IDENTITY.custom("group remove", "GROUP", _leave_group),
    _token("issue", "POST", "expiry="),
    _token("revoke", "DELETE"),
    *_IDP_GROUP.commands("list show edit delete rename"),
    _IDP_GROUP.creator("", name_only),
    _IDP_GROUP.changer("group add", "GROUP", lambda words: {"groups": words}),
    _IDP_GROUP.custom("group remove", "GROUP", _leave_group),
    Command(
        "auth permission|perm list", "[REMOTE:] [FILTER] [FILTER]", _list_permissions, f"{TABLE} max-entitlements="
    ),
    Command("auth oidc-session list|ls", "[EMAIL]", _list_sessions, "format,f="),
    *_SESSION.commands("show delete"),
    *_CERTIFICATE.commands("list show edit"),
    Command("config trust add", "[REMOTE:] [CERTIFICATE]", _trust, "name= projects= restricted type="),
    Command("config trust remove|rm", "[REMOTE:] FINGERPRINT", _distrust),
    Command("config trust list-tokens", "[REMOTE:]", lambda line: list_tokens(_client(line)), TABLE),
    Command("config trust revoke-token", "NAME", lambda line: revoke_token(_client(line))),
]
