"""The fake's identities, trust store, tokens and OIDC sessions."""

import base64
import datetime as dt
import re
import ssl
import uuid

from lxauth.state import principals as p
from tests.fake.contents import Identity, fingerprint_of, require
from tests.fake.groups import named_groups, permission_record

_TRUST_KINDS = {
    ("client", True): p.RESTRICTED,
    ("client", False): p.UNRESTRICTED,
    ("metrics", True): p.RESTRICTED_METRICS,
    ("metrics", False): p.METRICS,
    ("server", False): p.CLUSTER_MEMBER,
}
_TRUST_TYPES = {kind: pair for pair, kind in _TRUST_KINDS.items()}


def _add(contents, kind, name, certificate="", **fields):
    identifier = _valid_fingerprint(contents, certificate) if certificate else str(uuid.uuid4())
    require(name, 400, "A name is required")
    _require_free(contents, kind.method, name, identifier)
    contents.identities.append(Identity(next(contents.ids), kind, identifier, name, certificate=certificate, **fields))
    return contents.identities[-1]


def _require_free(contents, method, name, identifier, owner=None):
    peers = [one for one in contents.identities if one.kind.method == method and one is not owner]
    require(all(one.name != name and one.identifier != identifier for one in peers), 409, "It exists already")


def _valid_fingerprint(contents, pem):
    require(contents.signed is None or pem in contents.signed, 403, "The CA did not sign the certificate")
    start, end = p.certificate_dates(pem)
    require(start and start < dt.datetime.now(dt.timezone.utc) < end, 400, "The certificate is not valid")
    return fingerprint_of(pem)


def _join_token(contents, identity):
    token = {"client_name": identity.name, "fingerprint": contents.server.fingerprint, "addresses": ["127.0.0.1:8443"]}
    kind = p.TLS if identity.kind == p.PENDING_TLS else p.CLUSTER_LINK
    return token | {"secret": uuid.uuid4().hex * 2, "expires_at": "2100-01-01T00:00:00Z", "type": kind.text}


class Identities:
    def __init__(self, contents, method=None, recursion=""):
        self.contents, self.method = contents, method
        self.is_deep = recursion == "2" and contents.has("access_management_identity_effective_groups")
        self.rows = [one for one in contents.identities if method in (None, one.kind.method)]

    def find(self, word):
        found = [one for one in self.rows if one.identifier == word] or [one for one in self.rows if one.name == word]
        require(found, 404, "Not Found")
        require(len(found) == 1, 500, "More than one identity has this name")
        return found[0]

    def records(self, rows):
        return [
            {
                "authentication_method": one.kind.method,
                "type": one.kind.text,
                "id": one.identifier,
                "name": one.name,
                "groups": [group.name for group in one.groups],
                "tls_certificate": one.certificate,
            }
            | ({"expires_at": one.token_expiry.isoformat()} if one.token_expiry else {})
            | ({"effective_groups": [group.name for group in self._effective(one)]} if self.is_deep else {})
            for one in rows
        ]

    def _effective(self, identity):
        idp_groups = (one for one in self.contents.idp_groups if one.name in (identity.idp_groups or ()))
        return list(dict.fromkeys([*identity.groups, *(group for one in idp_groups for group in one.groups)]))

    def current(self, caller):
        require(caller, 400, "Current identity information must be requested via the HTTPS API")
        groups = self._effective(caller)
        return self.records([caller])[0] | {
            "effective_groups": [group.name for group in groups],
            "effective_permissions": [permission_record(*grant) for group in groups for grant in group.grants],
            "fine_grained": caller.kind.power == "groups",
        }

    def create(self, body):
        contents = self.contents
        groups = named_groups(contents, body.get("groups"), 404)
        if self.method == "bearer" and contents.has("auth_bearer"):
            made = _add(contents, p.KIND_BY_TEXT[body["type"]], body["name"], groups=groups)
            self._set_token(made, False)
            return made, None
        require(self.method == "tls", 501, "Not implemented")
        require(bool(body.get("token")) != bool(body.get("certificate")), 400, "Give a certificate, or ask for a token")
        if body.get("certificate"):
            return _add(contents, p.TLS, body["name"], body["certificate"], groups=groups), None
        pending = _add(contents, p.PENDING_TLS, body["name"], groups=groups)
        return pending, _join_token(contents, pending)

    def create_cluster_link(self, body):
        require(self.contents.has("cluster_links_unidirectional"), 400, "Unknown type of cluster link")
        groups = named_groups(self.contents, body.get("auth_groups"), 404)
        pending = _add(self.contents, p.PENDING_CLUSTER_LINK, body["name"], groups=groups)
        return pending, _join_token(self.contents, pending)

    def put(self, one, body):
        require(not one.kind.legacy, 501, "Not implemented")
        groups = named_groups(self.contents, body.get("groups"), 404)
        if (pem := body.get("tls_certificate")) and pem != one.certificate:
            require(one.certificate, 400, "This identity takes no certificate")
            identifier = _valid_fingerprint(self.contents, pem)
            _require_free(self.contents, "tls", one.name, identifier, one)
            one.identifier, one.certificate = identifier, pem
        one.groups = groups

    def patch(self, one, body):
        if body.get("groups"):
            self.put(one, body)

    def delete(self, one):
        require(not one.kind.legacy, 501, "Not implemented")
        self.contents.delete(one)

    def token(self, method, one, body):
        if method == "DELETE":
            require(one.has_token, 404, "There is no token")
            self._set_token(one, False)
            return None
        require(re.fullmatch(r"(\d+[SMHdwmy] ?)*", body.get("expiry", "")), 500, "Invalid expiry")
        self._set_token(one, True)
        return {"token": f"eyJ.{uuid.uuid4().hex}.x"}

    def _set_token(self, one, has_token):
        is_pending = not has_token and self.contents.has("access_management_bearer_pending")
        one.kind = p.KIND_BY_TEXT[one.kind.text.removesuffix(" (pending)") + " (pending)" * is_pending]
        one.has_token = has_token


