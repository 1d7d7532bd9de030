"""The one place from which requests go to LXD."""

from __future__ import annotations

import os
import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import httpx
import msgspec
from msgspec import Struct

from lxauth.errors import Refused, ServerError, UsageError
from lxauth.lxd.connection.activation import is_stopped, stopped_error
from lxauth.lxd.connection.failures import NoReply, connection_failure, is_untrusted_server, server_label
from lxauth.lxd.connection.remotes import Remote
from lxauth.lxd.shapes import DECODE_ERRORS, NOT_LXD, unexpected_reply
from lxauth.state.needs import TooCostly
from lxauth.text.proxies import proxy_for
from lxauth.version import __version__

if TYPE_CHECKING:
    from lxauth.lxd.connection.oidc import Login

_TIMEOUT = 60.0
_REQUEST_SENT = "http11.send_request_body.complete"
"""The event of httpx's `trace` extension after which the reply is awaited."""
_FIRST_TIMEOUT = 15.0
"""A server that cannot even say who it is should not keep anyone waiting."""
_HOST_NAME_OR_IP = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|.*:.*")
_LONGEST_CAUSE = 500


class _Envelope(msgspec.Struct):
    """What LXD wraps around every reply. A success has `metadata`, and an error has the other two."""

    type: str
    metadata: Any = msgspec.UNSET
    error_code: int | None = None
    error: str | None = None


class Reply(Struct, frozen=True):
    """LXD's answer to a request that succeeded."""

    metadata: Any
    """The decoded JSON inside the envelope. Its shape is not checked yet."""
    etag: str = ""
    location: str = ""
    """The URL of what the request created."""
    seconds: float = 0.0
    """How long the server took to begin its answer."""
    date: str = ""
    """The time on the server's clock, as HTTP spells it."""

    def as_list(self, path: str) -> list[Any]:
        """Return the metadata as a list, or raise the `ServerError` that names `path`. Null is an empty list."""
        if self.metadata is None:
            return []
        if not isinstance(self.metadata, list):
            raise unexpected_reply(f"`{path}`")
        return self.metadata


def refusal_error(status: int, request: str, cause: str) -> Refused:
    """Return the error for a request that LXD refused, with a hint that fits the status."""
    refusal = Refused(status, f"LXD refused `{request}`: {cause} ({status})", _refusal_hint(status, request))
    refusal.request, refusal.cause = request, cause
    return refusal


def _refusal_hint(status: int, request: str) -> str:
    """Return what the user can do about a refusal with this status, or "" if nothing is known."""
    if status == 403:
        return "this credential lacks the right; `lxauth tree me` shows what it holds"
    if status == 503 and re.search("[?&]target=", request):
        return "the cluster member that it is for may be down; see `lxc cluster list`"
    if status == 503:
        return "LXD is starting or stopping, or cannot reach enough of its cluster; try again"
    if status >= 500:
        return "see LXD's log"
    return ""


@contextmanager
def tolerating(*statuses: int) -> Iterator[None]:
    """Leave the `with` block quietly if LXD refuses a request in it with one of these statuses."""
    try:
        yield
    except Refused as refusal:
        if refusal.status not in statuses:
            raise


