"""What marks a trust-store entry and its new identity while a migration is under way."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from lxauth.state.certificates import Certificate, parse_certificate

_MARK = re.compile(r"\.migrating-[0-9a-f]{8}$")


def stand_in(now: datetime) -> Certificate:
    """A certificate with which nobody can log in, because its key is never kept."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "lxauth stand-in")])
    dates = now - timedelta(days=365), now + timedelta(days=3650)  # LXD goes by its own clock.
    made = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *dates)
    return parse_certificate(made.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode(), "")


def marked(name: str, entrys_stand_in: Certificate) -> str:
    """It differs in each run, so that a late request of an earlier one finds another ETag."""
    return f"{name}.migrating-{entrys_stand_in.fingerprint[:8]}"


def unmarked(name: str) -> str:
    return _MARK.sub("", name)
