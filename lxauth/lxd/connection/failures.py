"""Translates the HTTP library's errors into one line with the cause and what to do."""

from __future__ import annotations

import errno
import os
import ssl
from collections.abc import Iterator

import httpx

from lxauth.errors import ServerError
from lxauth.lxd.connection.remotes import Remote
from lxauth.text.files import os_error_reason

_OTHER_SERVER_HINT = "or name a remote with `--remote`, or try `--demo`"


class NoReply(ServerError):
    """The request was sent, and LXD's answer did not come. LXD may have acted on it, or may yet."""


def server_label(remote: Remote) -> str:
    """Return how a message names the server, without any password in its address."""
    if remote.is_socket:
        return f"LXD at {remote.address.removeprefix('unix:')}"
    host = remote.address.removeprefix("https://").rpartition("@")[2]
    return f"remote `{remote.name}` (https://{host})"


def is_untrusted_server(error: BaseException) -> bool:
    """Return whether the error comes from a server's certificate that failed verification."""
    return any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _error_chain(error))


def connection_failure(error: Exception, remote: Remote, request: str, timeout: float) -> ServerError:
    """Return lxauth's error for a request that got no response: a `NoReply` if it may have reached LXD."""
    server = server_label(remote)
    os_error = next((cause for cause in _error_chain(error) if isinstance(cause, OSError)), None)
    if isinstance(error, httpx.TimeoutException):
        message = f"{server} timed out: no answer to `{request}` within {timeout:g} s"
        hint = "check that it is running, or allow longer with `--timeout`"
        if isinstance(error, httpx.ConnectTimeout | httpx.PoolTimeout):
            return ServerError(message, hint)
        return NoReply(message, hint)
    if isinstance(os_error, ssl.SSLCertVerificationError):
        return _certificate_failure(os_error, remote)
    if isinstance(os_error, ssl.SSLError) and isinstance(error, httpx.ConnectError):
        cause = (os_error.reason or "handshake failed").lower().replace("_", " ")
        return ServerError(f"no TLS connection to {server}: {cause}", "check that this is LXD's HTTPS address")
    if isinstance(error, httpx.ProxyError):
        return ServerError(f"the proxy did not connect to {server}: {error}", "check HTTPS_PROXY and NO_PROXY")
    if isinstance(error, httpx.ConnectError):
        return _connect_failure(os_error, remote)
    return NoReply(f"the connection to {server} broke during `{request}`", "check the server's log and try again")


def _connect_failure(os_error: OSError | None, remote: Remote) -> ServerError:
    """Return the error for a socket or an address to which no connection could be opened."""
    cause = os_error_reason(os_error) if os_error else "connection failed"
    message = f"cannot connect to {server_label(remote)}: {cause}"
    if not remote.is_socket:
        return ServerError(message, "check that LXD is running, and the address, HTTPS_PROXY and NO_PROXY")
    code = os_error.errno if os_error else None
    path = remote.address.removeprefix("unix:")
    if code == errno.ENOENT:
        return ServerError(f"there is no LXD socket at {path}", f"start LXD or set LXD_DIR, {_OTHER_SERVER_HINT}")
    if code in (errno.EACCES, errno.EPERM):
        hint = f"join the `lxd` group or use sudo, {_OTHER_SERVER_HINT}"
        return ServerError(f"permission denied on the LXD socket {path}", hint)
    return ServerError(message, "check that LXD is running")


def _certificate_failure(error: ssl.SSLCertVerificationError, remote: Remote) -> ServerError:
    """Return the error for a server whose certificate is not the saved one, or is not trusted."""
    server = server_label(remote)
    if os.path.exists(remote.server_certificate):
        message = f"the certificate of {server} has changed or expired: it fails against {remote.server_certificate}"
        return ServerError(message, "nothing was sent; if you expect that, remove the remote and `lxc remote add` it")
    cause = getattr(error, "verify_message", "") or error.args[-1]
    message = f"the certificate of {server} is not trusted ({cause})"
    return ServerError(message, "nothing was sent; `lxc remote add` saves it once you have checked its fingerprint")


def _error_chain(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the error, then the error that caused it, and so on."""
    seen: list[BaseException] = []
    while error is not None and error not in seen:  # A chain of causes can be a loop.
        seen.append(error)
        yield error
        error = error.__cause__ or error.__context__
