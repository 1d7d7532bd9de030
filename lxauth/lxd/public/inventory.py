"""Finds the entities of each type through the public API."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from urllib.parse import quote_plus

from lxauth.errors import Refused
from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.public.access import Visibility
from lxauth.lxd.public.listings import PROJECT_LIST, Listings
from lxauth.lxd.shapes import items, text
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import EntityIndex, Inventory, grouped
from lxauth.state.needs import Needs
from lxauth.state.state import CAPPED, LIST_CAP, State
from lxauth.state.types import ALWAYS_READ, CARRIERS, GRANTABLE, IN_PROJECT, TYPES, with_ancestors
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import plural

_PERMISSIONS = "/1.0/auth/permissions?recursion=1"
_NARROW_READS = 2
_MOST_LISTS = 3
_SEEN_BY_ALL = ("storage_pool", "cluster_member", "cluster_group")
_NO_BACKUPS = Note("LXD lists no volume backups to a fine-grained identity, even an administrator", NoteKind.NOT_LISTED)


def addresses(urls: Iterable[str]) -> Iterator[Address]:
    return filter(None, map(parse_url, urls))


class InventoryReader:
    def __init__(self, client: Client, visibility: Visibility, listings: Listings, has_groups: bool) -> None:
        self._client = client
        self._visibility = visibility
        self._listings = listings
        self._has_permissions = has_groups and not visibility.lacks("can_view_permissions")
        self._has_groups = has_groups
        self._narrow_reads = 0
        self._asks_projects = visibility.restricted
        self.offered: dict[str, set[str]] = {}
        """The entitlements of each type, as far as the list of permissions was read."""

    def with_types(self, state: State, needs: Needs) -> State:
        ahead = GRANTABLE if needs.hints.read_ahead and self._has_permissions else {"project"}
        wanted = (with_ancestors(needs.types) | ahead) - state.inventory.indexes.keys()
        # A list for each type would take too many requests. The projects' `used_by` is slow, but is one.
        self._asks_projects |= not self._has_permissions and len(wanted & set(CARRIERS["project"])) > _MOST_LISTS
        if self._has_permissions and wanted & GRANTABLE:
            project = needs.hints.only_project if len(needs.types) == 1 else ""
            state = self._from_permissions(state, wanted & GRANTABLE, project)
            wanted -= state.inventory.indexes.keys() | (needs.types & GRANTABLE - {"project"})
        for type in (type for type in TYPES if type in wanted):
            state = self._from_lists(state, type)
        return state

    def _from_permissions(self, state: State, types: frozenset[str], project: str) -> State:
        """This list is never filtered or cut, but has a row for each entitlement of each entity."""
        narrow = types if self._visibility.lacks("can_view_projects") else types - {"project"}
        if len(narrow) + self._narrow_reads > _NARROW_READS:
            everything = self._permitted(_PERMISSIONS)
            if not everything.get("project"):
                raise ValueError("every server has a project")
            unread = (GRANTABLE - ALWAYS_READ | {"project"}) - state.inventory.indexes.keys()
            return state.with_indexes({type: EntityIndex(everything.get(type, ())) for type in unread})
        for type in sorted(narrow):
            self._narrow_reads += 1
            if project and type in IN_PROJECT:
                state = self._with_portion(state, type, project)
            else:
                state = state.with_indexes({type: self._permitted_of_type(type)})
        return state

    def _with_portion(self, state: State, type: str, project: str) -> State:
        old, portion = state.inventory, EntityIndex(())
        with tolerating(404):
            portion = self._permitted_of_type(type, f"&project={quote_plus(project)}")
        portions = {**old.portions, (type, project): portion}
        return replace(state, inventory=Inventory(old.indexes, old.known_by_url, portions))

    def _permitted_of_type(self, type: str, query: str = "") -> EntityIndex:
        found = self._permitted(f"{_PERMISSIONS}&entity-type={type}{query}") if self._listings.exists(type) else {}
        return EntityIndex(found.get(type, ()))

    def _permitted(self, path: str) -> dict[str, list[Entity]]:
        rows = self._client.get_list(path)
        for type, entitlement in {(row["entity_type"], row["entitlement"]) for row in rows}:
            self.offered.setdefault(type, set()).add(entitlement)
        urls = dict.fromkeys(row["url"] for row in rows)
        return grouped((address.type, entity_at(address)) for address in addresses(urls))

    def _from_lists(self, state: State, type: str) -> State:
        """These lists hold only what the caller can view."""
        found = self._listed(state, type)
        index = EntityIndex(map(entity_at, dict.fromkeys(found or ())))
        is_servers = TYPES[type].parent == "server" and type in GRANTABLE
        right = f"can_view_{plural(type)}" if is_servers else "can_view_projects"
        gap = NO_NOTE if type in _SEEN_BY_ALL or not self._listings.exists(type) else self._visibility.lacks(right)
        parent = state.inventory.indexes.get(TYPES[type].parent, ())
        capped = self._visibility.fine_grained and max(len(index), len(parent)) >= LIST_CAP
        if found is None:
            gap = gap or self._visibility.lacks("can_view_permissions")
        if type == "storage_volume_backup" and self._visibility.fine_grained and not index:
            gap, found = _NO_BACKUPS, None
        state = state.with_indexes({type: index})
        if gap or capped:
            is_whole = not capped and found is not None and self._is_listed_whole(type)
            unlisted = state.unlisted if is_whole else state.unlisted | {type}
            return replace(state, gaps={**state.gaps, type: gap or CAPPED}, unlisted=unlisted)
        return state

    def _is_listed_whole(self, type: str) -> bool:
        if type in ("instance", "project"):
            return True
        return self._listings.is_complete(type) and type != "image_alias" and not self._asks_projects

    def _listed(self, state: State, type: str) -> Iterable[Address] | None:
        """The entities of the type. None where listing them would take a request for each project."""
        listings = self._listings
        if not listings.exists(type):
            return ()
        asks_projects = self._asks_projects and self._has_groups
        if type == "project":
            if asks_projects:
                projects = [Address(type, (text(row, "name"),)) for row in listings.fetch(PROJECT_LIST)]
            else:
                projects = list(addresses(self._client.get_list("/1.0/projects")))
            if not projects and not self._visibility.lacks("can_view_projects"):
                raise ValueError("every server has a project")
            return projects
        if asks_projects and type in CARRIERS["project"]:
            return self._in_projects(type)
        if type == "instance" and listings.in_one_request(type):
            return addresses(self._client.get_list("/1.0/instances?all-projects=true"))
        if type in ("instance_snapshot", "storage_volume_snapshot", "storage_bucket"):
            return (address for address in self._in_pools(state) if address.type == type)
        if type == "storage_volume_backup":
            return self._volume_backups(state)
        source = {"image_alias": "image", "instance_backup": "instance"}.get(type, type)
        if self._has_groups and not listings.is_complete(source) and TYPES[source].parent == "project":
            return self._in_projects(type) if type in CARRIERS["project"] else None
        if type == "image_alias":
            return (
                Address(type, (text(alias, "name"),), image.project)
                for image, row in listings.objects("image")
                for alias in items(row["aliases"])
            )
        if type == "instance_backup":
            return (
                Address(type, (*instance.key, text(backup, "name").rpartition("/")[2]), instance.project)
                for instance, row in listings.objects("instance", recursion=2)
                for backup in items(row["backups"])
            )
        return (address for address, _ in listings.objects(type) if address.type == type)

    def _in_projects(self, type: str) -> Iterator[Address]:
        contents = (url for project in self._listings.fetch(PROJECT_LIST) for url in items(project["used_by"]))
        return (address for address in addresses(contents) if address.type == type)

    def _in_pools(self, state: State) -> Iterator[Address]:
        volumes = state.inventory.indexes.get("storage_volume", ())
        roots = {(v.pool, v.project, v.name): v for v in volumes if v.volume_type in ("container", "virtual-machine")}
        for pool, row in self._listings.objects("storage_pool"):
            for address in addresses(items(row["used_by"])):
                yield address
                # A pool lists the snapshot of an instance's volume as the instance's snapshot.
                if address.type == "instance_snapshot":
                    instance, snapshot = address.key
                    if root := roots.get((pool.key[0], address.project, instance)):
                        yield root.address._replace(type="storage_volume_snapshot", key=(*root.key, snapshot))

    def _volume_backups(self, state: State) -> Iterator[Address]:
        """They have no list but each volume's."""
        for volume in state.inventory["storage_volume"]:
            if volume.volume_type == "custom":
                path, _, query = volume.address.request_url.partition("?")
                try:
                    urls = self._listings.fetch(f"{path}/backups?{query}", optional=True)
                except Refused as refusal:
                    if refusal.status != 403 and not self._visibility.restricted:
                        raise
                    continue
                for backup in addresses(urls):
                    yield volume.address._replace(type="storage_volume_backup", key=(*volume.key, backup.key[-1]))
