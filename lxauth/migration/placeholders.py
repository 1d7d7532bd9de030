"""The placeholder certificates and the temporary name that mark a migration while it is under way."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from lxauth.state.certificates import Certificate, parse_certificate

_MARK = re.compile(r"\.migrating-[0-9a-f]{8}$")


def new_placeholder(now: datetime) -> Certificate:
    """Generate a self-signed certificate with which nobody can log in, because its key is thrown away."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "lxauth stand-in")])
    validity = now - timedelta(days=365), now + timedelta(days=3650)  # LXD goes by its own clock.
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *validity)
    pem = builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()
    return parse_certificate(pem, "")


def marked_name(name: str, entry_placeholder: Certificate) -> str:
    """Return the temporary name that a trust-store entry has during its migration.

    It differs in each run, so that a late request of an earlier run finds another ETag.
    """
    return f"{name}.migrating-{entry_placeholder.fingerprint[:8]}"


def unmarked_name(name: str) -> str:
    """Return a trust-store entry's name without the suffix that a migration adds, if it has one."""
    return _MARK.sub("", name)
