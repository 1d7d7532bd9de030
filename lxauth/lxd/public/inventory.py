"""Finds the entities of each type through the public API.

The list of permissions is the best source, for a caller that may read it. Otherwise they come from the type's own
list, or from the `used_by` lists of projects or pools, all of which LXD filters and may cut.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from lxauth.errors import Refused
from lxauth.lxd.connection.client import tolerating
from lxauth.lxd.members import Members
from lxauth.lxd.public.cuts import CutDetector, cap_gap, join_gaps
from lxauth.lxd.public.listings import POOL_LIST, PROJECT_LIST, Listings, addresses_in
from lxauth.lxd.public.permissions import MOST_SINGLE_TYPES, Permissions
from lxauth.lxd.public.records import ImageAliases, InstanceBackups, InstanceStatus, Named, UsedBy
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import ENTITIES, convert_list, unexpected_reply
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.needs import Needs
from lxauth.state.server import Server
from lxauth.state.state import State
from lxauth.state.types import ALWAYS_READ, GRANTABLE, IN_PROJECT, NESTED, TYPES, listed_in_project, with_ancestors
from lxauth.text.notes import NO_NOTE, Note, NoteKind
from lxauth.text.spelling import plural, quoted_list

_IMAGE_TYPES = frozenset({"image", "image_alias"})
_MOST_LISTS = 3
"""Up to this many types of a project's contents are read from their own lists."""
_SEEN_BY_ALL = ("storage_pool", "cluster_member", "cluster_group")
_LISTED_BY_POOLS = ("instance_snapshot", "storage_volume_snapshot", "storage_bucket")
"""The types that are read from the pools' `used_by` lists."""
_SOURCE_TYPE = {"image_alias": "image", "instance_backup": "instance"}
"""The types that are read from the records of another type."""
_NO_BACKUPS = Note("LXD lists no volume backups to a fine-grained identity, even an administrator", NoteKind.NOT_LISTED)


