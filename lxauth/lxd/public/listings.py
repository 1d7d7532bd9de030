"""Fetches the public API's lists of each type, each at most once, in as few requests as the server allows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client, Reply, tolerating
from lxauth.lxd.public.cuts import LIST_DEADLINE, FetchedList, fetch_list
from lxauth.lxd.public.records import ImageEntry, ListEntry, LoadBalancerEntry, MemberEntry, NetworkType, VolumeEntry
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import ENTITIES, convert, convert_list, unexpected_reply
from lxauth.state.address import Address, parse_url
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.state.types import IN_PROJECT, NESTED, TYPES

T = TypeVar("T")
PROJECT_LIST = "/1.0/projects?recursion=1"
POOL_LIST = "/1.0/storage-pools?recursion=1"
MOST_EXTRA_REQUESTS = 8
"""What a list lacks is fetched separately if that takes at most this many requests."""
MOST_SINGLE_READS = 2
"""This many objects are read with a request each before their whole list is.

LXD filters each object's `used_by` on its own, so a list of objects is very slow for a fine-grained caller.
"""
_ALL_PROJECTS_FEATURE = {
    "instance": Feature.ALL_INSTANCES,
    "image": Feature.ALL_IMAGES,
    "profile": Feature.ALL_PROFILES,
    "network": Feature.ALL_NETWORKS,
    "network_acl": Feature.ALL_ACLS,
    "network_zone": Feature.ALL_ZONES,
    "storage_volume": Feature.ALL_VOLUMES,
} | {row.name: row.since for row in TYPES.values() if row.parent == "project" and row.since and not row.flag}
"""The feature that gave each type a list across projects. The newer types, which no project borrows, came with one."""
_ENTRY_SHAPES: dict[str, type[ListEntry]] = {
    "image": ImageEntry,
    "cluster_member": MemberEntry,
    "network_load_balancer": LoadBalancerEntry,
    "storage_volume": VolumeEntry,
}
"""The types whose entries are not named by a plain `name`."""
_Rows = Iterator[tuple[Address, Any]]
"""Each entity's address, with LXD's record of it as decoded JSON."""


def addresses_in(urls: Iterable[str] | None) -> Iterator[Address]:
    """Parse a list of LXD's URLs, and leave out those of a form that lxauth does not know."""
    return filter(None, map(parse_url, urls or ()))


