"""Certificates and revocation lists, as people hand them over."""

from __future__ import annotations

import base64
import hashlib
import re
import textwrap
from datetime import datetime
from typing import NamedTuple

from lxauth.errors import FileError
from lxauth.state.principals import certificate_dates, loaded

_BLOCK = re.compile(r"-+\s*BEGIN\s+CERTIFICATE\s*-+(.*?)-+\s*END\s+CERTIFICATE", re.DOTALL)
_REVOCATIONS = re.compile(r"BEGIN\s{1,9}X509\s{1,9}CRL\s{0,9}-+([^-]*)-+\s{0,9}END")
_BETWEEN_LINES = re.compile(r"\\[rn]|[\s\u200b\ufeff]")
_LEAST_RSA_BITS = 2048


class Certificate(NamedTuple):
    pem: str
    fingerprint: str


def parse_certificate(text: str, label: str) -> Certificate:
    """The first certificate in the text, however its lines are broken. A key beside it is left behind."""
    start = re.search(r"-\s{0,9}BEGIN\s{1,9}CERTIFICATE\s{0,9}-", text)
    block = start and _BLOCK.match(text[start.start() :][: 2**15])
    if not block:
        hint = "give the certificate, not its key" if "PRIVATE KEY" in text else "give a file such as lxc's client.crt"
        raise FileError(f"{label} holds no whole PEM certificate", hint)
    try:
        der = base64.b64decode(_BETWEEN_LINES.sub("", block[1]), validate=True)
    except ValueError:
        der = b""
    lines = textwrap.wrap(base64.b64encode(der).decode(), 64)
    pem = "\n".join(["-----BEGIN CERTIFICATE-----", *lines, "-----END CERTIFICATE-----\n"])
    if certificate_dates(pem)[0] is None:
        raise FileError(f"the certificate in {label} is damaged", "copy it again")
    return Certificate(pem, hashlib.sha256(der).hexdigest())


def parse_revocations(text: str, label: str, ca_pem: str) -> tuple[frozenset[int], bool]:
    """The serial numbers in the first list of the text, and whether this CA signed it."""
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm

    try:
        block = _REVOCATIONS.search(text)
        der = base64.b64decode(_BETWEEN_LINES.sub("", block[1] if block else ""), validate=True)
        revocations, key = x509.load_der_x509_crl(der), loaded(ca_pem).public_key()
        is_signed = revocations.is_signature_valid(key)  # type: ignore[arg-type]  # A key that cannot sign raises.
        return frozenset(entry.serial_number for entry in revocations), is_signed
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion) as error:
        raise FileError(f"{label} holds no whole revocation list") from error


def flaw(pem: str, now: datetime) -> str:
    """Why LXD would refuse the certificate. Empty if it would take it."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

    start, end = certificate_dates(pem)
    if start is None or end is None:
        return "cannot be read"
    if not start <= now <= end:
        return f"expired on {end:%Y-%m-%d}" if end < now else f"is not valid before {start:%Y-%m-%d at %H:%M} UTC"
    try:
        key = loaded(pem).public_key()
    except (ValueError, UnsupportedAlgorithm):
        return "has a key that cannot be read"
    is_weak = isinstance(key, RSAPublicKey) and key.key_size < _LEAST_RSA_BITS
    return f"has an RSA key of fewer than {_LEAST_RSA_BITS} bits" if is_weak else ""