class InventoryReader:
    """Adds entities to a state, each type from the cheapest source that the caller may read, and notes the gaps."""

    def __init__(
        self,
        server: Server,
        visibility: Visibility,
        listings: Listings,
        permissions: Permissions,
        cuts: CutDetector,
        members: Members,
    ) -> None:
        self._server = server
        self._visibility = visibility
        self._listings = listings
        self._permissions = permissions
        self._cuts = cuts
        self._members = members
        self._has_groups = server.has(Feature.GROUPS)
        self._can_list_permissions = self._has_groups and not visibility.lacks("can_view_permissions")
        self._project_content_types = listed_in_project(server.has)
        self._single_type_reads = 0
        """How many types have been read from the list of permissions with a request each."""
        self._prefers_project_lists = visibility.restricted
        """Whether to read a project's contents from the projects' `used_by` lists, and not from each type's list."""
        self._has_met_slow_list = False
        """Once a list has come slowly enough to be cut, the quickest lists are used, though they take more requests."""

    def with_types(self, state: State, needs: Needs) -> State:
        """Return the state with the entities of the needed types, of their parents' types, and of projects."""
        reads_ahead = needs.hints.read_ahead and self._can_list_permissions
        extra = GRANTABLE if reads_ahead else {"project"}
        wanted = (with_ancestors(needs.types) | extra) - state.inventory.indexes.keys()
        if not wanted:
            return state
        # A list for each type would take too many requests. The projects' `used_by` is slow, but is one request.
        wants_many = len(wanted.intersection(self._project_content_types)) > _MOST_LISTS
        if wants_many and not self._can_list_permissions and not self._has_met_slow_list:
            self._prefers_project_lists = True
        if self._can_list_permissions and wanted & GRANTABLE:
            project = needs.hints.only_project if len(needs.types) == 1 else ""
            state = self._with_types_from_permissions(state, wanted & GRANTABLE, project)
            wanted -= state.inventory.indexes.keys()
            wanted -= (needs.types & GRANTABLE) - {"project"}  # These may have been read for only the one project.
        samples = _instance_count_samples(wanted)
        for type in TYPES:  # Parents come before their children.
            if type in wanted:
                state = self._with_type_from_lists(state, type, samples)
        if self._visibility.fine_grained:
            return self._with_projects_checked(state)
        return state

    def _with_types_from_permissions(self, state: State, types: frozenset[str], project: str) -> State:
        """Return the state with these types read from the list of permissions, for only one `project` if it is given.

        Beyond a few types, the whole list is read, and every type in it is added.
        """
        if not self._visibility.lacks("can_view_projects"):
            types -= {"project"}  # Their own list has them all.
        expected = types
        if types & _IMAGE_TYPES:  # A name may be an image's or an alias's, so the other type will be asked for next.
            expected |= _IMAGE_TYPES - state.inventory.indexes.keys()
        if len(expected) + self._single_type_reads > MOST_SINGLE_TYPES or self._permissions.is_read_whole:
            entities = self._permissions.all_entities()
            unread = ((GRANTABLE - ALWAYS_READ) | {"project"}) - state.inventory.indexes.keys()
            return state.with_indexes({type: EntityIndex(entities.get(type, ())) for type in unread})
        for type in sorted(types):
            self._single_type_reads += 1
            if project and type in IN_PROJECT:
                state = self._with_portion(state, type, project)
            else:
                state = state.with_indexes({type: self._index_from_permissions(type)})
        return state

    def _with_portion(self, state: State, type: str, project: str) -> State:
        """Return the state with one project's entities of a type, from the list of permissions."""
        portion = EntityIndex(())
        with tolerating(404):  # There is no such project.
            portion = self._index_from_permissions(type, project)
        inventory = state.inventory
        portions = {**inventory.project_indexes, (type, project): portion}
        return replace(state, inventory=Inventory(inventory.indexes, inventory.known_by_url, portions))

    def _index_from_permissions(self, type: str, project: str = "") -> EntityIndex:
        """Read the entities of a type, or only a project's, from the list of permissions."""
        if not self._listings.server_has(type):
            return EntityIndex(())
        return EntityIndex(self._permissions.entities_of_type(type, project))

    def _with_projects_checked(self, state: State) -> State:
        """Check the state's projects against those that its entities are in, and return it with any cut dealt with.

        A cut list of projects is read again from the list of permissions if that is allowed, and otherwise gets a gap.
        """
        inventory = state.inventory
        names = {"default", *(entity.project for entity in inventory.known_by_url.values())}
        for index in (*inventory.indexes.values(), *inventory.project_indexes.values()):
            names.update(index.by_project)
        named_projects = (entity_at(Address("project", (name,))) for name in names if name)
        cut = self._cuts.check_against("project", inventory["project"].by_ref, named_projects)
        if cut and self._can_list_permissions:
            return state.with_indexes({"project": self._index_from_permissions("project")})
        if cut and not state.list_cap_gap("project"):
            return state.with_gap("project", join_gaps(state.gaps.get("project", NO_NOTE), cut), unlisted=True)
        return state

    def _with_type_from_lists(self, state: State, type: str, samples: int) -> State:
        """Return the state with a type's entities, and any gap, from lists of only what the caller can view."""
        read_entities = partial(self._listed_entities, state, type)
        entities, is_slow = self._listings.watch_for_slow(read_entities)
        if is_slow and self._visibility.fine_grained and not self._has_met_slow_list:
            self._has_met_slow_list = True
            self._prefers_project_lists = False
            entities, is_slow = self._listings.watch_for_slow(read_entities)
        index = EntityIndex(entities or ())
        if type in _SEEN_BY_ALL or not self._listings.server_has(type):
            return state.with_indexes({type: index})
        if type == "storage_volume_backup" and self._visibility.fine_grained and not index:
            return state.with_indexes({type: index}).with_gap(type, _NO_BACKUPS, unlisted=True)

        hidden = self._visibility.lacks(_right_to_view_all(type))
        if entities is None:
            hidden = hidden or self._visibility.lacks("can_view_permissions")
            return state.with_indexes({type: index}).with_gap(type, hidden, unlisted=True)
        lost = self._member_gap(state, type) or self._cut_gap(state, type, index, is_slow, samples)
        if lost and type == "project" and self._can_list_permissions:
            return state.with_indexes({type: self._index_from_permissions(type)})
        is_whole = not lost and self._lists_all_visible(type)
        return state.with_indexes({type: index}).with_gap(type, join_gaps(hidden, lost), unlisted=not is_whole)

    def _member_gap(self, state: State, type: str) -> Note:
        """Return a gap if a cluster member that is down may hold entities of the type, or else `NO_NOTE`.

        Backups are the only entities that LXD lists by asking the member that has them.
        """
        if type == "instance_backup":
            return unread_instances_gap(self._listings, recursion=2)
        if type == "storage_volume_backup":
            return self._members.gap({volume.location for volume in _custom_volumes(state)})
        return NO_NOTE

    def _cut_gap(self, state: State, type: str, index: EntityIndex, is_slow: bool, samples: int) -> Note:
        """Return a gap if LXD cut, or may have cut, the lists from which a type's `index` was read."""
        if not self._visibility.fine_grained:
            return NO_NOTE
        parent_type = TYPES[type].parent
        if gap := state.list_cap_gap(parent_type):
            return gap
        if type in self._project_content_types and (gap := self._check_against_fetched_lists(state, type, index)):
            return gap
        if type == "instance":
            return self._cuts.check_instances(state, index.entities, is_slow, samples)
        if type in _LISTED_BY_POOLS and type in NESTED:
            return self._check_snapshots(state, type, is_slow)
        source_type = "network" if parent_type == "network" else _SOURCE_TYPE.get(type)
        if source_type:
            sources = self._listings.addresses(source_type, recursion=2 if type == "instance_backup" else 1)
            return self._cuts.check_list(state, source_type, {entity_at(source).ref for source in sources}, is_slow)
        return self._cuts.check_list(state, type, index.by_ref, is_slow)

    def _check_against_fetched_lists(self, state: State, type: str, index: EntityIndex) -> Note:
        """Return a gap if the lists of projects or pools, where already fetched, show that a type's `index` is cut."""
        if self._listings.has_fetched(PROJECT_LIST) and self._is_read_from_projects(type):
            listed = {entity_at(Address("project", (project.name,))).ref for project in self._listings.projects(Named)}
            if gap := self._cuts.check_against("project", listed, state.inventory["project"]):
                return gap
        if self._listings.has_fetched(POOL_LIST) and "project" not in state.gaps:
            in_pools = (entity_at(address) for address in self._pool_contents(state) if address.type == type)
            if gap := self._cuts.check_against(type, index.by_ref, in_pools):
                return cap_gap(self._server, len(index)) or gap
        return NO_NOTE

    def _check_snapshots(self, state: State, type: str, is_slow: bool) -> Note:
        """Return a gap if the pools' `used_by` lists, from which the snapshots of this type were read, may be cut."""
        entries = list(self._pool_contents(state))
        count = max(sum(entry.type == counted for entry in entries) for counted in {type, "instance_snapshot"})
        return (
            cap_gap(self._server, count)
            or self._cuts.check_used_by(state, [TYPES[type].parent], is_slow)
            or self._cuts.check_pools(state, entries)
        )

    def _is_read_from_projects(self, type: str) -> bool:
        """Return whether this type of a project's contents is read from the projects' `used_by` lists."""
        has_other_source = type in _LISTED_BY_POOLS or self._listings.has_complete_list(type)
        return self._prefers_project_lists or not has_other_source

    def _lists_all_visible(self, type: str) -> bool:
        """Return whether the type's source, if it is not cut, has every entity that the caller can view."""
        if type in ("instance", "project"):
            return True
        return self._listings.has_complete_list(type) and type != "image_alias" and not self._prefers_project_lists

    def _listed_entities(self, state: State, type: str) -> list[Entity] | None:
        """Read the type's entities from lists, each once. Return None if that would take a request for each project."""
        addresses = self._listed_addresses(state, type)
        if addresses is None:
            return None
        return list(map(entity_at, dict.fromkeys(addresses)))

    def _listed_addresses(self, state: State, type: str) -> Iterable[Address] | None:
        """Choose the source for a type, and read addresses from it. None means a request for each project."""
        listings = self._listings
        if not listings.server_has(type):
            return ()
        uses_project_lists = self._prefers_project_lists and self._has_groups
        if type == "project":
            return self._projects(from_records=uses_project_lists)
        if uses_project_lists and type in self._project_content_types:
            return self._project_contents(type)
        if type == "instance" and listings.takes_one_request(type):
            return addresses_in(listings.fetch_as("/1.0/instances?all-projects=true", str))
        if type == "storage_volume" and self._has_met_slow_list and listings.takes_one_request(type):
            return _of_type(type, addresses_in(listings.fetch_as("/1.0/storage-volumes?all-projects=true", str)))
        if type in _LISTED_BY_POOLS:
            return _of_type(type, self._pool_contents(state))
        if type == "storage_volume_backup":
            return self._volume_backups(state)
        source_type = _SOURCE_TYPE.get(type, type)
        if self._has_groups and not listings.has_complete_list(source_type) and TYPES[source_type].parent == "project":
            return self._project_contents(type) if type in self._project_content_types else None
        if type == "image_alias":
            return self._image_aliases()
        if type == "instance_backup":
            return self._instance_backups()
        return _of_type(type, listings.addresses(type))

    def _projects(self, from_records: bool) -> list[Address]:
        """Read the projects from the list of their records, or else from the quicker list of their URLs."""
        if from_records:
            projects = [Address("project", (record.name,)) for record in self._listings.fetch_as(PROJECT_LIST, Named)]
        else:
            projects = list(addresses_in(self._listings.fetch_as("/1.0/projects", str)))
        if not projects and self._visibility.sees_every_project:  # Every server has a project.
            raise unexpected_reply(ENTITIES)
        return projects

    def _project_contents(self, type: str) -> Iterator[Address]:
        """Yield the entities of a type that are in the projects' `used_by` lists."""
        for project in self._listings.fetch_as(PROJECT_LIST, UsedBy):
            yield from _of_type(type, addresses_in(project.used_by))

    def _pool_contents(self, state: State) -> Iterator[Address]:
        """Yield the entries of the pools' `used_by` lists, and the volume snapshot behind each instance snapshot."""
        volumes = state.inventory.indexes.get("storage_volume", ())
        root_volumes = {
            (volume.pool, volume.project, volume.name): volume for volume in volumes if volume.is_root_volume
        }
        for pool, record in self._listings.records("storage_pool", UsedBy):
            for address in addresses_in(record.used_by):
                yield address
                # A pool lists the snapshot of an instance's volume as the instance's snapshot.
                if address.type == "instance_snapshot":
                    instance, snapshot = address.key
                    if root := root_volumes.get((pool.key[0], address.project, instance)):
                        yield root.address._replace(type="storage_volume_snapshot", key=(*root.key, snapshot))

    def _image_aliases(self) -> Iterator[Address]:
        """Yield the aliases in the images' records."""
        for image, record in self._listings.records("image", ImageAliases):
            for alias in record.aliases or ():
                yield Address("image_alias", (alias.name,), image.project)

    def _instance_backups(self) -> Iterator[Address]:
        """Yield the backups in the instances' records."""
        for instance, record in self._listings.records("instance", InstanceBackups, recursion=2):
            for backup in record.backups or ():
                yield Address("instance_backup", (*instance.key, backup.name.rpartition("/")[2]), instance.project)

    def _volume_backups(self, state: State) -> Iterator[Address]:
        """Yield the backups of custom volumes, with a request for each volume, since they have no other list."""
        volumes = _custom_volumes(state)
        self._members.skip_offline({volume.location for volume in volumes})
        for volume in volumes:
            urls = self._members.ask(volume.location, partial(self._fetch_backup_urls, volume))
            for backup in addresses_in(convert_list(urls, str, ENTITIES)):
                if not backup.key:  # It is the server's own URL.
                    raise unexpected_reply(ENTITIES)
                yield volume.address._replace(type="storage_volume_backup", key=(*volume.key, backup.key[-1]))

    def _fetch_backup_urls(self, volume: Entity) -> list[Any]:
        """Fetch the URLs of a volume's backups. The list is empty if LXD does not let the caller see it."""
        path, _, query = volume.address.request_url.partition("?")
        try:
            return self._listings.fetch_rows(f"{path}/backups?{query}", optional=True)
        except Refused as refusal:
            if refusal.status == 403 or (self._visibility.restricted and refusal.status != 503):
                return []
            raise


