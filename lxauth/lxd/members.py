"""Requests that only one cluster member can answer. LXD waits 10 s for one that is down, so it is tried only once."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeVar

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.shapes import Json, text, understanding
from lxauth.state.server import Server
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import series

T = TypeVar("T")
_LIST = "/1.0/cluster/members?recursion=1"
_ERROR = 112


class Members:
    def __init__(self, server: Server, fetch: Callable[[str], list[Json]]) -> None:
        self._fetch = fetch
        self._own = server.name
        self._has_statuses = False
        self.down: set[str] = set()

    def is_other(self, member: str) -> bool:
        return member not in ("", self._own)

    def skip_offline(self, members: Collection[str]) -> None:
        """Saves the wait for those that LXD has given up on. It is worth a request only ahead of several."""
        if not self._has_statuses and len(set(filter(self.is_other, members))) > 1:
            self._has_statuses = True
            offline = (text(row, "server_name") for row in self._fetch(_LIST) if row.get("status") == "Offline")
            self.down.update(filter(self.is_other, offline))

    def ask(self, member: str, request: Callable[[], T]) -> T | None:
        """None if the member is down."""
        if member in self.down:
            return None
        try:
            return request()
        except ServerError as error:
            if not self.is_other(member) or (isinstance(error, Refused) and error.status < 500):
                raise
            self.down.add(member)
            return None

    def gap(self, members: Collection[str]) -> Note:
        """Names those of these that are down."""
        if not (down := sorted(self.down.intersection(members))):
            return NO_NOTE
        who = f"members {series(down)} do" if len(down) > 1 else f"member {down[0]} does"
        return Note(f"cluster {who} not answer", NoteKind.PARTIAL_VIEW)


def member_addresses(client: Client) -> dict[str, str]:
    with understanding("the cluster's members"):
        return {text(row, "server_name"): text(row, "url", "") for row in client.get_list(_LIST)}


def unread_instances(rows: Collection[Json]) -> Note:
    """In place of an instance that its member does not describe, LXD lists a row with little but the name."""
    blank = [row for row in rows if row.get("status_code") == _ERROR and row.get("profiles") is None]
    if not blank:
        return NO_NOTE
    members = sorted({text(row, "location", "none") for row in blank} - {"none"})
    where = f" of cluster member {series(members)}, which may be down" if members else ""
    return Note(f"LXD could not read some instances{where}", NoteKind.PARTIAL_VIEW)
