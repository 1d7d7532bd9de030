"""Parses the PEM certificates and revocation lists that people hand over, and checks whether LXD would take one."""

from __future__ import annotations

import base64
import hashlib
import re
import textwrap
from datetime import datetime
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.state.principals import certificate_dates, load_certificate

_CERTIFICATE_BLOCK = re.compile(r"-+\s*BEGIN\s+CERTIFICATE\s*-+(.*?)-+\s*END\s+CERTIFICATE", re.DOTALL)
_CRL_BLOCK = re.compile(r"BEGIN\s{1,9}X509\s{1,9}CRL\s{0,9}-+([^-]*)-+\s{0,9}END")
_BETWEEN_LINES = re.compile(r"\\[rn]|[\s\u200b\ufeff]")
_MIN_RSA_BITS = 2048


class Certificate(NamedTuple):
    """A certificate in standard PEM form, with its SHA-256 fingerprint."""

    pem: str
    fingerprint: str


def parse_certificate(text: str, label: str) -> Certificate:
    """Return the first certificate in the text, however its lines are broken, or raise `FileError`.

    A private key beside it is left behind.
    """
    start = re.search(r"-\s{0,9}BEGIN\s{1,9}CERTIFICATE\s{0,9}-", text)
    block = _CERTIFICATE_BLOCK.match(text[start.start() :][: 2**15]) if start else None
    if not block:
        hint = "give the certificate, not its key" if "PRIVATE KEY" in text else "give a file such as lxc's client.crt"
        raise FileError(f"{label} holds no whole PEM certificate", hint)
    try:
        der = _decode_base64(block[1])
    except ValueError:
        der = b""  # This is reported as damage below.
    lines = textwrap.wrap(base64.b64encode(der).decode(), 64)
    pem = "\n".join(["-----BEGIN CERTIFICATE-----", *lines, "-----END CERTIFICATE-----\n"])
    valid_from, _ = certificate_dates(pem)
    if valid_from is None:
        raise FileError(f"the certificate in {label} is damaged", "copy it again")
    return Certificate(pem, hashlib.sha256(der).hexdigest())


def parse_revocations(text: str, label: str, ca_pem: str) -> tuple[frozenset[int], bool]:
    """Return the serial numbers in the text's first revocation list, and whether this CA signed the list."""
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm

    block = _CRL_BLOCK.search(text)
    try:
        revocations = x509.load_der_x509_crl(_decode_base64(block[1] if block else ""))
        key = load_certificate(ca_pem).public_key()
        is_signed = revocations.is_signature_valid(key)  # type: ignore[arg-type]  # A key that cannot sign raises.
        return frozenset(entry.serial_number for entry in revocations), is_signed
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion) as error:
        raise FileError(f"{label} holds no whole revocation list") from error


def _decode_base64(body: str) -> bytes:
    """Return the bytes in the body of a PEM block, whatever separates its lines. Raises `ValueError` if damaged."""
    return base64.b64decode(_BETWEEN_LINES.sub("", body), validate=True)


def refusal_reason(pem: str, now: datetime) -> str:
    """Return why LXD would refuse the certificate, such as `expired on 2020-01-15`, or "" if it would take it."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

    start, end = certificate_dates(pem)
    if start is None or end is None:
        return "cannot be read"
    if end < now:
        return f"expired on {end:%Y-%m-%d}"
    if now < start:
        return f"is not valid before {start:%Y-%m-%d at %H:%M} UTC"
    try:
        key = load_certificate(pem).public_key()
    except (ValueError, UnsupportedAlgorithm):
        return "has a key that cannot be read"
    if isinstance(key, RSAPublicKey) and key.key_size < _MIN_RSA_BITS:
        return f"has an RSA key of fewer than {_MIN_RSA_BITS} bits"
    return ""