class Client:
    """A connection to one remote, with the credentials that `lxc` would use."""

    _cluster_fingerprint = ""
    """The fingerprint of the only certificate to trust, in a client that goes to another cluster member."""

    def __init__(
        self,
        remote: Remote,
        environ: Mapping[str, str] = os.environ,
        timeout: float | None = None,
        transport: httpx.BaseTransport | None = None,
        log: Callable[[str], None] | None = None,
        count: Callable[[], None] = lambda: None,
    ) -> None:
        """Load the credentials, and send nothing yet. `log` and `count` are called for each request answered."""
        self.remote = remote
        self.renews_login = True
        """Whether to renew an expired OIDC login. A caller that may be cut short could lose the new refresh token."""
        self.may_start_server = True
        """Whether to send a request to a stopped LXD, which systemd then starts."""
        self.requests_sent = 0
        self.last_request: int | None = None
        """While facts are read sparingly, the most that `requests_sent` may become. Otherwise None."""
        self._environ = environ
        self._timeout = timeout
        self._log = log
        self._count = count
        self._has_answered = False
        self._seconds_waited = 0.0
        """How long the server took to begin its last answer."""
        self._login: Login | None = None
        self._bearer_token = ""
        self._base_url = _base_url(remote)
        if not remote.is_socket:
            self._load_token()
        self._transports = iter([transport]) if transport else self._candidate_transports()
        self._transport = next(self._transports)

    @property
    def environ(self) -> Mapping[str, str]:
        return self._environ

    def close(self) -> None:
        self._transport.close()

    def get(self, path: str) -> Any:
        """Send a GET, and return the reply's metadata as decoded JSON."""
        return self.request("GET", path).metadata

    def get_list(self, path: str) -> list[Any]:
        """Send a GET whose metadata must be a list, and return that list."""
        return self.request("GET", path).as_list(path)

    def request(
        self, method: str, path: str, body: object = None, etag: str = "", meanwhile: Callable[[], None] | None = None
    ) -> Reply:
        """Send a request and return the reply. Raises `Refused` for LXD's own errors, and `ServerError` for others.

        If an OIDC login has expired, it is renewed and the request is sent once more. `meanwhile` is called when the
        request has gone out, to make use of the wait for its reply.
        """
        if self.last_request is not None and self.requests_sent >= self.last_request:
            raise TooCostly
        if not self.may_start_server and is_stopped(self.remote):
            raise stopped_error(self.remote)
        self.requests_sent += 1
        response = self._send(method, path, body, etag, meanwhile)
        if response.status_code == 401 and self._login and self.renews_login:
            self._login.refresh(response.headers, self._timeout or _FIRST_TIMEOUT)
            response = self._send(method, path, body, etag)
            if response.status_code == 401:
                raise self._login.expired_error("LXD refused the new token")
        return Reply(
            self._unwrap(response, f"{method} {path}"),
            etag=response.headers.get("ETag", ""),
            location=response.headers.get("Location", ""),
            seconds=self._seconds_waited,
            date=response.headers.get("Date", ""),
        )

    def not_trusted(self) -> ServerError:
        """Return the error for a server that does not accept this client's login, token or certificate."""
        if self._login:
            return self._login.expired_error()
        server = server_label(self.remote)
        if self._bearer_token:
            hint = "it is expired or revoked; get a new one"
            return ServerError(f"{server} does not accept LXD_AUTH_BEARER_TOKEN", hint)
        hint = "it is unknown there or expired; get a join token from an administrator, and `lxc remote add` it"
        return ServerError(f"{server} does not trust this client's certificate", hint)

    def _load_token(self) -> None:
        """Load the saved login of an OIDC remote, or else any bearer token in the environment."""
        from lxauth.lxd.connection.oidc import Login, is_header_value

        remote = self.remote
        if remote.auth_type == "oidc":
            self._login = Login(remote, self._environ)
            return
        if remote.auth_type not in ("tls", "bearer"):
            raise UsageError(f"remote `{remote.name}` logs in by `{remote.auth_type}`", "use a TLS or OIDC remote")
        self._bearer_token = self._environ.get("LXD_AUTH_BEARER_TOKEN", "").strip()
        if not is_header_value(self._bearer_token):
            raise UsageError("LXD_AUTH_BEARER_TOKEN is not a token", "set it to the token alone")

    def _candidate_transports(self) -> Iterator[httpx.BaseTransport]:
        """Yield a transport for each way of trusting the server, in the order in which to try them."""
        if self.remote.is_socket:
            # An empty context saves loading the CA bundle, which a socket never uses.
            unused = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            yield httpx.HTTPTransport(uds=self.remote.address.removeprefix("unix:"), verify=unused, trust_env=False)
            return
        from lxauth.lxd.connection.tls import tls_contexts

        proxy = proxy_for(self._base_url.host, self._environ)
        for context in tls_contexts(self.remote, self._bearer_token, self._environ, self._cluster_fingerprint):
            try:
                transport = httpx.HTTPTransport(verify=context, proxy=proxy, trust_env=False)
            except (httpx.InvalidURL, ValueError) as error:
                raise UsageError("HTTPS_PROXY is not an http, https or socks5 URL") from error
            yield transport

    def _headers(self, etag: str) -> dict[str, str]:
        """Return a request's headers: the user agent, any `If-Match`, and the credentials."""
        # From 6.6, an OIDC login needs a user agent of exactly this form.
        headers = {"User-Agent": f"LXD lxauth/{__version__} ({os.uname().sysname}; {os.uname().machine}) (cookiejar)"}
        if etag:
            headers["If-Match"] = etag
        if self._bearer_token:
            headers["Authorization"] = f"Bearer {self._bearer_token}"
        if self._login:
            headers |= self._login.headers
        return headers

    def _send(
        self, method: str, path: str, body: object, etag: str, meanwhile: Callable[[], None] | None = None
    ) -> httpx.Response:
        """Send an HTTP request and read the whole response, whatever its status.

        If the server's certificate is not trusted, the next transport is tried.
        """
        default_timeout = _TIMEOUT if self._has_answered else _FIRST_TIMEOUT
        timeout = self._timeout or default_timeout
        url = str(self._base_url).rstrip("/") + path
        extensions: dict[str, object] = {"timeout": httpx.Timeout(timeout).as_dict()}
        if meanwhile:
            extensions["trace"] = lambda event, _: meanwhile() if event == _REQUEST_SENT else None
        request = httpx.Request(method, url, json=body, headers=self._headers(etag), extensions=extensions)
        started = time.perf_counter()
        try:
            response = self._transport.handle_request(request)
            self._seconds_waited = time.perf_counter() - started
            response.request = request
            try:
                response.read()
            finally:
                response.close()
        except (httpx.HTTPError, OSError) as error:
            fallback = next(self._transports, None) if is_untrusted_server(error) else None
            if fallback is None:
                raise connection_failure(error, self.remote, f"{method} {path}", timeout) from error
            self._transport.close()
            self._transport = fallback
            return self._send(method, path, body, etag)
        self._has_answered = True
        self._count()
        if self._log:
            self._log(f"{method} {path} {response.status_code} {(time.perf_counter() - started) * 1000:.0f} ms")
        if self._login:
            self._login.keep_session(response)
        return response

    def _unwrap(self, response: httpx.Response, request: str) -> Any:
        """Return the metadata in LXD's envelope. Raises `Refused` for an error, and `NoReply` if it is not LXD's."""
        try:
            envelope = msgspec.json.decode(response.content, type=_Envelope)
        except DECODE_ERRORS as error:
            raise self._foreign_reply_error(response, request) from error
        if envelope.type in ("sync", "async") and response.is_success and envelope.metadata is not msgspec.UNSET:
            return envelope.metadata
        if envelope.type == "error" and envelope.error_code is not None and envelope.error is not None:
            raise refusal_error(envelope.error_code, request, envelope.error[:_LONGEST_CAUSE])
        raise self._foreign_reply_error(response, request)

    def _foreign_reply_error(self, response: httpx.Response, request: str) -> NoReply:
        """Return the error for a response that did not come from LXD, such as a proxy's page."""
        message = f"the reply of {server_label(self.remote)} to `{request}` is not LXD's (HTTP {response.status_code})"
        return NoReply(message, NOT_LXD)


def _base_url(remote: Remote) -> httpx.URL:
    """Return the URL to which each request's path is added. Raises `UsageError` for an address that is not valid."""
    try:
        url = httpx.URL("http://unix.socket" if remote.is_socket else remote.address)
        if not _HOST_NAME_OR_IP.fullmatch(url.raw_host.decode()) or (url.port or 0) > 65535:
            raise ValueError(remote.address)
    except (httpx.InvalidURL, ValueError) as error:
        raise UsageError(
            f"remote `{remote.name}` has no valid address", "correct it with `lxc remote set-url`"
        ) from error
    return url
