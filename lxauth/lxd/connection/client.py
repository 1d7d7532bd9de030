"""The one place from which requests go to LXD."""

from __future__ import annotations

import json
import os
import re
import ssl
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import httpx

from lxauth.errors import Refused, ServerError, UsageError
from lxauth.lxd.connection.failures import NoReply, connection_failure, is_untrusted_server, place
from lxauth.lxd.connection.remotes import Remote
from lxauth.lxd.shapes import NOT_LXD, items, understanding
from lxauth.text.proxies import proxy_for
from lxauth.text.shapes import WRONG_SHAPE
from lxauth.version import __version__

if TYPE_CHECKING:
    from lxauth.lxd.connection.oidc import Login

_TIMEOUT = 60.0
_FIRST_TIMEOUT = 15.0
"""A server that cannot even say who it is should not keep anyone waiting."""
_IS_HOST = re.compile(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?|.*:.*").fullmatch
_HINTS = {
    403: "this credential lacks the right; `lxauth tree me` shows what it holds",
    503: "LXD is starting or stopping, or cannot reach enough of its cluster; try again",
}
_MEMBER_HINT = "the cluster member that it is for may be down; see `lxc cluster list`"


class Reply(NamedTuple):
    metadata: Any
    etag: str = ""
    location: str = ""
    seconds: float = 0.0
    """How long the server took to begin it."""
    date: str = ""
    """The time on the server's clock, as HTTP spells it."""


def refused(status: int, request: str, cause: str) -> Refused:
    hint = _HINTS.get(status, "see LXD's log" if status >= 500 else "")
    if status == 503 and re.search("[?&]target=", request):
        hint = _MEMBER_HINT
    refusal = Refused(status, f"LXD refused `{request}`: {cause} ({status})", hint)
    refusal.request, refusal.cause = request, cause
    return refusal


@contextmanager
def tolerating(*statuses: int) -> Iterator[None]:
    """Leaves the block quietly if LXD refuses a request with one of these."""
    try:
        yield
    except Refused as refusal:
        if refusal.status not in statuses:
            raise


class Client:
    _cluster_fingerprint = ""
    """Of the one certificate to trust, in a client that goes to another member."""

    def __init__(
        self,
        remote: Remote,
        environ: Mapping[str, str] = os.environ,
        timeout: float | None = None,
        transport: httpx.BaseTransport | None = None,
        log: Callable[[str], None] | None = None,
        count: Callable[[], None] = lambda: None,
    ) -> None:
        self.remote = remote
        self.renews_login = True
        """Off for a caller that may be cut short, which could lose a refresh token that works only once."""
        self._count = count
        self._has_answered = False
        self._waited = 0.0
        self._environ = environ
        self._timeout = timeout
        self._log = log
        self._login: Login | None = None
        self._bearer_token = ""
        try:
            self._base = httpx.URL("http://unix.socket" if remote.is_socket else remote.address)
            if not _IS_HOST(self._base.raw_host.decode()) or (self._base.port or 0) > 65535:
                raise ValueError(remote.address)
        except (httpx.InvalidURL, ValueError) as error:
            hint = "mend it with `lxc remote set-url`"
            raise UsageError(f"remote `{remote.name}` has no valid address", hint) from error
        if not remote.is_socket:
            self._find_token()
        self._transports = iter([transport]) if transport else self._each_transport()
        self._transport = next(self._transports)

    @property
    def environ(self) -> Mapping[str, str]:
        return self._environ

    def close(self) -> None:
        self._transport.close()

    def get(self, path: str) -> Any:
        return self.request("GET", path).metadata

    def get_list(self, path: str) -> list[Any]:
        with understanding(f"`{path}`"):
            return items(self.get(path))

    def request(self, method: str, path: str, body: object = None, etag: str = "") -> Reply:
        response = self._send(method, path, body, etag)
        if response.status_code == 401 and self._login and self.renews_login:
            self._login.refresh(response.headers, self._timeout or _FIRST_TIMEOUT)
            response = self._send(method, path, body, etag)
            if response.status_code == 401:
                raise self._login.expired("LXD refused the new token")
        metadata = self._metadata(response, f"{method} {path}")
        etag, location, date = (response.headers.get(name, "") for name in ("ETag", "Location", "Date"))
        return Reply(metadata, etag, location, self._waited, date)

    def not_trusted(self) -> ServerError:
        if self._login:
            return self._login.expired()
        where = place(self.remote)
        if self._bearer_token:
            hint = "it is expired or revoked; get a new one"
            return ServerError(f"{where} does not accept LXD_AUTH_BEARER_TOKEN", hint)
        hint = "it is unknown there or expired; get a join token from an administrator, and `lxc remote add` it"
        return ServerError(f"{where} does not trust this client's certificate", hint)

    def _find_token(self) -> None:
        from lxauth.lxd.connection.oidc import Login, is_header_value

        remote = self.remote
        if remote.auth_type == "oidc":
            self._login = Login(remote, self._environ)
        elif remote.auth_type not in ("tls", "bearer"):
            raise UsageError(f"remote `{remote.name}` logs in by `{remote.auth_type}`", "use a TLS or OIDC remote")
        else:
            self._bearer_token = self._environ.get("LXD_AUTH_BEARER_TOKEN", "").strip()
            if not is_header_value(self._bearer_token):
                raise UsageError("LXD_AUTH_BEARER_TOKEN is not a token", "set it to the token alone")

    def _each_transport(self) -> Iterator[httpx.BaseTransport]:
        if self.remote.is_socket:
            # An empty context saves loading the CA bundle, which a socket never uses.
            unused = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            yield httpx.HTTPTransport(uds=self.remote.address.removeprefix("unix:"), verify=unused, trust_env=False)
            return
        from lxauth.lxd.connection.tls import contexts

        proxy = proxy_for(self._base.host, self._environ)
        for context in contexts(self.remote, self._bearer_token, self._environ, self._cluster_fingerprint):
            try:
                transport = httpx.HTTPTransport(verify=context, proxy=proxy, trust_env=False)
            except (httpx.InvalidURL, ValueError) as error:
                raise UsageError("HTTPS_PROXY is not an http, https or socks5 URL") from error
            yield transport

    def _send(self, method: str, path: str, body: object, etag: str) -> httpx.Response:
        timeout = self._timeout or (_TIMEOUT if self._has_answered else _FIRST_TIMEOUT)
        # From 6.6, an OIDC login needs a user agent of exactly this form.
        headers = {"User-Agent": f"LXD lxauth/{__version__} ({os.uname().sysname}; {os.uname().machine}) (cookiejar)"}
        headers |= {"If-Match": etag} if etag else {}
        headers |= {"Authorization": f"Bearer {self._bearer_token}"} if self._bearer_token else {}
        headers |= self._login.headers if self._login else {}
        url, timeouts = str(self._base).rstrip("/") + path, httpx.Timeout(timeout).as_dict()
        request = httpx.Request(method, url, json=body, headers=headers, extensions={"timeout": timeouts})
        started = time.perf_counter()
        try:
            response = self._transport.handle_request(request)
            self._waited = time.perf_counter() - started
            response.request = request
            try:
                response.read()
            finally:
                response.close()
        except (httpx.HTTPError, OSError) as error:
            if is_untrusted_server(error) and (fallback := next(self._transports, None)):
                self._transport.close()
                self._transport = fallback
                return self._send(method, path, body, etag)
            raise connection_failure(error, self.remote, f"{method} {path}", timeout) from error
        self._has_answered = True
        self._count()
        if self._log:
            self._log(f"{method} {path} {response.status_code} {(time.perf_counter() - started) * 1000:.0f} ms")
        if self._login:
            self._login.keep_session(response)
        return response

    def _metadata(self, response: httpx.Response, request: str) -> Any:
        try:
            envelope = json.loads(response.content)
            if envelope["type"] in ("sync", "async") and response.is_success:
                return envelope["metadata"]
            status, cause = int(envelope["error_code"]), str(envelope["error"])[:500]
            if envelope["type"] != "error":
                raise ValueError(envelope["type"])
        except (*WRONG_SHAPE, OverflowError, RecursionError) as error:
            message = f"the reply of {place(self.remote)} to `{request}` is not LXD's (HTTP {response.status_code})"
            raise NoReply(message, NOT_LXD) from error
        raise refused(status, request, cause)