class Certificates:
    def __init__(self, contents):
        self.contents = contents
        self.rows = [one for one in contents.identities if one.kind.legacy]

    def find(self, prefix):
        found = [one for one in self.rows if one.identifier.startswith(prefix)]
        require(len(found) == 1, 404, "Not Found")
        return found[0]

    def records(self, rows):
        return [
            dict(zip(("name", "type", "restricted"), (one.name, *_TRUST_TYPES[one.kind]), strict=True))
            | {"projects": [project.address.key[0] for project in one.projects]}
            | {"certificate": one.certificate, "fingerprint": one.identifier}
            for one in rows
        ]

    def create(self, body):
        contents, name, names = self.contents, body["name"], body.get("projects") or ()
        require(not name.startswith("-") and "/" not in name, 400, "Invalid name")
        require(body.get("restricted") or not names or contents.release < (6, 9), 400, "It is not restricted")
        require("BEGIN" not in body["certificate"], 400, "The certificate must be base64")
        pem = ssl.DER_cert_to_PEM_cert(base64.b64decode(body["certificate"]))
        projects = [contents.things[contents.state.project(project).ref] for project in names]
        return _add(
            contents, _TRUST_KINDS[body["type"], bool(body.get("restricted"))], name, pem, projects=projects
        ), None

    def put(self, one, body):
        contents, pem, names = self.contents, body.get("certificate") or one.certificate, body.get("projects") or ()
        require(body["type"] == _TRUST_TYPES[one.kind][0], 403, "The type cannot be changed")
        require(body.get("restricted") or not names or contents.release < (6, 9), 400, "It is not restricted")
        identifier = one.identifier if pem == one.certificate else _valid_fingerprint(contents, pem)
        _require_free(contents, "tls", body["name"], identifier, one)
        one.name, one.identifier, one.certificate = body["name"], identifier, pem
        one.kind = _TRUST_KINDS[body["type"], bool(body.get("restricted"))]
        one.projects = [contents.things[contents.state.project(project).ref] for project in names]

    def delete(self, one):
        require(one.kind != p.CLUSTER_MEMBER, 400, "A server certificate cannot be deleted")
        self.contents.delete(one)


class Sessions:
    def __init__(self, contents, email=None):
        require(contents.has("auth_oidc_sessions"), 404, "Not Found")
        self.contents = contents
        self.rows = [key for key, owner in contents.sessions.items() if email in (None, owner.identifier)]

    def find(self, key):
        require(key in self.rows, 404, "Not Found")
        return key

    def records(self, rows):
        return [
            {"uuid": key, "email": self.contents.sessions[key].identifier, "username": self.contents.sessions[key].name}
            | {"ip": "127.0.0.1", "user_agent": "LXD test"}
            | {"expires_at": "2100-01-01T00:00:00.5Z", "created_at": "2026-01-01T00:00:00Z"}
            for key in rows
        ]

    def delete(self, key):
        del self.contents.sessions[key]
