"""`lxc auth`, and the trust store of `lxc config trust`."""

from __future__ import annotations

from lxauth.simulation.lxc.client import Client, url, without_empty
from lxauth.simulation.lxc.commands.server import list_tokens, revoke_token
from lxauth.simulation.lxc.line import Command, LxcLine, parse_key_values, split_commas
from lxauth.simulation.lxc.remotes import connect
from lxauth.simulation.lxc.resources import FROM_EDITOR, LIST_FLAGS, Resource, ResourceType, description_field
from lxauth.simulation.lxc.syntax import BadLine

_METHODS = {"tls": "tls", "oidc": "oidc", "bearer": "bearer", "devlxd": "bearer", "cluster-link": "tls"}
"""The authentication method of each type that `lxc` takes before an identity's name."""
_BEARER_TYPES = {"bearer": "Client token bearer", "devlxd": "DevLXD token bearer"}


def _identity_argument(line: LxcLine) -> tuple[Client, str, str]:
    """Return the client, the type and the name from a first argument of the form `[REMOTE:]TYPE/NAME`."""
    client, word = connect(line, line.argument(0))
    type, slash, name = word.partition("/")
    if not slash or type not in _METHODS:
        raise BadLine("an identity is not TYPE/NAME", f"the types are {', '.join(_METHODS)}")
    return client, type, name


def _locate_identity(line: LxcLine) -> Resource:
    """Return the identity that the line's first argument names."""
    client, type, name = _identity_argument(line)
    return Resource(client, url("/auth/identities/{}/{}", _METHODS[type], name), line.arguments[1:])


_GROUP = ResourceType("auth group", "/auth/groups/{}", "GROUP")
_IDENTITY = ResourceType("auth identity|user", "/auth/identities/{}", "TYPE/NAME", locator=_locate_identity)
_IDP_GROUP = ResourceType("auth identity-provider-group|idp-group", "/auth/identity-provider-groups/{}", "IDP_GROUP")
_SESSION = ResourceType("auth oidc-session", "/auth/oidc-sessions/{}", "SESSION")
_CERTIFICATE = ResourceType("config trust", "/certificates/{}", "FINGERPRINT")


def _create_identity(line: LxcLine) -> None:
    """Simulate `lxc auth identity create`. For the type `cluster-link`, it creates a cluster link."""
    client, type, name = _identity_argument(line)
    groups = split_commas(line.values("group"))
    if type == "oidc":
        raise BadLine("an OIDC identity cannot be created", "it appears at its first login")
    if type == "cluster-link":
        client.send("POST", url("/cluster/links"), without_empty(name=name, type="unidirectional", auth_groups=groups))
        return
    needs_token = type == "tls" and not line.argument(1)
    body = without_empty(name=name, groups=groups, type=_BEARER_TYPES.get(type), token=needs_token)
    client.send("POST", url("/auth/identities/{}", _METHODS[type]), body, unshown=line.unshown_input)


def _edit_identity(resource: Resource) -> None:
    """Simulate `lxc auth identity edit`, which reads the identity first even if the YAML is piped in."""
    resource.update({}, FROM_EDITOR)


def _delete_identity(resource: Resource) -> None:
    """Simulate `lxc auth identity delete`, which reads the identity before it deletes it."""
    resource.get()
    resource.write("DELETE")


def _remove_group(resource: Resource) -> None:
    """Simulate `group remove`, which takes a group away from an identity or an identity provider group.

    LXD's reply leaves out the groups that the caller cannot view, and `lxc` then finds nothing to remove.
    """
    resource.get()
    resource.client.get(
        url("/auth/groups/{}", resource.arguments[0]), symptom="`lxc` says that it is not in that group"
    )
    resource.write("PUT", {"groups": []})


def _token_command(verb: str, method: str, flags: str = "") -> Command:
    """Return the command `auth identity token VERB`, which sends `method` to a bearer identity's token."""

    def handler(resource: Resource) -> None:
        """Record the look-up of the identity, and the request for its token."""
        _, type, _ = _identity_argument(resource.client.line)
        if _METHODS[type] != "bearer":
            raise BadLine("only a bearer identity has a token")
        resource.get()
        resource.client.send(method, f"{resource.path}/token")

    return _IDENTITY.custom_command(f"token {verb}", "", handler, flags)


