"""Sends every request to OpenFGA, and turns the SDK's failures into lxauth's errors.

It uses the SDK's HTTP and login layers with plain JSON. The SDK's typed calls cost several times more, and take a
reply that is not OpenFGA's for a denial or an empty list.
"""

from __future__ import annotations

import os
import re
import ssl
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

import msgspec

from lxauth.errors import FileError, StoreError
from lxauth.store.connection import Connection
from lxauth.store.replies import Failure
from lxauth.text.files import os_error_reason
from lxauth.text.notes import Listener
from lxauth.text.proxies import proxy_for

T = TypeVar("T")
NOT_OPENFGA = "check `--api-url`, and any proxy in between"
_TIMEOUT = 8.0
"""Seconds for a request with all its retries. A server with default limits gives up by itself after 3 to 6."""
_PAUSES = (0.05, 0.2, 0.5)
"""Seconds to wait before each retry."""
_TRANSIENT_STATUSES = (429, 500, 502, 503, 504)
_TOKEN_SECONDS = 30  # The SDK would fetch a short-lived token anew for every request.


class Rejected(StoreError):
    """An answer with an error status. `code` is OpenFGA's, and empty if something else answered."""

    def __init__(self, status: int, code: str, message: str, hint: str) -> None:
        super().__init__(message, hint)
        self.status = status
        self.code = code


def decode_reply(data: bytes, shape: type[T]) -> T | None:
    """Decode a reply's body as JSON of the given shape, or return None if it is anything else."""
    try:
        return msgspec.json.decode(data, type=shape)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):  # msgspec raises all three for bad data.
        return None


