"""Reads OIDC sessions and the caller's own identity, which a state does not hold."""

from __future__ import annotations

from datetime import datetime
from typing import Any
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import Json, text, understanding
from lxauth.lxd.single_requests import SESSIONS_PATH
from lxauth.state.address import path_segment
from lxauth.state.server import parse_time

_SESSION_FIELDS = ("uuid", "email", "username", "ip", "user_agent", "expires_at", "created_at")


def sessions(client: Client, email: str = "") -> list[dict[str, Any]]:
    query = f"&email={quote_plus(email, errors='surrogatepass')}" if email else ""
    return [_session(row) for row in client.get_list(f"{SESSIONS_PATH}?recursion=1{query}")]


def last_logins(client: Client) -> dict[str, datetime]:
    """By email: when the newest of the sessions in sight began."""
    with tolerating(403), understanding("the sessions"):
        logins = ((parse_time(one["created_at"]), one["email"]) for one in sessions(client))
        return {email: moment for moment, email in sorted((at, email) for at, email in logins if at)}
    return {}


def session(client: Client, uuid: str) -> dict[str, Any] | None:
    with tolerating(404):
        return _session(client.get(f"{SESSIONS_PATH}/{path_segment(uuid)}"))
    return None


def _session(row: Json) -> dict[str, Any]:
    with understanding("the sessions"):
        return {field: text(row, field) for field in _SESSION_FIELDS}


def current_identity(client: Client) -> dict[str, Any]:
    with understanding("the caller's identity"):
        identity = client.get("/1.0/auth/identities/current")
        return {key: [] if value is None else value for key, value in identity.items()}
