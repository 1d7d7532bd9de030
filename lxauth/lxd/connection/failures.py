"""Translates the HTTP library's errors into one line with the cause and what to do."""

from __future__ import annotations

import errno
import os
import ssl
from collections.abc import Iterator

import httpx

from lxauth.errors import ServerError
from lxauth.lxd.connection.remotes import Remote
from lxauth.text.files import reason

_ELSEWHERE = "or name a remote with `--remote`, or try `--demo`"


class NoReply(ServerError):
    """The request was sent, and LXD's answer did not come. LXD may have acted on it, or may yet."""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen: list[BaseException] = []
    while error is not None and error not in seen:  # A chain of causes can be a loop.
        seen.append(error)
        yield error
        error = error.__cause__ or error.__context__


def is_untrusted_server(error: BaseException) -> bool:
    return any(isinstance(cause, ssl.SSLCertVerificationError) for cause in _causes(error))


def place(remote: Remote) -> str:
    """The server as messages name it, without any password in its address."""
    if remote.is_socket:
        return f"LXD at {remote.address.removeprefix('unix:')}"
    return f"remote `{remote.name}` (https://{remote.address.removeprefix('https://').rpartition('@')[2]})"


def connection_failure(error: Exception, remote: Remote, request: str, timeout: float) -> ServerError:
    where = place(remote)
    system = next((cause for cause in _causes(error) if isinstance(cause, OSError)), None)
    if isinstance(error, httpx.TimeoutException):
        message = f"{where} timed out: no answer to `{request}` within {timeout:g} s"
        kind = ServerError if isinstance(error, httpx.ConnectTimeout | httpx.PoolTimeout) else NoReply
        return kind(message, "check that it is running, or allow longer with `--timeout`")
    if isinstance(system, ssl.SSLCertVerificationError):
        return _untrusted(system, remote)
    if isinstance(system, ssl.SSLError) and isinstance(error, httpx.ConnectError):
        cause = (system.reason or "handshake failed").lower().replace("_", " ")
        return ServerError(f"no TLS connection to {where}: {cause}", "check that this is LXD's HTTPS address")
    if isinstance(error, httpx.ProxyError):
        return ServerError(f"the proxy did not connect to {where}: {error}", "check HTTPS_PROXY and NO_PROXY")
    if not isinstance(error, httpx.ConnectError):
        hint = "check the server's log and try again"
        return NoReply(f"the connection to {where} broke during `{request}`", hint)
    code, path = system and system.errno, remote.address.removeprefix("unix:")
    if remote.is_socket and code == errno.ENOENT:
        return ServerError(f"there is no LXD socket at {path}", f"start LXD or set LXD_DIR, {_ELSEWHERE}")
    if remote.is_socket and code in (errno.EACCES, errno.EPERM):
        hint = f"join the `lxd` group or use sudo, {_ELSEWHERE}"
        return ServerError(f"permission denied on the LXD socket {path}", hint)
    hint = "check that LXD is running" + ("" if remote.is_socket else ", and the address, HTTPS_PROXY and NO_PROXY")
    return ServerError(f"cannot connect to {where}: {reason(system) if system else 'connection failed'}", hint)


def _untrusted(error: ssl.SSLCertVerificationError, remote: Remote) -> ServerError:
    where, cause = place(remote), getattr(error, "verify_message", "") or error.args[-1]
    if os.path.exists(remote.server_certificate):
        message = f"the certificate of {where} has changed or expired: it fails against {remote.server_certificate}"
        return ServerError(message, "nothing was sent; if you expect that, remove the remote and `lxc remote add` it")
    message = f"the certificate of {where} is not trusted ({cause})"
    return ServerError(message, "nothing was sent; `lxc remote add` saves it once you have checked its fingerprint")
