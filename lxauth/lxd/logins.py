"""What a state does not hold: OIDC sessions, and the server's own account of the caller."""

from __future__ import annotations

from typing import Any
from urllib.parse import quote_plus

from lxauth.errors import Refused
from lxauth.lxd.connection.client import Client
from lxauth.lxd.shapes import Json, text, understanding
from lxauth.lxd.single_requests import SESSIONS
from lxauth.state.address import path_segment

_SESSION_FIELDS = ("uuid", "email", "username", "ip", "user_agent", "expires_at", "created_at")


def sessions(client: Client, email: str = "") -> list[dict[str, Any]]:
    query = f"&email={quote_plus(email, errors='surrogatepass')}" if email else ""
    return [_session(row) for row in client.get_list(f"{SESSIONS}?recursion=1{query}")]


def session(client: Client, uuid: str) -> dict[str, Any] | None:
    try:
        return _session(client.get(f"{SESSIONS}/{path_segment(uuid)}"))
    except Refused as refusal:
        if refusal.status != 404:
            raise
        return None


def _session(row: Json) -> dict[str, Any]:
    with understanding("the sessions"):
        return {field: text(row, field) for field in _SESSION_FIELDS}


def current_identity(client: Client) -> dict[str, Any]:
    with understanding("the caller's identity"):
        return {
            key: [] if value is None else value for key, value in client.get("/1.0/auth/identities/current").items()
        }
