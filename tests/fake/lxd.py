"""A stateful fake of LXD. The write tests run against it and against real daemons, which keeps it honest.

It trusts any caller that it knows, and shows and allows each all that LXD would an administrator.
"""

import copy
import hashlib
import json
from urllib.parse import unquote

import httpx

from lxauth.state.features import Feature
from tests.fake import configs, database, estate, groups, identities
from tests.fake.contents import Contents, Refusal, require


class FakeLxd(httpx.BaseTransport):
    def __init__(self, state, caller="root"):
        """`caller` is `root`, for the socket, or a label such as `tls/root-laptop`."""
        self.contents, self.requests = Contents(state), []
        self.before = lambda method, path: None
        """Runs ahead of each request. It may write too, or raise a `Refusal`."""
        self.log_in_as(caller)

    def as_caller(self, caller):
        """The same server, as another caller reaches it."""
        other = copy.copy(self)
        other.requests = []
        other.log_in_as(caller)
        return other

    def log_in_as(self, caller):
        method, _, name = caller.partition("/")
        self._identifier = (
            None if caller == "root" else identities.Identities(self.contents, method).find(name).identifier
        )

    def call(self, method, path, body=None):
        """The metadata of a reply, for a test that sets something up or looks at it."""
        reply = self._respond(httpx.Request(method, f"http://unix.socket{path}", json=body)).json()
        assert reply["type"] != "error", reply
        return reply["metadata"]

    def handle_request(self, request):
        self.requests.append((request.method, request.url.raw_path.decode()))
        return self._respond(request, lambda: self.before(request.method, request.url.raw_path.decode()))

    def _respond(self, request, before=lambda: None):
        try:
            before()
            with self.contents.lock:
                metadata, headers = self._answer(request)
        except Refusal as refusal:
            error = {"type": "error", "error_code": refusal.status, "error": str(refusal), "metadata": None}
            return httpx.Response(refusal.status, json=error)
        body = {"type": "sync", "status_code": 200, "metadata": metadata}
        return httpx.Response(201 if "Location" in headers else 200, json=body, headers=headers)

    def _answer(self, request):
        contents, method, query = self.contents, request.method, dict(request.url.params)
        path, body = request.url.raw_path.decode().partition("?")[0], json.loads(request.read() or "null")
        caller = next((one for one in contents.identities if one.identifier == self._identifier), None)
        is_trusted = caller or self._identifier is None
        if path == "/1.0":
            return self._server(caller, is_trusted), {}
        require(is_trusted, 403, "Forbidden")
        require(contents.server.has(Feature.GROUPS) or not path.startswith("/1.0/auth/"), 404, "Not Found")
        match [unquote(part) for part in path.split("/")[2:]]:
            case ["sql"]:
                require(caller is None, 403, "Forbidden")
                return database.select(contents, body["query"]), {}
            case ["metadata", "configuration"]:
                offered = contents.server.offered.items()
                return {
                    "entities": {type: {"entitlements": [{"name": x} for x in names]} for type, names in offered}
                }, {}
            case ["operations"]:
                return configs.operations(contents), {}
            case ["auth", "permissions"]:
                return groups.permissions(contents, query), {}
            case ["auth", "identities", "current"]:
                return identities.Identities(contents).current(caller), {}
            case ["auth", "identities", "bearer", name, "token"]:
                bearers = identities.Identities(contents, "bearer")
                return bearers.token(method, bearers.find(name), body), {}
            case ["cluster", "links"] if method == "POST":
                row, token = identities.Identities(contents).create_cluster_link(body)
                return token, {"Location": row.address.url}
            case ["auth", "identities", *rest]:
                collection, rest = (
                    identities.Identities(contents, *rest[:1], recursion=query.get("recursion")),
                    rest[1:],
                )
            case ["auth", "groups", *rest]:
                collection = groups.Groups(contents)
            case ["auth", "identity-provider-groups", *rest]:
                collection = groups.IdpGroups(contents)
            case ["auth", "oidc-sessions", *rest]:
                collection = identities.Sessions(contents, query.get("email"))
            case ["certificates", *rest]:
                collection = identities.Certificates(contents)
            case _:
                require(method == "GET", 501, "Not implemented")
                return estate.read(contents, path, query), {}
        if rest:
            return _of_one(collection, collection.find(rest[0]), request, body)
        if method == "POST":
            row, metadata = collection.create(body)
            return metadata, {"Location": row.address.url}
        rows = collection.rows
        return (collection.records(rows) if query.get("recursion") else [row.address.url for row in rows]) or None, {}

    def _server(self, caller, is_trusted):
        server = self.contents.server
        public = {"api_extensions": sorted(server.extensions), "auth": "trusted" if is_trusted else "untrusted"}
        environment = {"server": "lxd", "server_version": server.version, "server_name": server.name}
        environment |= {"certificate_fingerprint": server.fingerprint, "server_clustered": server.clustered}
        method, name = (caller.kind.method, caller.identifier) if caller else ("unix", "root")
        private = {"environment": environment, "config": dict(server.settings or {})}
        return public | private | {"auth_user_method": method, "auth_user_name": name} if is_trusted else public


def _of_one(collection, row, request, body):
    (record,) = collection.records([row])
    etag = f'"{hashlib.sha256(json.dumps(record).encode()).hexdigest()}"'
    if request.method == "GET":
        return record, {"ETag": etag}
    if request.method == "DELETE":
        return collection.delete(row), {}
    action = getattr(collection, {"POST": "rename"}.get(request.method, request.method.lower()), None)
    require(action, 501, "Not implemented")
    require(request.method == "POST" or request.headers.get("If-Match", etag) == etag, 412, "ETag does not match")
    return action(row, body), {}
