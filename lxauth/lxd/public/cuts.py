"""Tells whether LXD cut a list that it filtered for a fine-grained caller.

LXD filters by a look-up of all that the caller can view of a type. That stops at a count or at a deadline, and says
nothing. So a list is in doubt if it is that long or took that long, and it is cut if it lacks what is known to exist.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import plural

LIST_DEADLINE = 3.0
"""The seconds after which LXD's look-up stops."""
MOST_COUNTS = 8
"""A list of instances that is in doubt is compared with the counts of at most this many projects."""
CanView = Callable[[Entity], bool]
"""Returns whether the caller's grants let it view an entity."""
_REMEDY = "use the unix socket or an unrestricted certificate"
SLOW_LIST = Note(
    f"LXD took {LIST_DEADLINE:g} s or more over a list, and may then leave entries out for a fine-grained "
    f"identity; {_REMEDY}",
    NoteKind.LIST_CAP,
)


class _Resource(msgspec.Struct, rename="pascal"):
    """How much of one resource a project uses."""

    usage: int


class _Resources(msgspec.Struct):
    """The resources that a project counts."""

    instances: _Resource


class _ProjectState(msgspec.Struct):
    """The reply to `GET /1.0/projects/NAME/state`."""

    resources: _Resources


class FetchedList(NamedTuple):
    """A list as LXD sent it."""

    rows: list[Any]
    is_slow: bool = False
    """Whether LXD took so long over it that it may have cut it."""


def fetch_list(client: Client, path: str) -> FetchedList:
    """Fetch a list, and note whether it came slowly enough to have been cut."""
    reply = client.request("GET", path)
    return FetchedList(reply.as_list(path), reply.seconds >= LIST_DEADLINE)


def cap_gap(server: Server, count: int) -> Note:
    """Return a gap if a list of this length has reached the count at which LXD cuts it, or else `NO_NOTE`."""
    cap = 10_000 if server.has(Feature.LONGER_LISTS) else 1_000
    if count < cap:
        return NO_NOTE
    text = f"LXD lists at most {cap:,} entities of a type to a fine-grained identity"
    return Note(f"{text}; {_REMEDY}", NoteKind.LIST_CAP)


def left_out_gap(type: str) -> Note:
    """Return the gap that says that LXD left some entities of this type out of a list."""
    text = f"LXD left some {plural(type)} out of a list, as it may for a fine-grained identity"
    return Note(f"{text}; try again, or {_REMEDY}", NoteKind.LIST_CAP)


def join_gaps(first: Note, second: Note) -> Note:
    """Return one gap that gives both causes, of the second's kind. If either is empty, return the other."""
    if first and second:
        return Note(f"{first}, and {second}", second.kind)
    return first or second


