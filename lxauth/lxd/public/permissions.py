"""The list of permissions. It is never filtered or cut, but has a row for each entitlement of each entity."""

from __future__ import annotations

from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client
from lxauth.state.address import parse_url
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import grouped
from lxauth.state.needs import Needs
from lxauth.state.types import ALWAYS_READ, GRANTABLE, with_ancestors

_PATH = "/1.0/auth/permissions?recursion=1"
NARROW_READS = 2
"""So many types of entity are read one by one before the whole list is."""


def wants_all_permissions(needs: Needs) -> bool:
    return needs.hints.read_ahead or len(with_ancestors(needs.types) & GRANTABLE - ALWAYS_READ) > NARROW_READS


class Permissions:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._whole: dict[str, list[Entity]] | None = None
        self.offered: dict[str, set[str]] = {}
        """The entitlements of each type, as far as the list was read."""
        self.misread: set[str] = set()
        """The known types of which the list has a URL in a form that lxauth does not know."""

    @property
    def is_read_whole(self) -> bool:
        return self._whole is not None

    def whole(self) -> dict[str, list[Entity]]:
        """Every entity that can carry a grant, by type."""
        if self._whole is None:
            found = self._read(_PATH)
            if not found.get("project"):
                raise ValueError("every server has a project")
            self._whole = found
        return self._whole

    def of_type(self, type: str, project: str = "") -> list[Entity]:
        if self._whole is not None and not project:
            return self._whole.get(type, [])
        query = f"&project={quote_plus(project)}" if project else ""
        return self._read(f"{_PATH}&entity-type={type}{query}").get(type, [])

    def _read(self, path: str) -> dict[str, list[Entity]]:
        rows = self._client.get_list(path)
        for type, entitlement in {(row["entity_type"], row["entitlement"]) for row in rows}:
            self.offered.setdefault(type, set()).add(entitlement)
        types = {row["url"]: row["entity_type"] for row in rows}
        addresses = {url: parse_url(url) for url in types}
        self.misread |= {types[url] for url, address in addresses.items() if address is None} & GRANTABLE
        return grouped((address.type, entity_at(address)) for address in addresses.values() if address)
