"""The single objects that a migration reads and writes. Every PUT names the ETag of what was read."""

from __future__ import annotations

from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.shapes import items, text, understanding
from lxauth.lxd.writer import tagged
from lxauth.state.address import Address
from lxauth.state.principals import TLS


class TrustStore:
    def __init__(self, client: Client) -> None:
        self.client = client

    def entry(self, fingerprint: str) -> Reply | None:
        return self._find(Address("certificate", (fingerprint,)))

    def entry_named(self, name: str) -> Reply | None:
        with understanding("the trust store"):
            rows = self.client.get_list("/1.0/certificates?recursion=1")
            return next((self.entry(text(row, "fingerprint")) for row in rows if row["name"] == name), None)

    def identity(self, fingerprint: str) -> Reply | None:
        """LXD shows a trust-store entry under this URL too, which does not count."""
        found = self._find(Address("identity", ("tls", fingerprint)))
        with understanding("the identity"):
            return found if found and found.metadata["type"] == TLS.text else None

    def group(self, name: str) -> Reply | None:
        return self._find(Address("group", (name,)))

    def put_entry(self, entry: Reply, **changed: str) -> None:
        """It keeps the restrictions as they were read: without them, LXD would make it an administrator."""
        with understanding("the certificate"):
            body = {key: entry.metadata[key] for key in ("name", "type", "restricted", "projects", "certificate")}
            path = Address("certificate", (text(entry.metadata, "fingerprint"),)).path
        self.client.request("PUT", path, body | changed, entry.etag)

    def put_identity(self, identity: Reply, pem: str) -> None:
        with understanding("the identity"):
            body = {"groups": items(identity.metadata["groups"]), "tls_certificate": pem}
            path = Address("identity", ("tls", text(identity.metadata, "id"))).path
        self.client.request("PUT", path, body, identity.etag)

    def delete_entry(self, fingerprint: str) -> None:
        self.client.request("DELETE", Address("certificate", (fingerprint,)).path)

    def delete_identity(self, fingerprint: str) -> None:
        self.client.request("DELETE", Address("identity", ("tls", fingerprint)).path)

    def _find(self, address: Address) -> Reply | None:
        with tolerating(404):
            return tagged(self.client, address)
        return None
