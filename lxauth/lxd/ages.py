"""How long ago an instance or a volume was created. LXD shows that of no other entity that can carry a grant."""

from __future__ import annotations

from datetime import timedelta
from email.utils import parsedate_to_datetime

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import text, understanding
from lxauth.state.entity import Entity
from lxauth.state.server import parse_time

DATED_TYPES = ("instance", "storage_volume")


def age_of(client: Client, entity: Entity) -> timedelta | None:
    """Return the entity's age by the server's own clock, to the second, or None if LXD does not show it."""
    with tolerating(403, 404):
        reply = client.request("GET", entity.address.request_url)
        with understanding(f"the age of {entity}"):
            created = text(reply.metadata, "created_at", "")
            moment = parse_time(created) if created and reply.date else None
            return parsedate_to_datetime(reply.date) - moment if moment else None
    return None
