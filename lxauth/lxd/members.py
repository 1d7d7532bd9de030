"""Requests that only one cluster member can answer. LXD waits 10 s for one that is down, so it is tried only once."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeVar

from msgspec import Struct

from lxauth.errors import Refused, ServerError
from lxauth.lxd.connection.client import Client
from lxauth.lxd.shapes import ENTITIES, convert_list
from lxauth.state.server import Server
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import quoted_list

T = TypeVar("T")
_MEMBER_LIST = "/1.0/cluster/members?recursion=1"


class _MemberRecord(Struct):
    """An entry of LXD's list of cluster members."""

    server_name: str
    status: str | None = None
    url: str | None = None


class Members:
    """Remembers which cluster members are down, so that no request waits for one of them again."""

    def __init__(self, server: Server, fetch_list: Callable[[str], object]) -> None:
        self._fetch_list = fetch_list
        self._own_name = server.name
        self._has_read_statuses = False
        self._down: set[str] = set()

    def is_other(self, member: str) -> bool:
        """Return whether the name is that of another member than the one to which lxauth is connected."""
        return member not in ("", self._own_name)

    def skip_offline(self, members: Collection[str]) -> None:
        """Mark as down the members that LXD reports as offline, ahead of requests to `members`.

        That takes a request, so it is done once at most, and only ahead of requests to several other members.
        """
        if self._has_read_statuses or len(set(filter(self.is_other, members))) < 2:
            return
        self._has_read_statuses = True
        for record in convert_list(self._fetch_list(_MEMBER_LIST), _MemberRecord, ENTITIES):
            if record.status == "Offline" and self.is_other(record.server_name):
                self._down.add(record.server_name)

    def ask(self, member: str, request: Callable[[], T]) -> T | None:
        """Run a request that only this member can answer, and return its result, or None if the member is down.

        Another member counts as down after any `ServerError` but a refusal with a status below 500.
        """
        if member in self._down:
            return None
        try:
            return request()
        except ServerError as error:
            has_answered = isinstance(error, Refused) and error.status < 500
            if has_answered or not self.is_other(member):
                raise
            self._down.add(member)
            return None

    def gap(self, members: Collection[str]) -> Note:
        """Return a note that names those of these members that are down, or `NO_NOTE` if none is."""
        down = sorted(self._down.intersection(members))
        if not down:
            return NO_NOTE
        who = f"members {quoted_list(down)} do" if len(down) > 1 else f"member {down[0]} does"
        return Note(f"cluster {who} not answer", NoteKind.PARTIAL_VIEW)


def member_addresses(client: Client) -> dict[str, str]:
    """Fetch the URL of each cluster member, by its name."""
    records = convert_list(client.get_list(_MEMBER_LIST), _MemberRecord, "the cluster's members")
    return {record.server_name: record.url or "" for record in records}
