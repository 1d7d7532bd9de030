"""Reads OIDC sessions and the caller's own identity, which a state does not hold."""

from __future__ import annotations

from datetime import datetime
from typing import Any
from urllib.parse import quote_plus

from msgspec import Struct, structs

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import convert, convert_list, convert_time
from lxauth.state.address import path_segment

SESSIONS_PATH = "/1.0/auth/oidc-sessions"
_SESSIONS = "the sessions"


class _Session(Struct):
    """An OIDC session. lxauth prints these fields, in this order."""

    uuid: str
    email: str
    username: str
    ip: str
    user_agent: str
    expires_at: str
    created_at: str


def sessions(client: Client, email: str = "") -> list[dict[str, Any]]:
    """Fetch the OIDC sessions that the caller can view: all of them, or one person's."""
    return [structs.asdict(record) for record in _fetch_sessions(client, email)]


def session(client: Client, uuid: str) -> dict[str, Any] | None:
    """Fetch the OIDC session with this UUID, or return None if there is none."""
    with tolerating(404):
        metadata = client.get(f"{SESSIONS_PATH}/{path_segment(uuid)}")
        return structs.asdict(convert(metadata, _Session, _SESSIONS))
    return None


def last_logins(client: Client) -> dict[str, datetime]:
    """Fetch when each person's newest OIDC session began, by email. Empty if the caller may not list sessions."""
    logins = []
    with tolerating(403):
        for record in _fetch_sessions(client):
            if began := convert_time(record.created_at, _SESSIONS):
                logins.append((began, record.email))
    return {email: began for began, email in sorted(logins)}


def _fetch_sessions(client: Client, email: str = "") -> list[_Session]:
    """Fetch the list of OIDC sessions, narrowed to one person if an email is given."""
    path = f"{SESSIONS_PATH}?recursion=1"
    if email:
        path += f"&email={quote_plus(email, errors='surrogatepass')}"
    return convert_list(client.get_list(path), _Session, _SESSIONS)


def current_identity(client: Client) -> dict[str, Any]:
    """Fetch the caller's own identity with every field that LXD gives, and an empty list in place of each null."""
    from lxauth.lxd.records import CurrentIdentity

    metadata = client.get("/1.0/auth/identities/current")
    convert(metadata, CurrentIdentity, "the caller's identity")
    return {key: [] if value is None else value for key, value in metadata.items()}
