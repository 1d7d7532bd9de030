"""The public API's lists of each type, fetched at most once, in as few requests as the server allows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.public.cuts import LIST_DEADLINE, Fetched, fetched
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import Json, text
from lxauth.state.address import Address
from lxauth.state.features import Feature
from lxauth.state.state import State
from lxauth.state.types import IN_PROJECT, NESTED, TYPES

T = TypeVar("T")
PROJECT_LIST = "/1.0/projects?recursion=1"
POOL_LIST = "/1.0/storage-pools?recursion=1"
SINGLE_READS = 2
"""LXD filters each object's `used_by` on its own, so a list of objects is very slow for a fine-grained caller.
This many are read one by one before the list is."""
_ACROSS_PROJECTS = {
    "instance": Feature.ALL_INSTANCES,
    "image": Feature.ALL_IMAGES,
    "profile": Feature.ALL_PROFILES,
    "network": Feature.ALL_NETWORKS,
    "network_acl": Feature.ALL_ACLS,
    "network_zone": Feature.ALL_ZONES,
    "storage_volume": Feature.ALL_VOLUMES,
} | {row.name: row.since for row in TYPES.values() if row.parent == "project" and row.since and not row.flag}
"""What gave each type a list of all projects. The newer types, which no project borrows, came with one."""
Listed = Iterator[tuple[Address, Json]]


class Listings:
    def __init__(
        self, client: Client, visibility: Visibility, with_all_settings: Callable[[], State], state: State
    ) -> None:
        self._client = client
        self._visibility = visibility
        self._server = state.server
        self._with_all_settings = with_all_settings
        self._fetched: dict[str, Fetched] = {}
        self._slow_reads = 0

    def fetch(self, path: str, optional: bool = False) -> list[Any]:
        """An optional list is empty where its owner has gone or the server lacks it."""
        if path not in self._fetched:
            found = Fetched([])
            with tolerating(404, 501) if optional else tolerating():
                found = fetched(self._client, path)
            self._fetched[path] = found
        self._slow_reads += self._fetched[path].is_slow
        return self._fetched[path].rows

    def one(self, address: Address, needed: bool = False) -> Json | None:
        """None if it is gone, or if it is forbidden and not `needed`."""
        with tolerating(404) if needed else tolerating(403, 404):
            reply = self._client.request("GET", address.request_url)
            self._slow_reads += reply.seconds >= LIST_DEADLINE
            if found := dict(reply.metadata):
                return found
            raise ValueError("an object has fields")
        return None

    def timed(self, read: Callable[[], T]) -> tuple[T, bool]:
        """What `read` gives, and whether any list that it used came slowly."""
        before = self._slow_reads
        return read(), self._slow_reads > before

    def projects(self) -> list[Any]:
        """For their settings. The list is slow for its `used_by`, which says nothing about what is read beside it."""
        before, rows = self._slow_reads, self.fetch(PROJECT_LIST)
        self._slow_reads = before
        return rows

    def has_fetched(self, path: str) -> bool:
        return path in self._fetched

    def exists(self, type: str) -> bool:
        if type in ("cluster_member", "cluster_group"):
            return self._server.clustered
        return self._server.has(TYPES[type].since)

    def in_one_request(self, type: str) -> bool:
        # Without the extension, `all-projects` is ignored and the reply is for `default` alone.
        is_across = _ACROSS_PROJECTS.get(type) in self._server.features and not self._visibility.restricted
        return is_across or type not in IN_PROJECT

    def is_complete(self, type: str) -> bool:
        """Whether one request lists every entity of the type that the caller can view."""
        return self.in_one_request(type) and not self.has_holes(type)

    def has_holes(self, type: str) -> bool:
        """Whether the list across projects leaves out entities that the caller can view."""
        if type == "profile":  # It judges each as if it were `default`'s profile of that name, which may not exist.
            return self._visibility.fine_grained
        # Older versions show an image that several projects hold only once.
        merges_images = not self._server.has(Feature.IMAGE_LISTED_PER_PROJECT)
        return type == "image" and merges_images and self.in_one_request(type)

    def objects(self, type: str, recursion: int = 1) -> Listed:
        """Each entity of the type that the caller can view, with LXD's object for it."""
        if not self.exists(type):
            return
        if type in NESTED:
            yield from self._of_networks(type)
        elif type not in IN_PROJECT:
            for row in self.fetch(f"{_collection(type)}?recursion=1", optional=type.startswith("cluster_")):
                yield Address(type, (text(row, "server_name" if type == "cluster_member" else "name"),)), row
        elif self.in_one_request(type):
            collection = "/1.0/storage-volumes" if type == "storage_volume" else _collection(type)
            rows = self.fetch(f"{collection}?recursion={recursion}&all-projects=true", optional=bool(TYPES[type].since))
            yield from ((_address(type, row, text(row, "project")), row) for row in rows if row.get("managed", True))
        else:
            yield from dict(self._by_project(type, recursion)).items()

    def _by_project(self, type: str, recursion: int) -> Listed:
        state = self._with_all_settings()
        collections = {"": _collection(type)}
        if type == "storage_volume":
            collections = {pool.key[0]: f"{pool.path}/volumes" for pool, _ in self.objects("storage_pool")}
        for project in (name for name, settings in state.project_settings.items() if settings is not None):
            if state.borrows(project, type) and type != "storage_volume" and state.settings("default") is not None:
                continue
            for pool, collection in collections.items():
                for row in self.fetch(f"{collection}?recursion={recursion}&project={quote_plus(project)}"):
                    if row.get("managed", True):
                        home = state.home_of(project, type, text(row, "type", ""))
                        yield _address(type, row, home, pool), row

    def _of_networks(self, type: str) -> Listed:
        """Peers and load balancers have no list but their network's, and only OVN networks have them."""
        for network, about in self.objects("network"):
            if about["type"] == "ovn":
                path = f"{network.path}/{TYPES[type].path.split('/')[-2]}"
                for row in self.fetch(f"{path}?recursion=1&project={quote_plus(network.project)}", optional=True):
                    name = text(row, "listen_address" if type == "network_load_balancer" else "name")
                    yield Address(type, (*network.key, name), network.project), row


def _collection(type: str) -> str:
    return "/1.0" + TYPES[type].path.removesuffix("/{}")


def _address(type: str, row: Json, project: str, pool: str = "") -> Address:
    if type != "storage_volume":
        return Address(type, (text(row, "fingerprint" if type == "image" else "name"),), project)
    names = text(row, "name").split("/", 1)
    location = text(row, "location", "")
    key = (pool or text(row, "pool"), text(row, "type"), *names)
    type = "storage_volume_snapshot" if len(names) > 1 else type
    return Address(type, key, project, "" if location == "none" else location)
