"""Finds how old an instance or a volume is. LXD shows that of no other entity that can carry a grant."""

from __future__ import annotations

from datetime import timedelta
from email.utils import parsedate_to_datetime

from msgspec import Struct

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import convert, convert_time, unexpected_reply
from lxauth.state.entity import Entity

DATED_TYPES = ("instance", "storage_volume")


class _Dated(Struct):
    """An instance or a volume."""

    created_at: str | None = None


def age_of(client: Client, entity: Entity) -> timedelta | None:
    """Fetch the entity's age by the server's own clock, to the second. Return None if LXD does not show it."""
    reply = None
    with tolerating(403, 404):
        reply = client.request("GET", entity.address.request_url)
    if reply is None:
        return None
    what = f"the age of {entity}"
    created_at = convert(reply.metadata, _Dated, what).created_at
    if not created_at or not reply.date:
        return None
    created = convert_time(created_at, what)
    if created is None:
        return None
    try:
        now = parsedate_to_datetime(reply.date)
    except ValueError as error:
        raise unexpected_reply(what) from error
    if now.tzinfo is None:
        raise unexpected_reply(what)
    return now - created
