"""Builds the request for each change that takes only one, and reads the tokens in the replies."""

from __future__ import annotations

import base64
import json
from typing import Any
from urllib.parse import unquote

from msgspec import Struct

from lxauth.lxd.connection.client import Reply
from lxauth.lxd.logins import SESSIONS_PATH
from lxauth.lxd.shapes import convert
from lxauth.state import changes
from lxauth.state.address import Address, path_segment
from lxauth.state.principals import PENDING_CLUSTER_LINK


class _JoinToken(Struct):
    """The reply to the creation of a pending identity."""

    secret: str


class _BearerToken(Struct):
    """The reply to the issue of a bearer's token."""

    token: str


def request_for(change: changes.Change) -> tuple[str, str, dict[str, Any] | None]:
    """Return the method, the path and the body of the one request that makes the change."""
    body: dict[str, Any]
    match change:
        case changes.CreateGroup(name, description):
            return "POST", "/1.0/auth/groups", {"name": name, "description": description}
        case changes.RenameGroup(name, new_name):
            return "POST", Address("group", (name,)).path, {"name": new_name}
        case changes.DeleteGroup(name):
            return "DELETE", Address("group", (name,)).path, None
        case changes.CreateIdpGroup(name):
            return "POST", "/1.0/auth/identity-provider-groups", {"name": name}
        case changes.RenameIdpGroup(name, new_name):
            return "POST", Address("identity_provider_group", (name,)).path, {"name": new_name}
        case changes.DeleteIdpGroup(name):
            return "DELETE", Address("identity_provider_group", (name,)).path, None
        case changes.CreateIdentity(kind, name, groups) if kind == PENDING_CLUSTER_LINK:
            return "POST", "/1.0/cluster/links", {"name": name, "type": "unidirectional", "auth_groups": groups}
        case changes.CreateIdentity(kind, name, groups, certificate):
            if kind.method == "tls":
                body = {"name": name, "groups": groups, "token": kind.pending, "certificate": certificate}
            else:
                body = {"name": name, "groups": groups, "type": kind.text}
            return "POST", f"/1.0/auth/identities/{kind.method}", body
        case changes.DeleteIdentity(identity):
            return "DELETE", identity.address.path, None
        case changes.RestoreCertificate(name, restricted, projects, pem):
            body = {"name": name, "type": "client", "restricted": restricted, "projects": projects}
            body["certificate"] = "".join(line for line in pem.splitlines() if not line.startswith("-----"))
            return "POST", "/1.0/certificates", body
        case changes.IssueToken(identity, expiry):
            return "POST", f"{identity.address.path}/token", {"expiry": expiry}
        case changes.RevokeToken(identity):
            return "DELETE", f"{identity.address.path}/token", None
        case changes.EndSession(session):
            return "DELETE", f"{SESSIONS_PATH}/{path_segment(session)}", None
    raise TypeError(f"no request makes {change!r}")


def join_token(reply: Reply) -> tuple[str, str]:
    """Return a new pending identity's identifier, and its join token in the form that `lxc remote add` takes."""
    convert(reply.metadata, _JoinToken, "the join token")
    token_json = json.dumps(reply.metadata, separators=(",", ":"))  # The token is the whole reply.
    identifier = unquote(reply.location.rpartition("/")[2])
    return identifier, base64.b64encode(token_json.encode()).decode()


def bearer_token(reply: Reply) -> str:
    """Return the bearer token in LXD's reply to a request to issue one."""
    return convert(reply.metadata, _BearerToken, "the token").token
