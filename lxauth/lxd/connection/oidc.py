"""Uses the OIDC login that `lxc` saved, and keeps its tokens and its session cookie current in `lxc`'s own files."""

from __future__ import annotations

import json
import os
import ssl
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from http.cookiejar import Cookie
from typing import Any

import httpx
import msgspec

from lxauth.errors import FileError, ServerError
from lxauth.lxd.connection.login_files import create_if_missing, locked, read_whole, require_room, rewrite
from lxauth.lxd.connection.remotes import Remote
from lxauth.lxd.shapes import DECODE_ERRORS
from lxauth.text.files import MIB, os_error_reason, read_text
from lxauth.text.proxies import proxy_for
from lxauth.text.times import moment_at, parse_time

_LOCK_PATIENCE = 5.0
_NO_EXPIRY = "0001-01-01T00:00:00Z"
"""How Go writes a time that is not set."""
_NO_NEW_TOKEN = "the identity provider gave no new token"
_CookieJar = dict[str, dict[str, Any]]
"""`lxc`'s file of cookies: by site, and then by `HOST;PATH;NAME`."""


class _SavedTokens(msgspec.Struct):
    """The fields that lxauth reads of `lxc`'s token file."""

    access_token: str | None = None
    refresh_token: str | None = None
    expiry: str | None = None


class _SavedCookie(msgspec.Struct, rename="pascal"):
    """A cookie in `lxc`'s jar."""

    value: str
    expires: str


class _Discovery(msgspec.Struct):
    """An identity provider's `openid-configuration`."""

    token_endpoint: str


class _TokenReply(msgspec.Struct):
    """An identity provider's answer to a refresh token."""

    access_token: str
    refresh_token: str | None = None
    expires_in: float | str | None = None
    """In seconds. Some providers send the number as text."""


