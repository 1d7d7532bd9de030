"""Reads a state through the public API, which has no IDs and shows each caller only what it may view."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import islice
from urllib.parse import quote_plus

from lxauth.lxd.connection.client import Client, tolerating
from lxauth.lxd.daemon_volumes import DaemonVolumes
from lxauth.lxd.members import Members
from lxauth.lxd.public.access import read_access
from lxauth.lxd.public.cuts import CanView, Cuts, joined
from lxauth.lxd.public.inventory import InventoryReader
from lxauth.lxd.public.listings import PROJECT_LIST, SINGLE_READS, Listed, Listings
from lxauth.lxd.public.permissions import Permissions
from lxauth.lxd.public.used_by import UsedByReader
from lxauth.lxd.server_info import ServerInfo
from lxauth.lxd.shapes import Json, items, text, texts, understanding
from lxauth.state.address import Address
from lxauth.state.entity import entity_at
from lxauth.state.features import Feature
from lxauth.state.needs import Needs
from lxauth.state.server import is_project_setting
from lxauth.state.state import Settings, State
from lxauth.state.types import CARRIERS, GRANTABLE
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_IMAGES_MERGED = Note(
    "this version of LXD lists an image for only one of the projects that hold it; use the unix socket",
    NoteKind.NOT_LISTED,
)
_UNKNOWN_URLS = Note(
    "LXD lists some with URLs of a form that lxauth does not know; use the unix socket", NoteKind.NOT_LISTED
)
_MOST_MENDED = 8
"""Up to so many objects that a cut list lacks are read one by one."""


class PublicReader:
    def __init__(
        self, client: Client, server_info: ServerInfo, first: Needs, callers_view: Callable[[State], CanView]
    ) -> None:
        """`first` is what will be read first."""
        self._permissions = Permissions(client)
        self._state, visibility = read_access(client, server_info, self._permissions, first)
        self._visibility, server = visibility, server_info.server
        self._listings = listings = Listings(client, visibility, self._with_all_settings, self._state)
        self._cuts = cuts = Cuts(client, callers_view(self._state) if visibility.fine_grained else None)
        members = Members(server, listings.fetch)
        self._inventory = InventoryReader(server, visibility, listings, self._permissions, cuts, members)
        daemon_volumes = DaemonVolumes(client, server_info, members)
        self._used_by = UsedByReader(visibility, listings, cuts, members, daemon_volumes, self._with_all_settings)
        self._single_projects = 0
        self._all_settings: dict[str, Settings] | None = None

    def read(self, needs: Needs) -> State:
        with understanding("the server's entities"):
            carriers = needs.used_by - self._state.uses_read - {"project"}
            self._adopt(self._inventory.with_types(self._state, replace(needs, types=self._types(needs, carriers))))
            offered = {type: tuple(sorted(names)) for type, names in self._permissions.offered.items()}
            server = self._state.server
            self._state = replace(self._state, server=replace(server, offered={**offered, **server.offered}))
            for type in self._permissions.misread - self._state.unlisted:
                self._state = self._state.with_gap(type, _UNKNOWN_URLS, unlisted=True)
            if self._state.inventory.indexes.get("cluster_group") and self._state.cluster_groups is None:
                self._read_cluster_groups()
            if needs.all_settings:
                self._with_all_settings()
            self._read_settings(needs.settings - self._state.project_settings.keys())
            if needs.public_images and self._state.public_images is None:
                self._read_images()
            for type in () if needs.hints.await_carrier else sorted(carriers):
                self._adopt(self._used_by.with_uses(self._state, type, needs.hints.only_carrier))
            if self._all_settings is not None:
                self._confirm_settings(self._all_settings)
        return self._state

    def _adopt(self, found: State) -> None:
        """Settings may have been read meanwhile."""
        self._state = replace(found, project_settings=self._state.project_settings)

    def _types(self, needs: Needs, carriers: frozenset[str]) -> frozenset[str]:
        types = needs.types | needs.used_by | set(CARRIERS["project"] if "project" in needs.used_by else ())
        if "storage_volume" in carriers and self._state.server.clustered and not needs.hints.await_carrier:
            volumes = self._state.inventory.indexes.get("storage_volume")
            if volumes is None or any(not volume.location for volume in volumes):
                types |= {"cluster_member"}  # Any of them may keep its images in a volume of a remote pool.
        if needs.public_images and self._listings.has_holes("image"):
            types |= {"image"}  # They tell which projects the list of all images leaves out.
        if self._visibility.fine_grained:  # Their number tells whether a list was cut.
            counted = {"instance"} if self._visibility.lacks("can_view_permissions") else GRANTABLE
            types |= {type for carrier in carriers for type in CARRIERS[carrier] if type in counted}
            types |= {"network"} if "network_zone" in carriers else set()
            types |= {"image"} & counted if needs.public_images else set()
        return types

    def _read_settings(self, names: frozenset[str]) -> None:
        found: dict[str, Settings | None] = dict.fromkeys(names)
        self._single_projects += len(names)
        is_cheap = not self._visibility.fine_grained or self._listings.has_fetched(PROJECT_LIST)
        if names and (is_cheap or self._single_projects > SINGLE_READS):
            self._with_all_settings()
        else:
            needed = not self._visibility.lacks("can_view_projects")
            for name in names:
                if project := self._listings.one(Address("project", (name,)), needed):
                    found[name] = _settings(project)
        self._state = replace(self._state, project_settings={**found, **self._state.project_settings})

    def _with_all_settings(self) -> State:
        known = self._state.inventory.indexes.get("project", ())
        if self._all_settings is None:
            seen = {text(row, "name"): _settings(row) for row in self._listings.projects()}
            if not seen and not self._visibility.lacks("can_view_projects") and not self._visibility.fine_grained:
                raise ValueError("every server has a project")
            for row in self._mending("project", {entity_at(Address("project", (name,))).ref for name in seen}).values():
                seen[text(row, "name")] = _settings(row)
            self._all_settings = seen
        unseen: dict[str, Settings | None] = dict.fromkeys(["default", *(project.name for project in known)])
        earlier = {name: one for name, one in self._state.project_settings.items() if one is not None}
        self._state = replace(self._state, project_settings={**unseen, **earlier, **self._all_settings})
        return self._state

    def _confirm_settings(self, seen: Mapping[str, Settings]) -> None:
        state = self._state
        listed = {project.ref for project in state.inventory["project"] if project.name in seen}
        if not state.cut_of("project") and (cut := self._cuts.lacking("project", listed, state.inventory["project"])):
            self._state = state.with_gap("project", joined(state.gaps.get("project", NO_NOTE), cut))

    def _mending(self, type: str, listed: Collection[str]) -> dict[Address, Json]:
        """The objects that a cut list lacks, if they are few."""
        lost = list(islice(self._cuts.lost(listed, self._state.inventory.indexes.get(type, ())), _MOST_MENDED + 1))
        found = {one.address: self._listings.one(one.address) for one in lost} if len(lost) <= _MOST_MENDED else {}
        return {address: row for address, row in found.items() if row}

    def _read_cluster_groups(self) -> None:
        listed = self._listings.objects("cluster_group")
        groups = {address.key[0]: tuple(sorted(texts(row, "members"))) for address, row in listed}
        self._state = replace(self._state, cluster_groups=groups)

    def _read_images(self) -> None:
        """LXD lists a public image whatever its filter says, so a cut loses only the aliases of the others."""
        public: set[str] = set()
        aliases: dict[str, str] = {}
        is_confined = self._visibility.restricted and self._state.server.has(Feature.GROUPS)
        rows, is_slow = self._listings.timed(  # A restricted certificate has no list across projects.
            lambda: dict(self._images_of("default") if is_confined else self._listings.objects("image"))
        )
        merged = NO_NOTE
        if self._listings.has_holes("image"):
            rows |= dict(self._merged_images(rows))
            if any(image.address not in rows for image in self._state.inventory["image"]):
                merged = _IMAGES_MERGED
        else:
            rows |= self._mending("image", {entity_at(address).ref for address in rows})
        for address, row in rows.items():
            image = entity_at(address).ref
            names = [text(alias, "name") for alias in items(row["aliases"])]
            refs = [entity_at(Address("image_alias", (name,), address.project)).ref for name in names]
            aliases |= dict.fromkeys(refs, image)
            if row["public"]:
                public |= {image, *refs}
        listed = {entity_at(address).ref for address in rows}
        cut = NO_NOTE if merged else self._cuts.of_list(self._state, "image", listed, is_slow)
        gap = joined(self._visibility.lacks("can_view_projects") or merged, cut)
        self._state = replace(self._state, public_images=frozenset(public), aliases=aliases).with_gap("aliases", gap)

    def _merged_images(self, listed: Collection[Address]) -> Listed:
        """Yield the images of the projects that the list of all images slights, if those projects are few."""
        projects = {image.project for image in self._state.inventory["image"] if image.address not in listed}
        if len(projects) > _MOST_MENDED:
            return
        for project in sorted(projects):
            yield from self._images_of(project)

    def _images_of(self, project: str) -> Listed:
        with tolerating(403):
            for row in self._listings.fetch(f"/1.0/images?recursion=1&project={quote_plus(project)}", optional=True):
                yield Address("image", (text(row, "fingerprint"),), project), row


def _settings(project: Json) -> Settings:
    config = project["config"] or {}
    if project.get("replica_mode") == "standby":
        config = {**config, "replica.mode": "standby"}
    return {key: text(config, key) for key in config if is_project_setting(key) and config[key]}
