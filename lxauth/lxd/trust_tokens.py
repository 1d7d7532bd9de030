"""Reads the unspent tokens of `lxc config trust add`, which LXD keeps as running operations of project `default`.

The reply has each token's secret. No shape here declares it, so it goes no further.
"""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timezone
from typing import Any

from msgspec import Struct, field

from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.shapes import convert, convert_time
from lxauth.state.principals import TrustToken
from lxauth.state.state import State
from lxauth.text.notes import Note, NoteKind

_WHAT = "the server's operations"
_OPERATIONS_REFUSED = Note("LXD refused to list the operations that hold its trust tokens", NoteKind.PARTIAL_VIEW)


class _Operation(Struct):
    """An operation, whose `metadata` has a shape of its own for each kind."""

    kind: str = field(name="class")
    metadata: dict[str, Any] | None = None


class _Operations(Struct):
    """The list of operations, by status. A token that was spent or revoked is no longer running."""

    running: list[_Operation] | None = None


class _CertificateRequest(Struct):
    """The certificate that a token adds."""

    name: str
    restricted: bool
    projects: list[str] | None


class _TokenMetadata(Struct, rename="camel"):
    """The `metadata` of a trust token's operation."""

    request: _CertificateRequest
    expires_at: str | None = None


def fetch_operations(client: Client) -> Reply | None:
    """Fetch the operations of project `default`, or return None if LXD forbids that."""
    with tolerating(403, 404):  # It is 404 for a fine-grained identity that cannot view the project.
        return client.request("GET", "/1.0/operations?recursion=1")
    return None


def with_trust_tokens(state: State, operations: Reply | None) -> State:
    """Return the state with the unexpired trust tokens among the operations, or with a gap if those were refused."""
    if operations is None:
        return replace(state, known_trust_tokens=()).with_gap("trust_token", _OPERATIONS_REFUSED)
    now = datetime.now(timezone.utc)
    tokens = []
    for operation in convert(operations.metadata, _Operations, _WHAT).running or ():
        # The tokens for joining a cluster and for copying an image have no `request`.
        if operation.kind == "token" and "request" in (operation.metadata or {}):
            tokens.append(_trust_token(convert(operation.metadata, _TokenMetadata, _WHAT)))
    unexpired = [token for token in tokens if token.expires_at is None or token.expires_at >= now]
    unexpired.sort(key=lambda token: (token.name, token.restricted, token.projects, str(token.expires_at)))
    return replace(state, known_trust_tokens=tuple(unexpired))


def _trust_token(metadata: _TokenMetadata) -> TrustToken:
    """Return what lxauth keeps of a token."""
    request = metadata.request
    expires_at = convert_time(metadata.expires_at, _WHAT) if metadata.expires_at else None
    projects = tuple(request.projects or ())
    return TrustToken(request.name, request.restricted, projects, expires_at)