def unread_instances_gap(listings: Listings, recursion: int = 1) -> Note:
    """Return a gap if the list of instances has any that their cluster member did not describe, or else `NO_NOTE`."""
    records = listings.records("instance", InstanceStatus, recursion)
    unread = [record for _, record in records if record.is_unread]
    if not unread:
        return NO_NOTE
    members = sorted({record.location or "none" for record in unread} - {"none"})
    where = f" of cluster member {quoted_list(members)}, which may be down" if members else ""
    return Note(f"LXD could not read some instances{where}", NoteKind.PARTIAL_VIEW)


def _instance_count_samples(wanted: frozenset[str]) -> int:
    """Return how many projects' instance counts to check, as the bound on requests allows beside these types' lists."""
    if "storage_pool" in wanted:  # The pools' lists are a second account of the instances already.
        return 0
    return 2 if len(wanted) <= _MOST_LISTS else 1


def _right_to_view_all(type: str) -> str:
    """Return the entitlement on the server that reveals every entity of the type."""
    if TYPES[type].parent == "server" and type in GRANTABLE:
        return f"can_view_{plural(type)}"
    return "can_view_projects"


def _of_type(type: str, addresses: Iterable[Address]) -> Iterator[Address]:
    """Yield those of the addresses that are of this type."""
    return (address for address in addresses if address.type == type)


def _custom_volumes(state: State) -> list[Entity]:
    """Return the state's custom volumes."""
    return [volume for volume in state.inventory["storage_volume"] if volume.volume_type == "custom"]