def _list_permissions(line: LxcLine) -> None:
    """Simulate `lxc auth permission list`, with its filters on the project and the entity type."""
    first = line.argument(0)
    has_remote = ":" in first and "=" not in first
    client, _ = connect(line, first if has_remote else "")
    filters = parse_key_values(line.arguments[1:] if has_remote else line.arguments)
    if filters.keys() - {"project", "entity_type"}:
        raise BadLine("its filters are `project` and `entity_type`")
    query = without_empty(recursion="1", **{"entity-type": filters.get("entity_type")})
    client.in_project(filters.get("project", "")).send("GET", url("/auth/permissions"), query=query)


def _list_sessions(line: LxcLine) -> None:
    """Simulate `lxc auth oidc-session list`, for everybody or for one email address."""
    client, email = connect(line, line.argument(0))
    client.send("GET", url("/auth/oidc-sessions"), query=without_empty(recursion="1", email=email))


def _add_certificate(line: LxcLine) -> None:
    """Simulate `lxc config trust add`, which adds a certificate, or with no file asks for a token."""
    client, file = connect(line, line.argument(0))
    body = without_empty(
        name=line.value("name"),
        type=line.choice("type", "client", "metrics"),
        token=not file and not line.argument(1),
        restricted=line.is_on("restricted"),
        projects=split_commas([line.value("projects")]),
    )
    client.send("POST", url("/certificates"), body)


def _remove_certificate(line: LxcLine) -> None:
    """Simulate `lxc config trust remove`, which deletes a certificate from the trust store."""
    client, fingerprint = connect(line, line.argument(0))
    client.send("DELETE", url("/certificates/{}", line.argument(1) or fingerprint))


def _client(line: LxcLine) -> Client:
    """Return the client for the remote in the line's first argument."""
    return connect(line, line.argument(0))[0]


_PERMISSION_USAGE = "TYPE [NAME] ENTITLEMENT [KEY=VALUE...]"
ROWS = [
    *_GROUP.standard_commands("list show edit delete rename"),
    _GROUP.create_command("", description_field, "description,d="),
    _GROUP.update_command("permission|perm add", _PERMISSION_USAGE),
    _GROUP.update_command("permission|perm remove|rm", _PERMISSION_USAGE),
    *_IDENTITY.standard_commands("list show"),
    Command("auth identity info", "[REMOTE:]", lambda line: _client(line).get(url("/auth/identities/current"))),
    Command("auth identity create", "TYPE/NAME [CERTIFICATE]", _create_identity, "group,g="),
    _IDENTITY.custom_command("edit", "", _edit_identity),
    _IDENTITY.custom_command("delete|rm", "", _delete_identity),
    _IDENTITY.update_command("group add", "GROUP", lambda words: {"groups": words}),
    _IDENTITY.custom_command("group remove", "GROUP", _remove_group),
    _token_command("issue", "POST", "expiry="),
    _token_command("revoke", "DELETE"),
    *_IDP_GROUP.standard_commands("list show edit delete rename"),
    _IDP_GROUP.create_command("", description_field),
    _IDP_GROUP.update_command("group add", "GROUP", lambda words: {"groups": words}),
    _IDP_GROUP.custom_command("group remove", "GROUP", _remove_group),
    Command(
        "auth permission|perm list", "[REMOTE:] [FILTER] [FILTER]", _list_permissions, f"{LIST_FLAGS} max-entitlements="
    ),
    Command("auth oidc-session list|ls", "[EMAIL]", _list_sessions, "format,f="),
    *_SESSION.standard_commands("show delete"),
    *_CERTIFICATE.standard_commands("list show edit"),
    Command("config trust add", "[REMOTE:] [CERTIFICATE]", _add_certificate, "name= projects= restricted type="),
    Command("config trust remove|rm", "[REMOTE:] FINGERPRINT", _remove_certificate),
    Command("config trust list-tokens", "[REMOTE:]", lambda line: list_tokens(_client(line)), LIST_FLAGS),
    Command("config trust revoke-token", "NAME", lambda line: revoke_token(_client(line))),
]
