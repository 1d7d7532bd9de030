"""Reads and writes the single objects that a certificate's migration touches.

Each read returns LXD's reply with its shape checked. Each PUT names the ETag of the reply that it was made from.
"""

from __future__ import annotations

from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.contents import EditableGroup
from lxauth.lxd.records import CertificateRecord, IdentityRecord
from lxauth.lxd.shapes import convert, convert_list, unexpected_reply
from lxauth.lxd.writer import get_with_etag
from lxauth.state.address import Address
from lxauth.state.principals import TLS


class TrustStore:
    """One server's trust-store entries, and the TLS identities and groups that replace them."""

    def __init__(self, client: Client) -> None:
        self.client = client

    def entry(self, fingerprint: str) -> Reply | None:
        """Fetch the trust-store entry with this fingerprint, or return None if there is none."""
        reply = self._get_if_exists(Address("certificate", (fingerprint,)))
        if reply is not None:
            convert(reply.metadata, CertificateRecord, "the certificate")
        return reply

    def entry_named(self, name: str) -> Reply | None:
        """Fetch the first trust-store entry with this name, or return None if there is none."""
        rows = self.client.get_list("/1.0/certificates?recursion=1")
        for certificate in convert_list(rows, CertificateRecord, "the trust store"):
            if certificate.name == name:
                return self.entry(certificate.fingerprint)
        return None

    def identity(self, fingerprint: str) -> Reply | None:
        """Fetch the fine-grained TLS identity with this fingerprint, or return None if there is none.

        LXD shows a trust-store entry under this URL too, which does not count.
        """
        reply = self._get_if_exists(Address("identity", ("tls", fingerprint)))
        if reply is None:
            return None
        identity = convert(reply.metadata, IdentityRecord, "the identity")
        return reply if identity.type == TLS.text else None

    def group(self, name: str) -> Reply | None:
        """Fetch the group with this name, or return None if there is none."""
        reply = self._get_if_exists(Address("group", (name,)))
        if reply is not None:
            convert(reply.metadata, EditableGroup, "the group")
        return reply

    def put_entry(self, entry: Reply, **changed: str) -> None:
        """Write a trust-store entry back with some fields changed.

        The other fields go back as they were read: without its restrictions, LXD would make it an administrator.
        """
        certificate = convert(entry.metadata, CertificateRecord, "the certificate")
        if certificate.certificate is None:
            raise unexpected_reply("the certificate")
        path = Address("certificate", (certificate.fingerprint,)).path
        self.client.request("PUT", path, entry.metadata | changed, entry.etag)

    def put_identity(self, identity: Reply, pem: str) -> None:
        """Replace a TLS identity's certificate, and keep its groups and other fields as they were read."""
        record = convert(identity.metadata, IdentityRecord, "the identity")
        body = identity.metadata | {"groups": record.groups or [], "tls_certificate": pem}
        path = Address("identity", ("tls", record.id)).path
        self.client.request("PUT", path, body, identity.etag)

    def delete_entry(self, fingerprint: str) -> None:
        """Delete the trust-store entry with this fingerprint."""
        self.client.request("DELETE", Address("certificate", (fingerprint,)).path)

    def delete_identity(self, fingerprint: str) -> None:
        """Delete the TLS identity with this fingerprint."""
        self.client.request("DELETE", Address("identity", ("tls", fingerprint)).path)

    def _get_if_exists(self, address: Address) -> Reply | None:
        """Fetch an object with its ETag, or return None if LXD answers 404."""
        with tolerating(404):
            return get_with_etag(self.client, address)
        return None