class Transport:
    """The HTTP connection to one OpenFGA server, with its login, its timeout and its retries."""

    def __init__(
        self, connection: Connection, timeout: float | None, log: Listener | None, count_request: Callable[[], None]
    ) -> None:
        self.connection = connection
        self.url = connection.api_url.rstrip("/")
        self._timeout = timeout or _TIMEOUT
        self._log = log
        self._count_request = count_request
        self._clients: dict[str, Any] = {}
        self._token = connection.api_token
        self._token_time = 0.0

    def close(self) -> None:
        """Close every open connection. A later request opens a new one."""
        while self._clients:
            _, client = self._clients.popitem()
            client.close()

    def request(self, method: str, path: str, body: object = None, retry: bool = True) -> bytes:
        """Send a request and return the reply's body, or raise `Rejected` for an error status.

        With `retry`, a transient failure is tried again while at least half of the timeout is left.
        """
        headers = {"Accept": "application/json", **self.connection.headers, **self._authorization_header()}
        client = self._client_for(self.url)
        deadline = time.monotonic() + self._timeout
        status, data = self._send_once(client, method, path, headers, body, deadline)
        pauses = _PAUSES if retry else ()
        for pause in pauses:
            if status not in _TRANSIENT_STATUSES or deadline - time.monotonic() < self._timeout / 2:
                break
            time.sleep(pause)
            status, data = self._send_once(client, method, path, headers, body, deadline)
        if status >= 300:
            raise self._rejection(status, decode_reply(data, Failure))
        return data

    def _send_once(
        self, client: Any, method: str, path: str, headers: dict[str, str], body: object, deadline: float
    ) -> tuple[int, bytes]:
        """Send one HTTP request, count and log it, and return the reply's status and body."""
        from urllib3.exceptions import HTTPError

        self._count_request()
        start = time.monotonic()
        arguments = client.build_request(
            method, self.url + path, headers=headers, body=body, _request_timeout=_sdk_timeout(deadline - start)
        )
        try:
            response = client.pool_manager.request(**arguments)
        except (HTTPError, OSError, ValueError) as error:
            raise self._connection_error(error, f"OpenFGA at {self.url}", "--api-url") from None
        if self._log:
            milliseconds = (time.monotonic() - start) * 1000
            self._log(f"OpenFGA {method} {path.partition('?')[0]} {response.status} {milliseconds:.0f} ms")
        return response.status, response.data

    def _client_for(self, url: str) -> Any:
        """Return the SDK's HTTP client for a URL, which is set up with the CA file and the proxy on first use."""
        if url in self._clients:
            return self._clients[url]
        from openfga_sdk.configuration import Configuration
        from openfga_sdk.sync.rest import RESTClientObject
        from urllib3.exceptions import HTTPError

        ca_file = self.connection.ca_cert
        settings: Any = Configuration(api_url=url, ssl_ca_cert=ca_file or None)
        settings.timeout_millisec = min(_sdk_timeout(self._timeout), 600_000)
        settings.retries = False  # No redirect is followed either, so no key goes elsewhere.
        settings.proxy, settings.proxy_headers = _proxy_settings(url)
        try:
            self._clients[url] = RESTClientObject(settings)
        except OSError as error:
            cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else os_error_reason(error)
            raise FileError(f"cannot read the CA file `{ca_file}`: {cause}", "check `--ca-cert`") from None
        except (HTTPError, ValueError):
            raise StoreError("the proxy variable does not name an http or https proxy", "see NO_PROXY") from None
        return self._clients[url]

    def _authorization_header(self) -> dict[str, str]:
        """Return the `Authorization` header, if there is a token. One from an issuer is fetched or renewed first."""
        is_token_due = not self._token or time.monotonic() > self._token_time + _TOKEN_SECONDS
        if self.connection.uses_issuer and is_token_due:
            self._token = self._fetch_token()
            self._token_time = time.monotonic()
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    def _fetch_token(self) -> str:
        """Log in to the token issuer with the client credentials, and return the access token that it gives."""
        from openfga_sdk.credentials import CredentialConfiguration, Credentials
        from openfga_sdk.exceptions import OpenApiException
        from openfga_sdk.sync.oauth2 import OAuth2Client
        from urllib3.exceptions import HTTPError

        connection = self.connection
        settings = CredentialConfiguration(
            client_id=connection.client_id,
            client_secret=connection.client_secret,
            api_issuer=connection.issuer_url,
            api_audience=connection.api_audience or None,
            scopes=list(connection.api_scopes) or None,
        )
        issuer = f"the token issuer at {connection.issuer_url}"
        try:
            login: Any = OAuth2Client(Credentials("client_credentials", settings))
            header = login.get_authentication_header(self._client_for(connection.issuer_url))["Authorization"]
        except (HTTPError, OSError) as error:
            raise self._connection_error(error, issuer, "--api-token-issuer") from None
        except (OpenApiException, AttributeError, OverflowError, TypeError, ValueError) as error:
            # The SDK reads the issuer's reply without checking it, so a bad one raises any of these.
            message = f"{issuer} gave no token"
            if status := getattr(error, "status", None):
                message += f" (HTTP {status})"
            raise StoreError(message, "check the client's ID, secret and audience") from None
        if not re.fullmatch(r"Bearer [!-~]+", header):
            raise StoreError(f"{issuer} gave a token that a header cannot carry", "check `--api-token-issuer`")
        return str(header).removeprefix("Bearer ")

    def _connection_error(self, error: Exception, what: str, option: str) -> StoreError:
        """Return the `StoreError` for a network failure on the way to `what`, whose address is set by `option`."""
        from urllib3 import exceptions

        if isinstance(error, exceptions.ProxyError):
            return StoreError(f"cannot reach {what} through the proxy", "check HTTPS_PROXY, HTTP_PROXY and NO_PROXY")
        if isinstance(error, exceptions.NewConnectionError):
            cause = os_error_reason(error.__cause__) if isinstance(error.__cause__, OSError) else "no connection"
            return StoreError(f"cannot reach {what}: {cause}", f"check that it runs, and `{option}`")
        if isinstance(error, exceptions.TimeoutError | TimeoutError):
            return StoreError(f"{what} did not answer within {self._timeout:g} s", "`--timeout` sets the wait")
        if isinstance(error, exceptions.SSLError | ssl.SSLError):
            wrapped = error.args[0] if error.args else None
            if problem := getattr(wrapped, "verify_message", ""):
                return StoreError(f"cannot trust {what}: {problem.rstrip('.')}", "name its CA with `--ca-cert`")
            return StoreError(f"cannot speak TLS with {what}", f"check the scheme and port of `{option}`")
        return StoreError(f"the connection to {what} broke", "try again")

    def _rejection(self, status: int, failure: Failure | None) -> Rejected:
        """Return the error for an answer with an error status. `failure` is None if its body is not OpenFGA's."""
        server = f"OpenFGA at {self.url}"
        code = "" if failure is None else failure.code
        if status in (401, 403):
            message = f"{server} refused the credentials" if self._token else f"{server} wants credentials"
            return Rejected(status, code, message, "check FGA_API_TOKEN, or the client credentials")
        if failure is None:
            return Rejected(status, code, f"{self.url} answered HTTP {status}, and not as OpenFGA does", NOT_OPENFGA)
        if code == "deadline_exceeded":
            return Rejected(status, code, f"{server} ran out of time", "try again, or raise its `--request-timeout`")
        detail = " ".join(self._without_secrets(f"{code}: {failure.message}").split())[:300]
        return Rejected(status, code, f"{server} answered {detail}", "see its log" if status >= 500 else "")

    def _without_secrets(self, text: str) -> str:
        """Mask the token, the client secret and custom headers in a text: a gateway may quote what it refuses."""
        for secret in (self._token, self.connection.client_secret, *self.connection.headers.values()):
            if secret:
                text = text.replace(secret, "***")
        return text


def _sdk_timeout(seconds: float) -> int:
    """Convert a timeout to milliseconds, and to at least 101, since the SDK takes 100 or less for seconds."""
    return max(101, round(seconds * 1000))


def _proxy_settings(url: str) -> tuple[str | None, dict[str, str] | None]:
    """Return the proxy that the environment sets for a URL, and the headers that log in to it. Either may be None."""
    from urllib3.util import make_headers

    parts = urlsplit(url)
    default_port = 443 if parts.scheme == "https" else 80
    proxy = proxy_for(parts.hostname or "", os.environ, parts.scheme, parts.port or default_port)
    if not proxy:
        return proxy, None
    login = proxy.partition("://")[2].rpartition("@")[0]
    if not login:
        return proxy, None
    return proxy, make_headers(proxy_basic_auth=unquote(login))
