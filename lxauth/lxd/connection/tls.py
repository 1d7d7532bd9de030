"""Builds TLS contexts that settle who the server is in the handshake, before any request is sent."""

from __future__ import annotations

import base64
import binascii
import hashlib
import os
import ssl
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import msgspec

from lxauth.errors import FileError
from lxauth.lxd.connection.remotes import Remote
from lxauth.lxd.shapes import DECODE_ERRORS
from lxauth.state.server import is_true
from lxauth.text.files import MIB, read_text

_passwords: dict[Path, str] = {}
"""The password that opened each key, so that a further connection need not ask again."""


class _TokenClaims(msgspec.Struct):
    """The middle part of a bearer token."""

    server_cert_fingerprint: str


def tls_contexts(
    remote: Remote, bearer_token: str, environ: Mapping[str, str], cluster_fingerprint: str = ""
) -> Iterator[ssl.SSLContext]:
    """Yield a TLS context for each way of trusting the server, in order, with the client's certificate if it is used.

    Another member of a cluster is trusted only if it has the certificate that the first member reported.
    """
    sends_certificate = remote.auth_type != "oidc" and not bearer_token
    contexts: Iterable[ssl.SSLContext]
    if cluster_fingerprint:
        contexts = [_pinned_context(cluster_fingerprint, "of the cluster")]
    else:
        contexts = _verifying_contexts(remote, bearer_token, uses_client_ca=sends_certificate)
    for context in contexts:
        if not is_true(environ.get("LXD_INSECURE_TLS")):
            context.minimum_version = ssl.TLSVersion.TLSv1_3
        if sends_certificate:
            _load_client_certificate(context, remote)
        yield context


def _verifying_contexts(remote: Remote, bearer_token: str, uses_client_ca: bool) -> Iterator[ssl.SSLContext]:
    """Yield a context that trusts the server's saved certificate, then one with the usual CA and host name checks.

    With no saved certificate, a bearer token that names the server's fingerprint is the only way of trusting it.
    """
    if os.path.exists(remote.server_certificate):
        saved = _context_trusting(remote.server_certificate)
        saved.check_hostname = False  # It names only the server's own host name and loopback.
        saved.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        yield saved
    elif fingerprint := _fingerprint_in_token(bearer_token):
        yield _pinned_context(fingerprint, "that the bearer token names")
        return
    client_ca = remote.folder / "client.ca"
    if uses_client_ca and os.path.exists(client_ca):
        yield _context_trusting(client_ca)
    else:
        yield ssl.create_default_context()


def _context_trusting(path: Path) -> ssl.SSLContext:
    """Return a context that trusts only the certificates in a PEM file."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(cadata=read_pem(path))
    except (ssl.SSLError, ValueError) as error:
        raise FileError(f"`{path}` holds no PEM certificate", "add the remote again with `lxc remote add`") from error
    return context


def _pinned_context(fingerprint: str, description: str) -> ssl.SSLContext:
    """Return a context whose handshake fails unless the server's certificate has this fingerprint.

    `description` ends the error's sentence: "it is not the certificate ...".
    """

    def require_fingerprint(certificate: bytes | None) -> None:
        """Raise a verification error unless the certificate has the pinned fingerprint."""
        if hashlib.sha256(certificate or b"").hexdigest() != fingerprint:
            raise ssl.SSLCertVerificationError(1, f"it is not the certificate {description}")

    class PinnedSocket(ssl.SSLSocket):
        """A direct connection."""

        def do_handshake(self, block: bool = False) -> None:
            """Shake hands, and then check the server's fingerprint."""
            super().do_handshake(block)
            require_fingerprint(self.getpeercert(binary_form=True))

    class PinnedTunnel(ssl.SSLObject):
        """A connection inside that to an HTTPS proxy."""

        def do_handshake(self) -> None:
            """Shake hands, and then check the server's fingerprint."""
            super().do_handshake()
            require_fingerprint(self.getpeercert(binary_form=True))

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.sslsocket_class = PinnedSocket
    context.sslobject_class = PinnedTunnel
    return context


