"""Every request to OpenFGA, and the one place where the SDK's failures become lxauth's.

It uses the SDK's HTTP and login layers with plain JSON. The SDK's typed calls cost several times more, and take a
reply that is not OpenFGA's for a denial or an empty list.
"""

from __future__ import annotations

import json
import os
import re
import ssl
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, urlsplit

from lxauth.errors import FileError, StoreError
from lxauth.store.connection import Connection
from lxauth.text.files import reason
from lxauth.text.notes import Listener
from lxauth.text.proxies import proxy_for

NOT_OPENFGA = "check `--api-url`, and any proxy in between"
_TIMEOUT = 8.0
"""For a request with all its retries. A server with default limits gives up by itself after 3 to 6 seconds."""
_PAUSES = (0.05, 0.2, 0.5)
_PASSING = (429, 500, 502, 503, 504)
_TOKEN_SECONDS = 30  # The SDK would fetch a short-lived token anew for every request.


class Rejected(StoreError):
    """An answer with an error status. `code` is OpenFGA's, and empty if something else answered."""

    def __init__(self, status: int, code: str, message: str, hint: str) -> None:
        super().__init__(message, hint)
        self.status = status
        self.code = code


class Transport:
    def __init__(
        self, connection: Connection, timeout: float | None, log: Listener | None, count: Callable[[], None]
    ) -> None:
        self.connection = connection
        self.url = connection.api_url.rstrip("/")
        self._timeout = timeout or _TIMEOUT
        self._log = log
        self._count = count
        self._clients: dict[str, Any] = {}
        self._token = connection.api_token
        self._token_time = 0.0

    def close(self) -> None:
        while self._clients:
            self._clients.popitem()[1].close()

    def request(self, method: str, path: str, body: object = None, retry: bool = True) -> Any:
        headers = {"Accept": "application/json", **self.connection.headers, **self._authorization()}
        client, pauses = self._client(self.url), list(_PAUSES if retry else ())
        deadline = time.monotonic() + self._timeout
        while True:
            status, data = self._exchange(client, method, path, headers, body, deadline - time.monotonic())
            if status not in _PASSING or not pauses or deadline - time.monotonic() < self._timeout / 2:
                break
            time.sleep(pauses.pop(0))
        try:
            reply = json.loads(data or b"null")
        except (ValueError, RecursionError):
            reply = None
        if status >= 300:
            raise self._rejection(status, reply)
        return reply

    def _exchange(
        self, client: Any, method: str, path: str, headers: dict[str, str], body: object, seconds: float
    ) -> tuple[int, bytes]:
        from urllib3.exceptions import HTTPError

        self._count()
        start = time.monotonic()
        arguments = client.build_request(
            method, self.url + path, headers=headers, body=body, _request_timeout=_milliseconds(seconds)
        )
        try:
            response = client.pool_manager.request(**arguments)
        except (HTTPError, OSError, ValueError) as error:
            raise self._unreachable(error, f"OpenFGA at {self.url}", "--api-url") from None
        if self._log:
            spent = (time.monotonic() - start) * 1000
            self._log(f"OpenFGA {method} {path.partition('?')[0]} {response.status} {spent:.0f} ms")
        return response.status, response.data

    def _client(self, url: str) -> Any:
        if url not in self._clients:
            from openfga_sdk.configuration import Configuration
            from openfga_sdk.sync.rest import RESTClientObject
            from urllib3.exceptions import HTTPError

            authority = self.connection.ca_cert
            settings: Any = Configuration(api_url=url, ssl_ca_cert=authority or None)
            settings.timeout_millisec = min(_milliseconds(self._timeout), 600_000)
            settings.retries = False  # No redirect is followed either, so no key goes elsewhere.
            settings.proxy, settings.proxy_headers = _proxy(url)
            try:
                self._clients[url] = RESTClientObject(settings)
            except OSError as error:
                cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else reason(error)
                raise FileError(f"cannot read the CA file `{authority}`: {cause}", "check `--ca-cert`") from None
            except (HTTPError, ValueError):
                raise StoreError("the proxy variable does not name an http or https proxy", "see NO_PROXY") from None
        return self._clients[url]

    def _authorization(self) -> dict[str, str]:
        if self.connection.uses_issuer and (not self._token or time.monotonic() > self._token_time + _TOKEN_SECONDS):
            self._token, self._token_time = self._issued_token(), time.monotonic()
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    def _issued_token(self) -> str:
        from openfga_sdk.credentials import CredentialConfiguration, Credentials
        from openfga_sdk.exceptions import OpenApiException
        from openfga_sdk.sync.oauth2 import OAuth2Client
        from urllib3.exceptions import HTTPError

        given = self.connection
        settings = CredentialConfiguration(
            client_id=given.client_id,
            client_secret=given.client_secret,
            api_issuer=given.issuer_url,
            api_audience=given.api_audience or None,
            scopes=list(given.api_scopes) or None,
        )
        issuer = f"the token issuer at {given.issuer_url}"
        try:
            login: Any = OAuth2Client(Credentials("client_credentials", settings))
            header = login.get_authentication_header(self._client(given.issuer_url))["Authorization"]
        except (HTTPError, OSError) as error:
            raise self._unreachable(error, issuer, "--api-token-issuer") from None
        except (OpenApiException, AttributeError, OverflowError, TypeError, ValueError) as error:
            status = f" (HTTP {code})" if (code := getattr(error, "status", None)) else ""
            raise StoreError(f"{issuer} gave no token{status}", "check the client's ID, secret and audience") from None
        if not re.fullmatch(r"Bearer [!-~]+", header):
            raise StoreError(f"{issuer} gave a token that a header cannot carry", "check `--api-token-issuer`")
        return str(header).removeprefix("Bearer ")

    def _unreachable(self, error: Exception, what: str, option: str) -> StoreError:
        from urllib3 import exceptions

        hint = f"check that it runs, and `{option}`"
        if isinstance(error, exceptions.ProxyError):
            return StoreError(f"cannot reach {what} through the proxy", "check HTTPS_PROXY, HTTP_PROXY and NO_PROXY")
        if isinstance(error, exceptions.NewConnectionError):
            cause = reason(error.__cause__) if isinstance(error.__cause__, OSError) else "no connection"
            return StoreError(f"cannot reach {what}: {cause}", hint)
        if isinstance(error, exceptions.TimeoutError | TimeoutError):
            return StoreError(f"{what} did not answer within {self._timeout:g} s", "`--timeout` sets the wait")
        if isinstance(error, exceptions.SSLError | ssl.SSLError):
            if problem := getattr(next(iter(error.args), None), "verify_message", ""):
                return StoreError(f"cannot trust {what}: {problem.rstrip('.')}", "name its CA with `--ca-cert`")
            return StoreError(f"cannot speak TLS with {what}", f"check the scheme and port of `{option}`")
        return StoreError(f"the connection to {what} broke", "try again")

    def _rejection(self, status: int, reply: Any) -> Rejected:
        code, message = (reply.get("code"), reply.get("message")) if isinstance(reply, dict) else (None, None)
        is_openfga = isinstance(code, str) and isinstance(message, str)
        code, server = str(code) if is_openfga else "", f"OpenFGA at {self.url}"
        if status in (401, 403):
            text = f"{server} refused the credentials" if self._token else f"{server} wants credentials"
            return Rejected(status, code, text, "check FGA_API_TOKEN, or the client credentials")
        if code == "deadline_exceeded":
            return Rejected(status, code, f"{server} ran out of time", "try again, or raise its `--request-timeout`")
        if not is_openfga:
            return Rejected(status, code, f"{self.url} answered HTTP {status}, and not as OpenFGA does", NOT_OPENFGA)
        detail = " ".join(self._scrubbed(f"{code}: {message}").split())[:300]
        return Rejected(status, code, f"{server} answered {detail}", "see its log" if status >= 500 else "")

    def _scrubbed(self, text: str) -> str:
        """A gateway may quote the request that it refuses."""
        for secret in filter(None, (self._token, self.connection.client_secret, *self.connection.headers.values())):
            text = text.replace(secret, "***")
        return text


def _milliseconds(seconds: float) -> int:
    """The SDK takes 100 or less for seconds."""
    return max(101, round(seconds * 1000))


def _proxy(url: str) -> tuple[str | None, dict[str, str] | None]:
    """The proxy for a URL, and the headers that log in to it."""
    from urllib3.util import make_headers

    parts = urlsplit(url)
    port = parts.port or (443 if parts.scheme == "https" else 80)
    proxy = proxy_for(parts.hostname or "", os.environ, parts.scheme, port)
    login = proxy and proxy.partition("://")[2].rpartition("@")[0]
    return proxy, make_headers(proxy_basic_auth=unquote(login)) if login else None
