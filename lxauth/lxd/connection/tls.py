"""TLS contexts that settle who the server is in the handshake, before any request is sent."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import ssl
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from lxauth.errors import FileError
from lxauth.lxd.connection.remotes import Remote
from lxauth.state.server import is_true
from lxauth.text.files import MIB, read_text
from lxauth.text.shapes import WRONG_SHAPE

_passwords: dict[Path, str] = {}
"""Those that opened a key, so that each further connection need not ask."""


def contexts(
    remote: Remote, bearer_token: str, environ: Mapping[str, str], cluster_fingerprint: str = ""
) -> Iterator[ssl.SSLContext]:
    """The ways to trust the server, in order: its saved certificate, then ordinary CA and host name checks.

    Another member of a cluster is trusted only if it has the certificate that the first one reported.
    """
    sends_certificate = remote.auth_type != "oidc" and not bearer_token
    bundle = remote.folder / "client.ca"
    ways = _trusting(remote, bearer_token, bundle if sends_certificate and os.path.exists(bundle) else None)
    for context in [_pinned(cluster_fingerprint, "of the cluster")] if cluster_fingerprint else ways:
        if not is_true(environ.get("LXD_INSECURE_TLS")):
            context.minimum_version = ssl.TLSVersion.TLSv1_3
        if sends_certificate:
            _load_client_certificate(context, remote)
        yield context


def _trusting(remote: Remote, bearer_token: str, bundle: Path | None) -> Iterator[ssl.SSLContext]:
    if os.path.exists(remote.server_certificate):
        saved = _with_anchors(remote.server_certificate)
        saved.check_hostname = False  # It names only the server's own host name and loopback.
        saved.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        yield saved
    elif fingerprint := _claimed_fingerprint(bearer_token):
        yield _pinned(fingerprint, "that the bearer token names")
        return
    yield _with_anchors(bundle) if bundle else ssl.create_default_context()


def _with_anchors(path: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=read_pem(path))
    except (ssl.SSLError, ValueError) as error:
        raise FileError(f"`{path}` holds no PEM certificate", "add the remote again with `lxc remote add`") from error
    return context


def read_pem(path: Path) -> str:
    lines = read_text(path, "the certificate", 4 * MIB).split("\n")
    return "".join(f"{line.strip()}\n" for line in lines if line.strip() and line.isascii())


def _load_client_certificate(context: ssl.SSLContext, remote: Remote) -> None:
    certificate, key = remote.folder / "client.crt", remote.folder / "client.key"
    known, typed = _passwords.pop(key, None), {}

    def password() -> str:
        if known is None and not (sys.stdin and sys.stdin.isatty()):
            raise FileError(f"`{key}` is encrypted", "run lxauth on a terminal to give its password")
        from getpass import getpass

        typed[key] = getpass("Password for client.key: ") if known is None else known
        return typed[key]

    try:
        try:
            context.load_cert_chain(certificate, key, password)
            _passwords.update(typed)
        except ssl.SSLError:
            with _tidied(certificate) as plain_certificate, _tidied(key) as plain_key:
                context.load_cert_chain(plain_certificate, plain_key, lambda: "")
    except OSError as error:
        cause = "they are damaged or no pair" if isinstance(error, ssl.SSLError) else (error.strerror or "").lower()
        hint = f"`lxc remote add {remote.name} TOKEN` sets them up"
        raise FileError(f"cannot use client.crt and client.key in `{remote.folder}`: {cause}", hint) from error


@contextmanager
def _tidied(path: Path) -> Iterator[str]:
    """For a file that an editor has saved again. OpenSSL wants a file: this one is nameless, in memory if it can be."""
    import tempfile

    with tempfile.TemporaryFile(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as file:
        file.write(read_pem(path).encode())
        file.seek(0)
        yield f"/dev/fd/{file.fileno()}"


def pem_fingerprint(pem: str) -> str:
    """Of the first certificate in the text. Raises ValueError if there is none."""
    body = pem.partition(ssl.PEM_HEADER)[2].partition(ssl.PEM_FOOTER)[0]
    if not body.strip():
        raise ValueError("no PEM certificate")
    return hashlib.sha256(base64.b64decode(body)).hexdigest()


def _claimed_fingerprint(token: str) -> str:
    try:
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return str(claims["server_cert_fingerprint"])
    except WRONG_SHAPE:
        return ""


def _pinned(fingerprint: str, which: str) -> ssl.SSLContext:
    def compare(certificate: bytes | None) -> None:
        if hashlib.sha256(certificate or b"").hexdigest() != fingerprint:
            raise ssl.SSLCertVerificationError(1, f"it is not the certificate {which}")

    class Socket(ssl.SSLSocket):
        def do_handshake(self, block: bool = False) -> None:
            super().do_handshake(block)
            compare(self.getpeercert(binary_form=True))

    class Tunnelled(ssl.SSLObject):
        def do_handshake(self) -> None:
            super().do_handshake()
            compare(self.getpeercert(binary_form=True))

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.sslsocket_class, context.sslobject_class = Socket, Tunnelled
    return context
