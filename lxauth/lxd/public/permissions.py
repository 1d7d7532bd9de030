"""Finds entities in LXD's list of permissions.

That list is never filtered or cut, but it is long: it has a row for each entitlement of each entity.
"""

from __future__ import annotations

from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client
from lxauth.lxd.records import Permission
from lxauth.lxd.shapes import ENTITIES, convert_list, unexpected_reply
from lxauth.state.address import parse_url
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import grouped
from lxauth.state.needs import Needs
from lxauth.state.types import ALWAYS_READ, GRANTABLE, with_ancestors

_PATH = "/1.0/auth/permissions?recursion=1"
MOST_SINGLE_TYPES = 2
"""Up to this many types are read with a request each. Beyond that, the whole list is read."""


def wants_all_permissions(needs: Needs) -> bool:
    """Return whether these needs take so many entity types that the whole list of permissions will be read."""
    types = (with_ancestors(needs.types) & GRANTABLE) - ALWAYS_READ
    return needs.hints.read_ahead or len(types) > MOST_SINGLE_TYPES


class Permissions:
    """Reads the entities that can carry a grant from the list of permissions, whole or one type at a time.

    The `what` of each method names the reply in the error for one of another shape.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        self._all_entities: dict[str, list[Entity]] | None = None
        self.offered: dict[str, set[str]] = {}
        """The entitlements of each type, as far as the list was read."""
        self.types_with_unknown_urls: set[str] = set()
        """The known types of which the list has a URL in a form that lxauth does not know."""

    @property
    def is_read_whole(self) -> bool:
        """Whether the whole list has been fetched."""
        return self._all_entities is not None

    def all_entities(self, what: str = ENTITIES) -> dict[str, list[Entity]]:
        """Return every entity that can carry a grant, by type. The whole list is fetched the first time."""
        if self._all_entities is None:
            entities = self._fetch(_PATH, what)
            if not entities.get("project"):  # Every server has a project.
                raise unexpected_reply(what)
            self._all_entities = entities
        return self._all_entities

    def entities_of_type(self, type: str, project: str = "", what: str = ENTITIES) -> list[Entity]:
        """Fetch the entities of a type, or only a project's. A whole type takes no request once all are read."""
        if self._all_entities is not None and not project:
            return self._all_entities.get(type, [])
        path = f"{_PATH}&entity-type={type}"
        if project:
            path += f"&project={quote_plus(project)}"
        return self._fetch(path, what).get(type, [])

    def _fetch(self, path: str, what: str) -> dict[str, list[Entity]]:
        """Fetch a list of permissions and return its entities by type. Note its entitlements and its unknown URLs."""
        permissions = convert_list(self._client.get_list(path), Permission, what)
        for type, entitlement in {(permission.entity_type, permission.entitlement) for permission in permissions}:
            self.offered.setdefault(type, set()).add(entitlement)
        type_by_url = {permission.url: permission.entity_type for permission in permissions}
        addresses = []
        for url, type in type_by_url.items():
            if address := parse_url(url):
                addresses.append(address)
            elif type in GRANTABLE:
                self.types_with_unknown_urls.add(type)
        return grouped((address.type, entity_at(address)) for address in addresses)
