"""The changes that are one request each, and what comes back from them."""

from __future__ import annotations

import base64
import json
from urllib.parse import unquote

from lxauth.lxd.connection.client import Reply
from lxauth.lxd.shapes import Json, text, understanding
from lxauth.state import changes as c
from lxauth.state.address import Address, path_segment
from lxauth.state.principals import PENDING_CLUSTER_LINK

SESSIONS_PATH = "/1.0/auth/oidc-sessions"


def request_for(change: c.Change) -> tuple[str, str, Json | None]:
    """The method, the path and the body."""
    match change:
        case c.CreateGroup(name, description):
            return "POST", "/1.0/auth/groups", {"name": name, "description": description}
        case c.RenameGroup(name, new_name):
            return "POST", Address("group", (name,)).path, {"name": new_name}
        case c.DeleteGroup(name):
            return "DELETE", Address("group", (name,)).path, None
        case c.CreateIdpGroup(name):
            return "POST", "/1.0/auth/identity-provider-groups", {"name": name}
        case c.RenameIdpGroup(name, new_name):
            return "POST", Address("identity_provider_group", (name,)).path, {"name": new_name}
        case c.DeleteIdpGroup(name):
            return "DELETE", Address("identity_provider_group", (name,)).path, None
        case c.CreateIdentity(kind, name, groups) if kind == PENDING_CLUSTER_LINK:
            return "POST", "/1.0/cluster/links", {"name": name, "type": "unidirectional", "auth_groups": groups}
        case c.CreateIdentity(kind, name, groups, certificate):
            more = {"token": kind.pending, "certificate": certificate} if kind.method == "tls" else {"type": kind.text}
            return "POST", f"/1.0/auth/identities/{kind.method}", {"name": name, "groups": groups, **more}
        case c.DeleteIdentity(identity):
            return "DELETE", identity.address.path, None
        case c.RestoreCertificate(name, restricted, projects, pem):
            encoded = "".join(line for line in pem.splitlines() if not line.startswith("-----"))
            entry = {"name": name, "type": "client", "restricted": restricted, "projects": projects}
            return "POST", "/1.0/certificates", {**entry, "certificate": encoded}
        case c.IssueToken(identity, expiry):
            return "POST", f"{identity.address.path}/token", {"expiry": expiry}
        case c.RevokeToken(identity):
            return "DELETE", f"{identity.address.path}/token", None
        case c.EndSession(session):
            return "DELETE", f"{SESSIONS_PATH}/{path_segment(session)}", None
    raise TypeError(f"no request makes {change!r}")


def join_token(reply: Reply) -> tuple[str, str]:
    """The pending identity's identifier, and the token in the form that `lxc remote add` takes."""
    with understanding("the join token"):
        text(reply.metadata, "secret")
        token = base64.b64encode(json.dumps(reply.metadata, separators=(",", ":")).encode()).decode()
    return unquote(reply.location.rpartition("/")[2]), token


def bearer_token(reply: Reply) -> str:
    with understanding("the token"):
        return text(reply.metadata, "token")
