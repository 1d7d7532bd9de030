"""The OIDC login that `lxc` saved: its tokens and its session cookie. Both are kept current in `lxc`'s own files."""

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

from lxauth.errors import FileError, ServerError
from lxauth.lxd.connection.login_files import contents, create_if_missing, locked, require_room, rewrite
from lxauth.lxd.connection.remotes import Remote
from lxauth.state.server import parse_time
from lxauth.text.files import MIB, read_text, reason
from lxauth.text.proxies import proxy_for
from lxauth.text.shapes import WRONG_SHAPE
from lxauth.text.times import moment_at

_LOCK_PATIENCE = 5.0
_NO_EXPIRY = "0001-01-01T00:00:00Z"
"""As Go writes a time that is not set."""


class Login:
    def __init__(self, remote: Remote, environ: Mapping[str, str]) -> None:
        self._remote = remote
        self._environ = environ
        self._host = httpx.URL(remote.address).host
        self._token_file = remote.folder / "oidctokens" / f"{remote.name}.json"
        self._jar = remote.folder / "jars" / remote.name
        self._cookie_key = f"{self._host};/;session"
        self._tokens = self._read_tokens()
        self._session = self._read_session()

    @property
    def headers(self) -> dict[str, str]:
        cookie = {"Cookie": f"session={self._session}"} if self._session else {}
        return {"Authorization": f"Bearer {self._tokens.get('access_token') or ''}".rstrip(), **cookie}

    def expired(self, cause: str = "") -> ServerError:
        name = self._remote.name
        if not self._tokens:
            return ServerError(f"nobody has logged in to remote `{name}`", f"log in by running `lxc info {name}:`")
        message = f"the OIDC login to remote `{name}` has expired{f' ({cause})' if cause else ''}"
        return ServerError(message, f"log in again by running `lxc info {name}:`")

    def keep_session(self, response: httpx.Response) -> None:
        """Without its cookie, every request would be a new login and leave a session on the server."""
        for cookie in response.cookies.jar:
            if cookie.name == "session" and cookie.value and cookie.value != self._session:
                self._session = cookie.value
                with suppress(OSError):  # It still serves for this run.
                    self._save_session(cookie)

    def refresh(self, challenge: httpx.Headers, timeout: float) -> None:
        """A provider may accept a refresh token only once. So one command spends it, if it can save the next."""
        issuer = challenge.get("X-LXD-OIDC-issuer")
        if self._takes_newer(self._read_tokens()):
            return
        if not issuer or not self._tokens.get("refresh_token"):
            raise self.expired()
        hint = "the login is as it was; run this where the file can be written"
        try:
            with locked(self._token_file, _LOCK_PATIENCE + 2 * timeout, writing=True) as file:
                if self._takes_newer(self._parsed_tokens()):
                    return
                require_room(file)
                self._tokens |= self._new_tokens(issuer, challenge.get("X-LXD-OIDC-clientid", ""), timeout)
                self._session = ""
                hint = f"you may have to log in again, by running `lxc info {self._remote.name}:`"
                rewrite(file, json.dumps(self._tokens))
        except OSError as error:
            hint = "the login is as it was; try again" if isinstance(error, TimeoutError) else hint
            raise FileError(f"cannot save a renewed login in `{self._token_file}`: {reason(error)}", hint) from error

    def _takes_newer(self, saved: dict[str, Any]) -> bool:
        """Takes what is saved now. True if another command has renewed the login, and its token is still good."""
        is_new = saved.get("access_token") not in (None, "", self._tokens.get("access_token"))
        self._tokens = saved
        if not is_new or _has_expired(saved):
            return False
        session = self._read_session()
        self._session = "" if session == self._session else session
        return True

    def _new_tokens(self, issuer: str, client_id: str, timeout: float) -> dict[str, str]:
        spent = self._tokens.get("refresh_token", "")
        form = {"grant_type": "refresh_token", "refresh_token": spent, "client_id": client_id}
        try:
            proxy, context = proxy_for(httpx.URL(issuer).host, self._environ), ssl.create_default_context()
            with httpx.Client(verify=context, proxy=proxy, trust_env=False, timeout=timeout) as http:
                discovery = http.get(f"{issuer.rstrip('/')}/.well-known/openid-configuration").raise_for_status()
                fresh = http.post(discovery.json()["token_endpoint"], data=form).raise_for_status().json()
            if not is_header_value(fresh["access_token"]):
                raise ValueError("access_token")
            lifetime = timedelta(seconds=int(fresh.get("expires_in") or 0))
            expiry = (datetime.now(timezone.utc) + lifetime).isoformat() if lifetime else _NO_EXPIRY
        except httpx.HTTPStatusError as error:
            raise self.expired(f"the identity provider answered {error.response.status_code}") from error
        except (httpx.HTTPError, httpx.InvalidURL, OverflowError, *WRONG_SHAPE) as error:
            raise self.expired("the identity provider gave no new token") from error
        refresh_token = fresh.get("refresh_token") or spent
        return {"access_token": fresh["access_token"], "refresh_token": refresh_token, "expiry": expiry}

    def _read_tokens(self) -> dict[str, Any]:
        with suppress(FileError):
            return self._parsed_tokens()
        with suppress(OSError), locked(self._token_file, _LOCK_PATIENCE):  # It may have been half written.
            pass
        return self._parsed_tokens()

    def _parsed_tokens(self) -> dict[str, Any]:
        if not os.path.exists(self._token_file):
            return {}
        with suppress(ValueError, RecursionError):
            tokens = json.loads(read_text(self._token_file, "the OIDC tokens", MIB))
            if isinstance(tokens, dict) and is_header_value(tokens.get("access_token") or ""):
                return tokens
        hint = f"delete it, and log in again by running `lxc info {self._remote.name}:`"
        raise FileError(f"`{self._token_file}` is damaged", hint)

    def _read_session(self) -> str:
        with suppress(OSError, RecursionError, *WRONG_SHAPE), locked(self._jar, _LOCK_PATIENCE) as file:
            for cookies in json.loads(contents(file)).values():
                entry = cookies.get(self._cookie_key)
                expiry = entry and parse_time(entry["Expires"])
                if expiry and expiry > datetime.now(timezone.utc) and is_header_value(entry["Value"]):
                    return str(entry["Value"])
        return ""

    def _save_session(self, cookie: Cookie) -> None:
        now = datetime.now(timezone.utc)
        expiry = moment_at(cookie.expires) if cookie.expires else now + timedelta(days=1)
        entry = {
            "Name": "session",
            "Value": cookie.value,
            "Domain": self._host,
            "Path": "/",
            **dict.fromkeys(("Secure", "HttpOnly", "Persistent", "HostOnly"), True),
            "Expires": expiry.isoformat(),
            "Creation": now.isoformat(),
            "LastAccess": now.isoformat(),
        }
        create_if_missing(self._jar)
        with locked(self._jar, _LOCK_PATIENCE, writing=True) as file:
            jar: dict[str, Any] = {}
            with suppress(TypeError, ValueError, RecursionError):
                jar = {site: dict(cookies) for site, cookies in dict(json.loads(contents(file))).items()}
            # Go files a cookie under the last two labels of a host name, or under the whole IP address.
            is_name = ":" not in self._host and not self._host.rpartition(".")[2].isdigit()
            site = ".".join(self._host.split(".")[-2:]) if is_name else self._host
            jar.setdefault(site, {})[self._cookie_key] = entry
            rewrite(file, json.dumps(jar))


def _has_expired(tokens: Mapping[str, Any]) -> bool:
    with suppress(*WRONG_SHAPE):
        expiry = parse_time(tokens["expiry"])
        return expiry is not None and expiry <= datetime.now(timezone.utc)
    return False


def is_header_value(value: object) -> bool:
    """A value that HTTP would refuse must not reach the library, whose error would quote it."""
    return isinstance(value, str) and value.isascii() and value.isprintable()
