"""Reads a state through the public API, which has no IDs and shows each caller only what it may view."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.public.access import ListsDisagree, read_access
from lxauth.lxd.public.inventory import InventoryReader, addresses
from lxauth.lxd.public.listings import PROJECT_LIST, Listed, Listings
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.server import is_project_setting
from lxauth.state.state import CAPPED, LIST_CAP, Settings, State
from lxauth.state.types import CARRIERS, GRANTABLE, VOLUMES
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_IMAGES_MERGED = Note(
    "this version of LXD lists an image for only one of the projects that hold it; use the unix socket",
    NoteKind.NOT_LISTED,
)
_SINGLE_READS = 2
"""LXD filters each object's `used_by` on its own, so a list of objects is very slow for a fine-grained caller.
This many are read one by one before the list is."""


class PublicReader:
    def __init__(self, client: Client, server_info: ServerInfo) -> None:
        self._client = client
        try:
            self._state, self._visibility = read_access(client, server_info)
        except ListsDisagree:
            self._state, self._visibility = read_access(client, server_info)
        self._listings = Listings(client, self._visibility, self._with_all_settings, self._state)
        has_groups = server_info.server.has(Feature.GROUPS)
        self._inventory = InventoryReader(client, self._visibility, self._listings, has_groups)
        self._single_projects = self._single_carriers = 0

    def read(self, needs: Needs) -> State:
        with understanding("the server's entities"):
            carriers = needs.used_by - self._state.uses_read - {"project"}
            types = needs.types | needs.used_by | set(CARRIERS["project"] if "project" in needs.used_by else ())
            if self._visibility.fine_grained:  # Only their number tells whether a list was cut.
                counted = {"instance"} if self._visibility.lacks("can_view_permissions") else GRANTABLE
                types |= {type for carrier in carriers for type in CARRIERS[carrier] if type in counted}
                if "network_zone" in carriers:
                    types |= {"network"}
            found = self._inventory.with_types(self._state, replace(needs, types=types))
            offered = {type: tuple(sorted(names)) for type, names in self._inventory.offered.items()}
            server = replace(found.server, offered={**offered, **found.server.offered})
            self._state = replace(found, server=server, project_settings=self._state.project_settings)
            if needs.all_settings:
                self._with_all_settings()
            self._read_settings(needs.settings - self._state.project_settings.keys())
            if needs.public_images and self._state.public_images is None:
                self._read_images()
            for type in () if needs.hints.await_carrier else sorted(carriers):
                self._read_uses(type, needs.hints.only_carrier)
        return self._state

    def _read_settings(self, names: frozenset[str]) -> None:
        found: dict[str, Settings | None] = dict.fromkeys(names)
        self._single_projects += len(names)
        is_cheap = not self._visibility.fine_grained or self._listings.has_fetched(PROJECT_LIST)
        if names and (is_cheap or self._single_projects > _SINGLE_READS):
            self._with_all_settings()
        else:
            needed = not self._visibility.lacks("can_view_projects")
            for name in names:
                if project := self._object(Address("project", (name,)), needed):
                    found[name] = _settings(project)
        self._state = replace(self._state, project_settings={**found, **self._state.project_settings})

    def _with_all_settings(self) -> State:
        known = self._state.inventory.indexes.get("project", ())
        seen = {text(row, "name"): _settings(row) for row in self._listings.fetch(PROJECT_LIST)}
        if not seen and not self._visibility.lacks("can_view_projects"):
            raise ValueError("every server has a project")
        unseen: dict[str, Settings | None] = dict.fromkeys(["default", *(project.name for project in known)])
        self._state = replace(self._state, project_settings={**unseen, **seen})
        return self._state

    def _object(self, address: Address, needed: bool = False) -> Json | None:
        """None if it is gone, or if it is forbidden and not `needed`."""
        with tolerating(404) if needed else tolerating(403, 404):
            if found := dict(self._client.get(address.request_url)):
                return found
            raise ValueError("an object has fields")
        return None

    def _read_images(self) -> None:
        public: set[str] = set()
        aliases: dict[str, str] = {}
        is_confined = self._visibility.restricted and self._state.server.has(Feature.GROUPS)
        for address, row in self._default_images() if is_confined else self._listings.objects("image"):
            image = entity_at(address).ref
            names = [text(alias, "name") for alias in items(row["aliases"])]
            refs = [entity_at(Address("image_alias", (name,), address.project)).ref for name in names]
            aliases |= dict.fromkeys(refs, image)
            if row["public"]:
                public |= {image, *refs}
        self._state = replace(self._state, public_images=frozenset(public), aliases=aliases)
        merged = _IMAGES_MERGED if self._listings.has_holes("image") else NO_NOTE
        self._add_gap("aliases", self._visibility.lacks("can_view_projects") or merged)

    def _add_gap(self, key: str, gap: Note) -> None:
        if gap:
            self._state = replace(self._state, gaps={**self._state.gaps, key: gap})

    def _default_images(self) -> Listed:
        """A restricted certificate has no list across projects. Public images are `default`'s."""
        with tolerating(403):
            for row in self._listings.fetch("/1.0/images?recursion=1&project=default", optional=True):
                yield Address("image", (text(row, "fingerprint"),), "default"), row

    def _read_uses(self, type: str, carrier: Entity | None) -> None:
        alone = carrier and (self._visibility.fine_grained or not self._listings.in_one_request(type))
        if alone:
            self._single_carriers += 1
        row = self._object(carrier.address) if carrier and alone and self._single_carriers <= _SINGLE_READS else None
        if carrier and row:
            uses, read = {carrier.ref: _entries(carrier.address, row)}, self._state.uses_read
        else:
            uses, read = self._listed_uses(type), self._state.uses_read | {type}
        self._state = replace(self._state, uses={**self._state.uses, **uses}, uses_read=read)
        self._add_gap(f"used_by:{type}", self._uses_gap(type))

    def _listed_uses(self, type: str) -> dict[str, tuple[Entity, ...]]:
        index = self._state.inventory[type]
        if not index:
            return {}
        if type == "profile" and self._listings.has_holes(type) and self._listings.in_one_request("instance"):
            return self._profiles_of_instances()
        listed = self._listings.objects("storage_volume" if type in VOLUMES else type)
        uses = {entity_at(address).ref: _entries(address, row) for address, row in listed if address.type == type}
        if type in VOLUMES and self._listings.in_one_request("storage_volume") and any(map(_is_shared, index)):
            for volume, profile in self._volumes_in_profiles(type):
                if profile not in uses.get(volume.ref, ()):
                    uses[volume.ref] = (*uses.get(volume.ref, ()), profile)
        return uses

    def _profiles_of_instances(self) -> dict[str, tuple[Entity, ...]]:
        """An instance's profile is its project's of that name if there is one, and otherwise is borrowed."""
        profiles, uses = self._state.inventory["profile"].by_address, dict[str, list[Entity]]()
        for address, row in self._listings.objects("instance"):
            for name in texts(row, "profiles"):
                found = (profiles.get(Address("profile", (name,), home)) for home in (address.project, "default"))
                if profile := next(filter(None, found), None):
                    uses.setdefault(profile.ref, []).append(entity_at(address))
        return {ref: tuple(users) for ref, users in uses.items()}

    def _volumes_in_profiles(self, type: str) -> Iterator[tuple[Entity, Entity]]:
        """The list of volumes across projects leaves out the profiles that use them."""
        index = self._state.inventory[type]
        for address, row in self._profiles():
            for disk in (row["devices"] or {}).values():
                name = "/".join(filter(None, (disk.get("source"), disk.get("source.snapshot"))))
                kind = disk.get("source.type") or "custom"
                named = [v for v in index.by_name.get(name, ()) if (v.pool, v.volume_type) == (disk.get("pool"), kind)]
                own = [volume for volume in named if volume.project == address.project]
                if named and not own and self._with_all_settings().borrows(address.project, type, kind):
                    own = [volume for volume in named if volume.project == "default"]
                yield from ((volume, entity_at(address)) for volume in own if disk.get("type") == "disk")

    def _profiles(self) -> Listed:
        """Profiles that the list leaves out are read one by one, since nothing else has their devices."""
        listed = dict(self._listings.objects("profile"))
        yield from listed.items()
        if not self._visibility.lacks("can_view_projects"):
            for profile in self._state.inventory.indexes.get("profile", ()):
                if profile.address not in listed and (row := self._object(profile.address)):
                    yield profile.address, row

    def _uses_gap(self, type: str) -> Note:
        if gap := self._visibility.lacks("can_view_projects"):
            return gap
        if not self._visibility.fine_grained:
            return NO_NOTE
        indexes, gaps = self._state.inventory.indexes, self._state.gaps
        cut = any(
            len(indexes.get(entry, ())) > LIST_CAP or gaps.get(entry, NO_NOTE).kind is NoteKind.LIST_CAP
            for entry in CARRIERS[type]
        )
        return CAPPED if cut else NO_NOTE


def _is_shared(volume: Entity) -> bool:
    return volume.volume_type in ("custom", "virtual-machine")


def _settings(project: Json) -> Settings:
    config = project["config"] or {}
    if project.get("replica_mode") == "standby":
        config = {**config, "replica.mode": "standby"}
    return {key: text(config, key) for key in config if is_project_setting(key) and config[key]}


def _entries(carrier: Address, row: Json) -> tuple[Entity, ...]:
    found = addresses(items(row.get("used_by") if carrier.type.startswith("cluster_") else row["used_by"]))
    if carrier.type == "network_zone":  # Its entries never name their project.
        found = (address._replace(project=carrier.project) for address in found)
    return tuple(map(entity_at, found))
