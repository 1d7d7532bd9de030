"""Finds the entities of each type through the public API."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from lxauth.errors import Refused
from lxauth.lxd.connection.client import tolerating
from lxauth.lxd.members import Members, unread_instances
from lxauth.lxd.public.cuts import Cuts, capped, joined
from lxauth.lxd.public.listings import POOL_LIST, PROJECT_LIST, Listings
from lxauth.lxd.public.permissions import NARROW_READS, Permissions
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import items, text
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.needs import Needs
from lxauth.state.server import Server
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, IN_PROJECT, NESTED, TYPES, listed_in_project, with_ancestors
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import plural

_IMAGES = frozenset({"image", "image_alias"})
_MOST_LISTS = 3
_SEEN_BY_ALL = ("storage_pool", "cluster_member", "cluster_group")
_IN_POOLS = ("instance_snapshot", "storage_volume_snapshot", "storage_bucket")
_SOURCES = {"image_alias": "image", "instance_backup": "instance"}
"""Types that are read from the objects of another."""
_NO_BACKUPS = Note("LXD lists no volume backups to a fine-grained identity, even an administrator", NoteKind.NOT_LISTED)


def addresses(urls: Iterable[str]) -> Iterator[Address]:
    return filter(None, map(parse_url, urls))


class InventoryReader:
    def __init__(
        self,
        server: Server,
        visibility: Visibility,
        listings: Listings,
        permissions: Permissions,
        cuts: Cuts,
        members: Members,
    ) -> None:
        self._server = server
        self._visibility = visibility
        self._listings = listings
        self._permissions = permissions
        self._cuts = cuts
        self._members = members
        self._has_groups = server.has(Feature.GROUPS)
        self._has_permissions = self._has_groups and not visibility.lacks("can_view_permissions")
        self._contents = listed_in_project(server.has)
        self._narrow_reads = 0
        self._asks_projects = visibility.restricted
        self._is_slow = False
        """Once a list has come slowly enough to be cut, the quickest lists are used, though they are more."""

    def with_types(self, state: State, needs: Needs) -> State:
        ahead = GRANTABLE if needs.hints.read_ahead and self._has_permissions else {"project"}
        wanted = (with_ancestors(needs.types) | ahead) - state.inventory.indexes.keys()
        if not wanted:
            return state
        # A list for each type would take too many requests. The projects' `used_by` is slow, but is one.
        is_many = len(wanted.intersection(self._contents)) > _MOST_LISTS
        self._asks_projects |= is_many and not self._has_permissions and not self._is_slow
        if self._has_permissions and wanted & GRANTABLE:
            project = needs.hints.only_project if len(needs.types) == 1 else ""
            state = self._from_permissions(state, wanted & GRANTABLE, project)
            wanted -= state.inventory.indexes.keys() | (needs.types & GRANTABLE - {"project"})
        # As many as the bound on requests leaves room for. The pools' lists are a second account already.
        samples = 0 if "storage_pool" in wanted else 2 if len(wanted) <= _MOST_LISTS else 1
        for type in (type for type in TYPES if type in wanted):
            state = self._from_lists(state, type, samples)
        return self._with_projects_confirmed(state) if self._visibility.fine_grained else state

    def _from_permissions(self, state: State, types: frozenset[str], project: str) -> State:
        narrow = types if self._visibility.lacks("can_view_projects") else types - {"project"}
        coming = narrow | (_IMAGES - state.inventory.indexes.keys() if narrow & _IMAGES else set())  # A name is either.
        if len(coming) + self._narrow_reads > NARROW_READS or self._permissions.is_read_whole:
            everything = self._permissions.whole()
            unread = (GRANTABLE - ALWAYS_READ | {"project"}) - state.inventory.indexes.keys()
            return state.with_indexes({type: EntityIndex(everything.get(type, ())) for type in unread})
        for type in sorted(narrow):
            self._narrow_reads += 1
            if project and type in IN_PROJECT:
                state = self._with_portion(state, type, project)
            else:
                state = state.with_indexes({type: self._permitted(type)})
        return state

    def _with_portion(self, state: State, type: str, project: str) -> State:
        old, portion = state.inventory, EntityIndex(())
        with tolerating(404):
            portion = self._permitted(type, project)
        portions = {**old.portions, (type, project): portion}
        return replace(state, inventory=Inventory(old.indexes, old.known_by_url, portions))

    def _permitted(self, type: str, project: str = "") -> EntityIndex:
        return EntityIndex(self._permissions.of_type(type, project) if self._listings.exists(type) else ())

    def _with_projects_confirmed(self, state: State) -> State:
        """Each entity names its project."""
        inventory = state.inventory
        indexes = (*inventory.indexes.values(), *inventory.portions.values())
        names = {name for index in indexes for name in index.by_project}
        names |= {"default", *(entity.project for entity in inventory.known_by_url.values())}
        named = (entity_at(Address("project", (name,))) for name in names if name)
        cut = self._cuts.lacking("project", inventory["project"].by_ref, named)
        if cut and self._has_permissions:
            return state.with_indexes({"project": self._permitted("project")})
        if cut and not state.cut_of("project"):
            return state.with_gap("project", joined(state.gaps.get("project", NO_NOTE), cut), unlisted=True)
        return state

    def _from_lists(self, state: State, type: str, samples: int) -> State:
        """These lists hold only what the caller can view."""
        found, is_slow = self._listings.timed(partial(self._entities, state, type))
        if is_slow and self._visibility.fine_grained and not self._is_slow:
            self._is_slow, self._asks_projects = True, False
            found, is_slow = self._listings.timed(partial(self._entities, state, type))
        index = EntityIndex(found or ())
        if type in _SEEN_BY_ALL or not self._listings.exists(type):
            return state.with_indexes({type: index})
        is_servers = TYPES[type].parent == "server" and type in GRANTABLE
        gap = self._visibility.lacks(f"can_view_{plural(type)}" if is_servers else "can_view_projects")
        if found is None:
            gap = gap or self._visibility.lacks("can_view_permissions")
        if type == "storage_volume_backup" and self._visibility.fine_grained and not index:
            return state.with_indexes({type: index}).with_gap(type, _NO_BACKUPS, unlisted=True)
        lost = NO_NOTE
        if found is not None:
            lost = self._member_gap(state, type) or self._cut(state, type, index, is_slow, samples)
        if lost and type == "project" and self._has_permissions:
            return state.with_indexes({type: self._permitted(type)})
        is_whole = not lost and found is not None and self._is_listed_whole(type)
        return state.with_indexes({type: index}).with_gap(type, joined(gap, lost), unlisted=not is_whole)

    def _member_gap(self, state: State, type: str) -> Note:
        """Backups are the only entities that LXD lists by asking the member that has them."""
        if type == "instance_backup":
            return unread_instances([row for _, row in self._listings.objects("instance", recursion=2)])
        if type == "storage_volume_backup":
            return self._members.gap({volume.location for volume in _custom_volumes(state)})
        return NO_NOTE

    def _cut(self, state: State, type: str, index: EntityIndex, is_slow: bool, samples: int) -> Note:
        cuts, parent = self._cuts, TYPES[type].parent
        if not self._visibility.fine_grained:
            return NO_NOTE
        if inherited := state.cut_of(parent):
            return inherited
        if type in self._contents and self._listings.has_fetched(PROJECT_LIST) and self._is_from_projects(type):
            listed = {entity_at(Address("project", (text(row, "name"),))).ref for row in self._listings.projects()}
            if cut := cuts.lacking("project", listed, state.inventory["project"]):
                return cut
        if type in self._contents and self._listings.has_fetched(POOL_LIST) and "project" not in state.gaps:
            in_pools = (entity_at(address) for address in self._in_pools(state) if address.type == type)
            if cut := cuts.lacking(type, index.by_ref, in_pools):
                return capped(self._server, len(index)) or cut
        if type == "instance":
            return cuts.of_instances(state, index.entities, is_slow, samples)
        if type in _IN_POOLS and type in NESTED:
            entries = list(self._in_pools(state))
            snapshots = max(sum(address.type == kind for address in entries) for kind in {type, "instance_snapshot"})
            cut = capped(self._server, snapshots) or cuts.of_entries(state, [parent], is_slow)
            return cut or cuts.of_pools(state, entries)
        if source := _SOURCES.get(type) or (parent == "network" and parent):
            rows = self._listings.objects(source, recursion=2 if type == "instance_backup" else 1)
            return cuts.of_list(state, source, {entity_at(address).ref for address, _ in rows}, is_slow)
        return cuts.of_list(state, type, index.by_ref, is_slow)

    def _is_from_projects(self, type: str) -> bool:
        return self._asks_projects or not (type in _IN_POOLS or self._listings.is_complete(type))

    def _is_listed_whole(self, type: str) -> bool:
        if type in ("instance", "project"):
            return True
        return self._listings.is_complete(type) and type != "image_alias" and not self._asks_projects

    def _entities(self, state: State, type: str) -> list[Entity] | None:
        found = self._listed(state, type)
        return None if found is None else list(map(entity_at, dict.fromkeys(found)))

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
                projects = list(addresses(listings.fetch("/1.0/projects")))
            if not projects and not self._visibility.lacks("can_view_projects") and not self._visibility.fine_grained:
                raise ValueError("every server has a project")
            return projects
        if asks_projects and type in self._contents:
            return self._in_projects(type)
        if type == "instance" and listings.in_one_request(type):
            return addresses(listings.fetch("/1.0/instances?all-projects=true"))
        if type == "storage_volume" and self._is_slow and listings.in_one_request(type):
            urls = listings.fetch("/1.0/storage-volumes?all-projects=true")
            return (address for address in addresses(urls) if address.type == type)
        if type in _IN_POOLS:
            return (address for address in self._in_pools(state) if address.type == type)
        if type == "storage_volume_backup":
            return self._volume_backups(state)
        source = _SOURCES.get(type, type)
        if self._has_groups and not listings.is_complete(source) and TYPES[source].parent == "project":
            return self._in_projects(type) if type in self._contents else None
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
        roots = {(v.pool, v.project, v.name): v for v in volumes if v.is_root_volume}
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
        volumes = _custom_volumes(state)
        self._members.skip_offline({volume.location for volume in volumes})
        for volume in volumes:
            for backup in addresses(self._members.ask(volume.location, partial(self._backup_urls, volume)) or ()):
                yield volume.address._replace(type="storage_volume_backup", key=(*volume.key, backup.key[-1]))

    def _backup_urls(self, volume: Entity) -> list[str]:
        path, _, query = volume.address.request_url.partition("?")
        try:
            return self._listings.fetch(f"{path}/backups?{query}", optional=True)
        except Refused as refusal:
            if refusal.status == 403 or (self._visibility.restricted and refusal.status != 503):
                return []
            raise


def _custom_volumes(state: State) -> list[Entity]:
    return [volume for volume in state.inventory["storage_volume"] if volume.volume_type == "custom"]