def _fingerprint_in_token(token: str) -> str:
    """Return the fingerprint of the server's certificate that a bearer token names, or "" if it names none."""
    parts = token.split(".")
    if len(parts) < 2:
        return ""
    try:
        claims = msgspec.json.decode(base64.urlsafe_b64decode(parts[1] + "=="), type=_TokenClaims)
    except (binascii.Error, *DECODE_ERRORS):
        return ""
    return claims.server_cert_fingerprint


def _load_client_certificate(context: ssl.SSLContext, remote: Remote) -> None:
    """Load `lxc`'s certificate and key into the context, asking for the key's password if it has one."""
    certificate, key = remote.folder / "client.crt", remote.folder / "client.key"
    remembered = _passwords.pop(key, None)
    password = None

    def give_password() -> str:
        """Return the key's password to OpenSSL: the one that opened it before, or else one that the user types."""
        nonlocal password
        password = _ask_password(key) if remembered is None else remembered
        return password

    hint = f"`lxc remote add {remote.name} TOKEN` sets them up"
    problem = f"cannot use client.crt and client.key in `{remote.folder}`"
    try:
        context.load_cert_chain(certificate, key, give_password)
    except ssl.SSLError as error:
        for path in (certificate, key):
            if fault := _pem_layout_fault(path):
                layout_hint = "save it as plain ASCII, with LF or CRLF line endings and no blank or indented lines"
                raise FileError(f"OpenSSL cannot read `{path}`: {fault}", layout_hint) from error
        cause = "they are damaged, or do not belong together"
        if password is not None:
            cause = f"the password is wrong, or {cause}"
        raise FileError(f"{problem}: {cause}", hint) from error
    except OSError as error:
        raise FileError(f"{problem}: {(error.strerror or '').lower()}", hint) from error
    if password is not None:
        _passwords[key] = password


def _ask_password(key: Path) -> str:
    """Ask on the terminal for the password of an encrypted key. Raises `FileError` if there is no terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        raise FileError(f"`{key}` is encrypted", "run lxauth on a terminal to give its password")
    from getpass import getpass

    return getpass("Password for client.key: ")


def _pem_layout_fault(path: Path) -> str:
    """Return what an editor did to a PEM file that makes OpenSSL refuse it, or "" if nothing of the kind shows.

    The result never quotes the file, which may be a private key.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(MIB)
    except OSError:
        return ""
    if b"-----BEGIN" not in data:
        return "it is saved as UTF-16 or UTF-32" if b"-----BEGIN" in data.replace(b"\0", b"") else ""
    if b"\r" in data and b"\n" not in data:
        return "its lines end in a carriage return alone"
    may_have_blank_line = b"Proc-Type:" in data  # A key that is encrypted in the old way has one after its headers.
    is_in_block = False
    for number, line in enumerate(data.split(b"\n"), start=1):
        if b"-----BEGIN" in line or b"-----END" in line:
            if line[:1].isspace():
                return f"line {number} is indented"
            is_in_block = b"-----BEGIN" in line
        elif is_in_block and not line.isascii():
            return f"line {number} is not ASCII"
        elif is_in_block and line in (b"", b"\r") and not may_have_blank_line:
            return f"line {number} is blank"
    return ""


def read_pem(path: Path) -> str:
    """Read a file of certificates as PEM text, without indents, blank lines, or comments that are not ASCII."""
    lines = read_text(path, "the certificate", 4 * MIB).split("\n")
    return "".join(f"{line.strip()}\n" for line in lines if line.strip() and line.isascii())


def pem_fingerprint(pem: str) -> str:
    """Return the SHA-256 fingerprint of the first certificate in PEM text. Raises `ValueError` if there is none."""
    body = pem.partition(ssl.PEM_HEADER)[2].partition(ssl.PEM_FOOTER)[0]
    if not body.strip():
        raise ValueError("no PEM certificate")
    return hashlib.sha256(base64.b64decode(body)).hexdigest()