class CutDetector:
    """Checks lists for signs that LXD cut them. Each check returns a gap that says why, or else `NO_NOTE`."""

    def __init__(self, client: Client, can_view: CanView | None) -> None:
        """With no `can_view`, the caller is not fine-grained, and its lists are never cut."""
        self._client = client
        self._can_view = can_view

    def missing_entities(self, listed: Collection[str], known: Iterable[Entity]) -> Iterator[Entity]:
        """Yield the known entities that the caller can view, and whose refs are not among those listed."""
        if self._can_view is None:
            return
        for entity in known:
            if entity.ref not in listed and self._can_view(entity):
                yield entity

    def check_against(self, type: str, listed: Collection[str], known: Iterable[Entity]) -> Note:
        """Return a note that LXD's list is incomplete, if it lacks a known entity that the caller can view.

        `listed` has the refs in the list. The note is empty if none is missing.
        """
        return left_out_gap(type) if any(self.missing_entities(listed, known)) else NO_NOTE

    def check_list(self, state: State, type: str, listed: Collection[str], is_slow: bool) -> Note:
        """Return a gap if a list of the type's entities, given as refs, was or may have been cut.

        However long or slow it was, a list is whole if it has all of a whole list that the state holds.
        """
        if not self._can_view:
            return NO_NOTE
        index = state.inventory.indexes.get(type)
        at_cap = cap_gap(state.server, len(listed))
        known = _named_by_grants(state, type) if index is None else index
        if left_out := self.check_against(type, listed, known):
            return at_cap or left_out
        if index is not None and not state.list_cap_gap(type):
            return NO_NOTE
        if at_cap:
            return at_cap
        return SLOW_LIST if is_slow else state.list_cap_gap(type)

    def check_instances(self, state: State, listed: Collection[Entity], is_slow: bool, samples: int) -> Note:
        """Return a gap if the list of instances was or may have been cut, comparing it with projects' own counts.

        A project's count is never filtered. `samples` counts, two at most, are fetched even if the list is in no doubt.
        """
        can_view = self._can_view
        if not can_view:
            return NO_NOTE
        refs = {instance.ref for instance in listed}
        if at_cap := cap_gap(state.server, len(refs)):
            return at_cap
        if left_out := self.check_against("instance", refs, _named_by_grants(state, "instance")):
            return left_out

        listed_counts = Counter(instance.project for instance in listed)
        projects = [project.name for project in state.inventory["project"]]
        fully_visible = sorted((name for name in projects if can_view(_any_instance_in(name))), reverse=True)
        fully_visible.sort(key=listed_counts.__getitem__)
        if is_slow and len(fully_visible) <= MOST_COUNTS:
            to_count = fully_visible
            # A grant on the server can reach into projects that the caller cannot view, and so cannot count.
            is_proved_whole = not (can_view(_any_instance_in("/")) and "project" in state.gaps)
        else:
            # A cut at random shows best in the fullest project, and a lost end in the last of the emptiest.
            to_count = list(dict.fromkeys(fully_visible[-1:] + fully_visible[:1]))[:samples]
            is_proved_whole = False
        for name in to_count:
            count = self._fetch_instance_count(name)
            if count is None:
                is_proved_whole = False
            elif count > listed_counts[name]:
                return left_out_gap("instance")
        return SLOW_LIST if is_slow and not is_proved_whole else NO_NOTE

    def check_used_by(self, state: State, entry_types: Iterable[str], is_slow: bool) -> Note:
        """Return a gap if `used_by` lists with entries of these types may have been cut.

        LXD filters such a list by a look-up of each type of entry.
        """
        if not self._can_view:
            return NO_NOTE
        for type in entry_types:
            count = len(state.inventory.indexes.get(type, ()))
            if gap := cap_gap(state.server, count - 1) or state.list_cap_gap(type):
                return gap
        return SLOW_LIST if is_slow else NO_NOTE

    def check_pools(self, state: State, entries: Iterable[Address], pool: str = "") -> Note:
        """Return a gap if the `used_by` entries of all pools, or of one, lack something that the state has in them."""
        if not self._can_view:
            return NO_NOTE
        listed = {entity_at(address).ref for address in entries}
        # LXD drops an entry whose name it cannot decode twice.
        expected = (entity for entity in _expected_pool_entries(state, pool) if "%" not in entity.name)
        missing = next(self.missing_entities(listed, expected), None)
        return left_out_gap(missing.type) if missing else NO_NOTE

    def _fetch_instance_count(self, project: str) -> int | None:
        """Fetch how many instances a project has, or return None if LXD does not say."""
        with tolerating(403, 404, 500), suppress(msgspec.ValidationError):
            metadata = self._client.get(Address("project", (project,)).path + "/state")
            return msgspec.convert(metadata, _ProjectState).resources.instances.usage
        return None


def _named_by_grants(state: State, type: str) -> list[Entity]:
    """Return the entities of the type that groups' grants name. LXD never filters those."""
    return [entity for entity in state.inventory.known_by_url.values() if entity.type == type]


def _any_instance_in(project: str) -> Entity:
    """Return an instance of the project that no grant can name. Whoever can view it can view all of the project's."""
    return entity_at(Address("instance", ("/",), project))


def _expected_pool_entries(state: State, pool: str) -> list[Entity]:
    """Return the entities that the state shows to be in one pool's `used_by` list, or with no `pool` in any pool's."""
    indexes = state.inventory.indexes
    expected = []
    for stored in (*indexes.get("storage_volume", ()), *indexes.get("storage_bucket", ())):
        if pool not in ("", stored.pool) or stored.volume_type == "image":
            continue
        if stored.volume_type in ("", "custom"):
            expected.append(stored)
        else:  # An instance's volume is listed as the instance.
            expected.append(entity_at(Address("instance", (stored.name,), stored.project)))
    if not pool and "storage_volume" not in indexes:
        expected += indexes.get("instance", ())
    return expected