class Login:
    """The OIDC login to one remote: the tokens and the session cookie that `lxc` saved."""

    def __init__(self, remote: Remote, environ: Mapping[str, str]) -> None:
        self._remote = remote
        self._environ = environ
        self._host = httpx.URL(remote.address).host
        self._token_file = remote.folder / "oidctokens" / f"{remote.name}.json"
        self._jar_file = remote.folder / "jars" / remote.name
        self._cookie_key = f"{self._host};/;session"
        self._tokens = self._read_tokens()
        """Every field of the token file, since those that lxauth does not know must be written back too."""
        self._session = self._read_session()

    @property
    def headers(self) -> dict[str, str]:
        """The headers that carry the access token, and the session cookie if there is one."""
        access_token = self._tokens.get("access_token") or ""
        headers = {"Authorization": f"Bearer {access_token}".rstrip()}
        if self._session:
            headers["Cookie"] = f"session={self._session}"
        return headers

    def expired_error(self, cause: str = "") -> ServerError:
        """Return the error that tells the user to log in, because the login has expired or was never made."""
        name = self._remote.name
        if not self._tokens:
            return ServerError(f"nobody has logged in to remote `{name}`", f"log in by running `lxc info {name}:`")
        message = f"the OIDC login to remote `{name}` has expired"
        if cause:
            message += f" ({cause})"
        return ServerError(message, f"log in again by running `lxc info {name}:`")

    def keep_session(self, response: httpx.Response) -> None:
        """Use and save any new session cookie that the response sets.

        Without its cookie, every request would be a new login and leave a session on the server.
        """
        for cookie in response.cookies.jar:
            if cookie.name == "session" and cookie.value and cookie.value != self._session:
                self._session = cookie.value
                with suppress(OSError):  # It still serves for this run.
                    self._save_session(cookie)

    def refresh(self, challenge: httpx.Headers, timeout: float) -> None:
        """Renew the tokens at the identity provider that LXD's 401 names, and save them for `lxc`.

        A provider may accept a refresh token only once. So only one of several commands spends it, and only once it
        knows that it can save the next; the others take up what that command saved.
        """
        issuer = challenge.get("X-LXD-OIDC-issuer")
        if self._adopt_saved_tokens(self._read_tokens()):
            return
        if not issuer or not self._tokens.get("refresh_token"):
            raise self.expired_error()
        hint = "the login is as it was; run this where the file can be written"
        try:
            with locked(self._token_file, _LOCK_PATIENCE + 2 * timeout, writing=True) as file:
                if self._adopt_saved_tokens(self._parse_token_file()):
                    return
                require_room(file)
                self._tokens |= self._new_tokens(issuer, challenge.get("X-LXD-OIDC-clientid", ""), timeout)
                self._session = ""
                hint = f"you may have to log in again, by running `lxc info {self._remote.name}:`"
                rewrite(file, json.dumps(self._tokens))
        except OSError as error:
            if isinstance(error, TimeoutError):
                hint = "the login is as it was; try again"
            raise FileError(
                f"cannot save a renewed login in `{self._token_file}`: {os_error_reason(error)}", hint
            ) from error

    def _adopt_saved_tokens(self, saved: dict[str, Any]) -> bool:
        """Use the tokens that are saved now, and return whether they hold a new access token that has not expired."""
        is_new = saved.get("access_token") not in (None, "", self._tokens.get("access_token"))
        self._tokens = saved
        if not is_new or _has_expired(saved.get("expiry")):
            return False
        saved_session = self._read_session()
        self._session = "" if saved_session == self._session else saved_session  # LXD has just refused the old one.
        return True

    def _new_tokens(self, issuer: str, client_id: str, timeout: float) -> dict[str, str]:
        """Spend the refresh token, and return the new values for the token file's fields."""
        refresh_token = self._tokens.get("refresh_token", "")
        form = {"grant_type": "refresh_token", "refresh_token": refresh_token, "client_id": client_id}
        reply = self._post_to_token_endpoint(issuer, form, timeout)
        if not is_header_value(reply.access_token):
            raise self.expired_error(_NO_NEW_TOKEN)
        try:
            lifetime = timedelta(seconds=int(reply.expires_in or 0))
            expiry = (datetime.now(timezone.utc) + lifetime).isoformat() if lifetime else _NO_EXPIRY
        except (ValueError, OverflowError) as error:  # `expires_in` is not a number, or is absurd.
            raise self.expired_error(_NO_NEW_TOKEN) from error
        return {
            "access_token": reply.access_token,
            "refresh_token": reply.refresh_token or refresh_token,
            "expiry": expiry,
        }

    def _post_to_token_endpoint(self, issuer: str, form: dict[str, str], timeout: float) -> _TokenReply:
        """Look up the identity provider's token endpoint, post the form to it, and return its answer."""
        try:
            proxy = proxy_for(httpx.URL(issuer).host, self._environ)
            context = ssl.create_default_context()
            with httpx.Client(verify=context, proxy=proxy, trust_env=False, timeout=timeout) as http:
                response = http.get(f"{issuer.rstrip('/')}/.well-known/openid-configuration").raise_for_status()
                discovery = msgspec.json.decode(response.content, type=_Discovery)
                response = http.post(discovery.token_endpoint, data=form).raise_for_status()
            return msgspec.json.decode(response.content, type=_TokenReply)
        except httpx.HTTPStatusError as error:
            raise self.expired_error(f"the identity provider answered {error.response.status_code}") from error
        # httpx raises `ValueError` for a proxy or a host name that it cannot use.
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, *DECODE_ERRORS) as error:
            raise self.expired_error(_NO_NEW_TOKEN) from error

    def _read_tokens(self) -> dict[str, Any]:
        """Read the token file. If it seems damaged, wait for any command that is writing it, and read it again."""
        with suppress(FileError):
            return self._parse_token_file()
        with suppress(OSError), locked(self._token_file, _LOCK_PATIENCE):
            pass
        return self._parse_token_file()

    def _parse_token_file(self) -> dict[str, Any]:
        """Return every field of the token file, or none if there is no file. Raises `FileError` if it is damaged."""
        if not os.path.exists(self._token_file):
            return {}
        text = read_text(self._token_file, "the OIDC tokens", MIB)
        with suppress(*DECODE_ERRORS):
            fields = msgspec.json.decode(text, type=dict[str, Any])
            tokens = msgspec.convert(fields, _SavedTokens)
            if is_header_value(tokens.access_token or ""):
                return fields
        hint = f"delete it, and log in again by running `lxc info {self._remote.name}:`"
        raise FileError(f"`{self._token_file}` is damaged", hint)

    def _read_session(self) -> str:
        """Return the session cookie's value from `lxc`'s jar, or "" if the jar has none that can still be used."""
        with suppress(OSError, *DECODE_ERRORS), locked(self._jar_file, _LOCK_PATIENCE) as file:
            for cookies in msgspec.json.decode(read_whole(file), type=_CookieJar).values():
                if not cookies.get(self._cookie_key):
                    continue
                cookie = msgspec.convert(cookies[self._cookie_key], _SavedCookie)
                if parse_time(cookie.expires) > datetime.now(timezone.utc) and is_header_value(cookie.value):
                    return cookie.value
        return ""

    def _save_session(self, cookie: Cookie) -> None:
        """Write the session cookie into `lxc`'s jar, and keep the other cookies. A damaged jar is replaced."""
        now = datetime.now(timezone.utc)
        expiry = moment_at(cookie.expires) if cookie.expires else now + timedelta(days=1)
        entry = {
            "Name": "session",
            "Value": cookie.value,
            "Domain": self._host,
            "Path": "/",
            "Secure": True,
            "HttpOnly": True,
            "Persistent": True,
            "HostOnly": True,
            "Expires": expiry.isoformat(),
            "Creation": now.isoformat(),
            "LastAccess": now.isoformat(),
        }
        create_if_missing(self._jar_file)
        with locked(self._jar_file, _LOCK_PATIENCE, writing=True) as file:
            try:
                jar = msgspec.json.decode(read_whole(file), type=_CookieJar)
            except DECODE_ERRORS:
                jar = {}
            jar.setdefault(_cookie_site(self._host), {})[self._cookie_key] = entry
            rewrite(file, json.dumps(jar))


def _cookie_site(host: str) -> str:
    """Return the key under which Go files a host's cookies: the last two labels of a name, or a whole IP address."""
    is_ip_address = ":" in host or host.rpartition(".")[2].isdigit()
    if is_ip_address:
        return host
    return ".".join(host.split(".")[-2:])


def _has_expired(expiry: str | None) -> bool:
    """Return whether a token's expiry is in the past. One that is missing, unset or not a time has not expired."""
    try:
        moment = parse_time(expiry or _NO_EXPIRY)
    except msgspec.ValidationError:
        return False
    is_set = moment.year > 1970
    return is_set and moment <= datetime.now(timezone.utc)


def is_header_value(value: str) -> bool:
    """Return whether the text may be sent in an HTTP header.

    A secret that may not must never reach the HTTP library, whose error would quote it.
    """
    return value.isascii() and value.isprintable()