class Listings:
    """The lists that have been fetched from one server, and the rules for which requests list each type."""

    def __init__(
        self,
        client: Client,
        visibility: Visibility,
        state_with_all_settings: Callable[[], State],
        state: State,
        what: str = ENTITIES,
    ) -> None:
        """`state_with_all_settings` may send requests. `what` names the reply in the error for one of another shape."""
        self._client = client
        self._visibility = visibility
        self._server = state.server
        self._state_with_all_settings = state_with_all_settings
        self._what = what
        self._fetched: dict[str, FetchedList] = {}
        self._slow_reads = 0

    def fetch_rows(self, path: str, optional: bool = False) -> list[Any]:
        """Return the list at a path as decoded JSON, fetching it only the first time.

        An optional list is empty where its owner has gone or the server lacks it.
        """
        if path not in self._fetched:
            fetched = FetchedList([])
            tolerated = (404, 501) if optional else ()
            with tolerating(*tolerated):
                fetched = fetch_list(self._client, path)
            self._fetched[path] = fetched
        if self._fetched[path].is_slow:
            self._slow_reads += 1
        return self._fetched[path].rows

    def fetch_as(self, path: str, shape: type[T], optional: bool = False) -> list[T]:
        """Return the list at a path with each item in a declared shape, fetching it only the first time."""
        return convert_list(self.fetch_rows(path, optional), shape, self._what)

    def has_fetched(self, path: str) -> bool:
        """Return whether the list at this path is at hand, so that it takes no further request."""
        return path in self._fetched

    def fetch_object(self, address: Address, must_see: bool = False) -> Reply | None:
        """Fetch a single object. Return None if it is gone, or if it is forbidden and `must_see` is off."""
        tolerated = (404,) if must_see else (403, 404)
        with tolerating(*tolerated):
            reply = self._client.request("GET", address.request_url)
            if reply.seconds >= LIST_DEADLINE:
                self._slow_reads += 1
            return reply
        return None

    def fetch_object_as(self, address: Address, shape: type[T], must_see: bool = False) -> T | None:
        """Fetch a single object in a declared shape. Return None if it is gone, or forbidden and `must_see` is off."""
        reply = self.fetch_object(address, must_see)
        return None if reply is None else convert(reply.metadata, shape, self._what)

    def watch_for_slow(self, read: Callable[[], T]) -> tuple[T, bool]:
        """Call `read`, and return its result and whether any reply that it used came slowly enough to be cut."""
        before = self._slow_reads
        result = read()
        return result, self._slow_reads > before

    def projects(self, shape: type[T]) -> list[T]:
        """Return the projects' records in a declared shape, without counting their list as slow.

        The list is slow for its `used_by` entries, which says nothing about what is read beside it.
        """
        before = self._slow_reads
        records = self.fetch_as(PROJECT_LIST, shape)
        self._slow_reads = before
        return records

    def server_has(self, type: str) -> bool:
        """Return whether this server can have entities of the type."""
        if type in ("cluster_member", "cluster_group"):
            return self._server.clustered
        return self._server.has(TYPES[type].since)

    def takes_one_request(self, type: str) -> bool:
        """Return whether the type has one list for the whole server, so that no request for each project is needed."""
        if type not in IN_PROJECT:
            return True
        # Without the extension, `all-projects` is ignored and the reply is for `default` alone.
        return _ALL_PROJECTS_FEATURE.get(type) in self._server.features and not self._visibility.restricted

    def has_complete_list(self, type: str) -> bool:
        """Return whether one request lists every entity of the type that the caller can view."""
        return self.takes_one_request(type) and not self.omits_entities(type)

    def omits_entities(self, type: str) -> bool:
        """Return whether the type's list across projects leaves out entities that the caller can view."""
        if type == "profile":  # LXD judges each as if it were `default`'s profile of that name, which may not exist.
            return self._visibility.fine_grained
        if type == "image":  # Older versions show an image that several projects hold only once.
            return not self._server.has(Feature.IMAGE_LISTED_PER_PROJECT) and self.takes_one_request(type)
        return False

    def addresses(self, type: str, recursion: int = 1) -> list[Address]:
        """Return the address of each entity in the type's lists. Those of volumes have their snapshots too."""
        return [address for address, _ in self._rows(type, recursion)]

    def records(self, type: str, shape: type[T], recursion: int = 1) -> list[tuple[Address, T]]:
        """Return the address of each entity in the type's lists, with LXD's record of it in a declared shape."""
        rows = list(self._rows(type, recursion))
        records = convert_list([row for _, row in rows], shape, self._what)
        return [(address, record) for (address, _), record in zip(rows, records, strict=True)]

    def _rows(self, type: str, recursion: int) -> _Rows:
        """Yield each entity of the type that LXD lists to the caller, by whichever requests the server allows."""
        if not self.server_has(type):
            return
        if type in NESTED:
            yield from self._rows_of_each_network(type)
        elif type not in IN_PROJECT:
            path = f"{_collection_path(type)}?recursion=1"
            for entry, row in self._entries(type, path, optional=type.startswith("cluster_")):
                yield Address(type, (entry.name,)), row
        elif self.takes_one_request(type):
            yield from self._rows_across_projects(type, recursion)
        else:
            yield from dict(self._rows_of_each_project(type, recursion)).items()  # Borrowed entities come repeatedly.

    def _rows_across_projects(self, type: str, recursion: int) -> _Rows:
        """Yield the entities in the type's one list across projects."""
        collection = "/1.0/storage-volumes" if type == "storage_volume" else _collection_path(type)
        path = f"{collection}?recursion={recursion}&all-projects=true"
        for entry, row in self._entries(type, path, optional=bool(TYPES[type].since)):
            if entry.project is None:
                raise unexpected_reply(self._what)
            yield self._address(type, entry, entry.project), row

    def _rows_of_each_project(self, type: str, recursion: int) -> _Rows:
        """Yield the entities in each visible project's own list of the type. Volumes have a list in each pool."""
        state = self._state_with_all_settings()
        collection_by_pool = {"": _collection_path(type)}
        if type == "storage_volume":
            collection_by_pool = {pool.key[0]: f"{pool.path}/volumes" for pool in self.addresses("storage_pool")}
        for project, settings in state.project_settings.items():
            if settings is None:
                continue
            if state.borrows(project, type) and type != "storage_volume" and state.settings("default") is not None:
                continue  # The list of `default` has them.
            for pool, collection in collection_by_pool.items():
                path = f"{collection}?recursion={recursion}&project={quote_plus(project)}"
                for entry, row in self._entries(type, path):
                    volume_type = entry.type if isinstance(entry, VolumeEntry) else ""
                    yield self._address(type, entry, state.home_of(project, type, volume_type), pool), row

    def _rows_of_each_network(self, type: str) -> _Rows:
        """Yield the peers, load balancers or their pools from each network's own list. Only OVN networks have any."""
        collection = TYPES[type].path.split("/")[-2]
        for network, record in self.records("network", NetworkType):
            if record.type != "ovn":
                continue
            path = f"{network.path}/{collection}?recursion=1&project={quote_plus(network.project)}"
            for entry, row in self._entries(type, path, optional=True):
                yield Address(type, (*network.key, entry.name), network.project), row

    def _entries(self, type: str, path: str, optional: bool = False) -> list[tuple[ListEntry, Any]]:
        """Return each row of a list of the type, after the fields that name it. Unmanaged networks are left out."""
        rows = self.fetch_rows(path, optional)
        entries = convert_list(rows, _ENTRY_SHAPES.get(type, ListEntry), self._what)
        return [(entry, row) for entry, row in zip(entries, rows, strict=True) if entry.managed]

    def _address(self, type: str, entry: ListEntry, project: str, pool: str = "") -> Address:
        """Return the address of a list's entry that is stored in a project. `pool` is that of a pool's own list."""
        if not isinstance(entry, VolumeEntry):
            return Address(type, (entry.name,), project)
        pool_name = pool or entry.pool
        if pool_name is None:
            raise unexpected_reply(self._what)
        names = entry.name.split("/", 1)
        if len(names) > 1:
            type = "storage_volume_snapshot"
        location = "" if entry.location == "none" else entry.location
        return Address(type, (pool_name, entry.type, *names), project, location or "")


def _collection_path(type: str) -> str:
    """Return the path of the type's list, such as `/1.0/instances`."""
    return "/1.0" + TYPES[type].path.removesuffix("/{}")
