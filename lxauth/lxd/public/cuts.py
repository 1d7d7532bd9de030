"""Tells whether LXD cut a list that it filtered for a fine-grained caller.

LXD filters by a look-up of all that the caller can view of a type. That stops at a count or at a deadline, and says
nothing. So a list is in doubt if it is that long or took that long, and it is cut if it lacks what is known to exist.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.shapes import items, understanding
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.server import Server
from lxauth.state.state import State
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.shapes import WRONG_SHAPE, checked
from lxauth.text.spelling import plural

LIST_DEADLINE = 3.0
MOST_COUNTS = 8
"""A list of instances that is in doubt is held against the counts of at most so many projects."""
CanView = Callable[[Entity], bool]
"""Whether the caller's grants let it view an entity."""
_REMEDY = "use the unix socket or an unrestricted certificate"
SLOW = Note(
    f"LXD took {LIST_DEADLINE:g} s or more over a list, and may then cut it for a fine-grained identity; {_REMEDY}",
    NoteKind.LIST_CAP,
)


class Fetched(NamedTuple):
    rows: list[Any]
    is_slow: bool = False


def fetched(client: Client, path: str) -> Fetched:
    reply = client.request("GET", path)
    with understanding(f"`{path}`"):
        return Fetched(items(reply.metadata), reply.seconds >= LIST_DEADLINE)


def list_cap(server: Server) -> int:
    return 10_000 if server.has(Feature.LONGER_LISTS) else 1_000


def capped(server: Server, count: int) -> Note:
    if count < list_cap(server):
        return NO_NOTE
    text = f"LXD lists at most {list_cap(server):,} entities of a type to a fine-grained identity"
    return Note(f"{text}; {_REMEDY}", NoteKind.LIST_CAP)


def short(type: str) -> Note:
    text = f"LXD left some {plural(type)} out of a list, as it may for a fine-grained identity"
    return Note(f"{text}; try again, or {_REMEDY}", NoteKind.LIST_CAP)


def joined(partial: Note, more: Note) -> Note:
    """One gap for two causes, of the second's kind."""
    return Note(f"{partial}, and {more}", more.kind) if partial and more else partial or more


class Cuts:
    """Each method says why a list may be cut, or gives nothing if it is whole."""

    def __init__(self, client: Client, can_view: CanView | None) -> None:
        """With no `can_view`, the caller is not fine-grained, and its lists are never cut."""
        self._client = client
        self._can_view = can_view

    def lost(self, listed: Collection[str], known: Iterable[Entity]) -> Iterator[Entity]:
        """The known entities that a list of these refs should have, and lacks."""
        if can_view := self._can_view:
            yield from (one for one in known if one.ref not in listed and can_view(one))

    def lacking(self, type: str, listed: Collection[str], known: Iterable[Entity]) -> Note:
        return short(type) if any(self.lost(listed, known)) else NO_NOTE

    def of_list(self, state: State, type: str, listed: Collection[str], is_slow: bool) -> Note:
        """A list is whole if it has all of a whole list that the state holds."""
        if not self._can_view:
            return NO_NOTE
        index, cap = state.inventory.indexes.get(type), capped(state.server, len(listed))
        if lacking := self.lacking(type, listed, _granted(state, type) if index is None else index):
            return cap or lacking
        if index is not None and not state.cut_of(type):
            return NO_NOTE
        return cap or (SLOW if is_slow else state.cut_of(type))

    def of_instances(self, state: State, listed: Collection[Entity], is_slow: bool, samples: int) -> Note:
        """Each project counts its instances, unfiltered. Up to two `samples` are taken even if there is no doubt."""
        refs = {one.ref for one in listed}
        if not (can_view := self._can_view):
            return NO_NOTE
        if cut := capped(state.server, len(refs)) or self.lacking("instance", refs, _granted(state, "instance")):
            return cut
        counts = Counter(one.project for one in listed)
        names = (project.name for project in state.inventory["project"])
        whole = sorted((name for name in names if can_view(_any_instance(name))), reverse=True)
        whole.sort(key=counts.__getitem__)
        asks_all = is_slow and len(whole) <= MOST_COUNTS
        # A cut at random shows best in the fullest project, and a lost end in the last of the emptiest.
        asked = whole if asks_all else list(dict.fromkeys(whole[-1:] + whole[:1]))[:samples]
        # A grant on the server can reach into projects that the caller cannot view, and so cannot count.
        is_proved = asks_all and not (can_view(_any_instance("/")) and "project" in state.gaps)
        for name in asked:
            count = self._instances_in(name)
            if count is not None and count > counts[name]:
                return short("instance")
            is_proved &= count is not None
        return SLOW if is_slow and not is_proved else NO_NOTE

    def of_entries(self, state: State, types: Iterable[str], is_slow: bool) -> Note:
        """For `used_by` lists, which LXD filters by a look-up of each type of entry."""
        if not self._can_view:
            return NO_NOTE
        for type in types:
            if cut := capped(state.server, len(state.inventory.indexes.get(type, ())) - 1) or state.cut_of(type):
                return cut
        return SLOW if is_slow else NO_NOTE

    def of_pools(self, state: State, entries: Iterable[Address], pool: str = "") -> Note:
        """The pools' lists, or one pool's, must have each volume or its instance, as far as those were read."""
        if not self._can_view:
            return NO_NOTE
        indexes, listed = state.inventory.indexes, {entity_at(address).ref for address in entries}
        stored = [one for type in ("storage_volume", "storage_bucket") for one in indexes.get(type, ())]
        expected = [_entry_for(one) for one in stored if pool in ("", one.pool) and one.volume_type != "image"]
        expected += () if pool or "storage_volume" in indexes else indexes.get("instance", ())
        # LXD drops an entry whose name it cannot decode twice.
        lost = next(self.lost(listed, (one for one in expected if "%" not in one.name)), None)
        return short(lost.type) if lost else NO_NOTE

    def _instances_in(self, project: str) -> int | None:
        """None if LXD does not say."""
        with tolerating(403, 404, 500), suppress(*WRONG_SHAPE):
            usage = self._client.get(Address("project", (project,)).path + "/state")["resources"]
            return checked(int, usage["instances"]["Usage"])
        return None


def _granted(state: State, type: str) -> list[Entity]:
    """A group's grants are never filtered."""
    return [one for one in state.inventory.known_by_url.values() if one.type == type]


def _any_instance(project: str) -> Entity:
    return entity_at(Address("instance", ("/",), project))


def _entry_for(stored: Entity) -> Entity:
    is_own = stored.volume_type in ("", "custom")
    return stored if is_own else entity_at(Address("instance", (stored.name,), stored.project))
