"""Reads `used_by` lists through the public API, and mends what LXD's lists of many objects get wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from lxauth.lxd.daemon_volumes import DaemonVolumes, can_serve_daemon, setting_for
from lxauth.lxd.members import Members, unread_instances
from lxauth.lxd.public.cuts import Cuts, joined
from lxauth.lxd.public.inventory import addresses
from lxauth.lxd.public.listings import SINGLE_READS, Listed, Listings
from lxauth.lxd.public.visibility import Visibility
from lxauth.lxd.shapes import Json, items, texts
from lxauth.state.address import Address
from lxauth.state.entity import Entity, entity_at
from lxauth.state.state import State
from lxauth.state.types import CARRIERS, TYPES, VOLUMES
from lxauth.text.notes import NO_NOTE, Note, NoteKind

_Uses = dict[str, tuple[Entity, ...]]
_OWN_USE_HIDDEN = Note(
    "LXD hides its own use of a volume from a fine-grained identity that lacks server can_edit", NoteKind.NOT_LISTED
)
_NAMESAKES_HIDDEN = Note(
    "LXD's list hides what uses a volume if this member keeps its images or backups in one of that name; "
    "ask about one volume, or with server can_edit",
    NoteKind.PARTIAL_VIEW,
)


class UsedByReader:
    def __init__(
        self,
        visibility: Visibility,
        listings: Listings,
        cuts: Cuts,
        members: Members,
        daemon_volumes: DaemonVolumes,
        with_all_settings: Callable[[], State],
    ) -> None:
        self._visibility = visibility
        self._listings = listings
        self._cuts = cuts
        self._members = members
        self._daemon_volumes = daemon_volumes
        self._with_all_settings = with_all_settings
        self._single_reads = 0

    def with_uses(self, state: State, type: str, carrier: Entity | None) -> State:
        """With a carrier, its own list would be enough."""
        row, is_slow = self._listings.timed(partial(self._alone, carrier))
        if carrier and row:
            uses, lost, read = {carrier.ref: _entries(carrier.address, row)}, NO_NOTE, [carrier]
        else:
            uses, is_slow = self._listings.timed(partial(self._listed, state, type))
            lost, read = self._lost_rows(state, type), state.inventory[type].entities
            state = replace(state, uses_read=state.uses_read | {type})
        if type == "storage_pool":
            entries = (user.address for users in uses.values() for user in users)
            lost = self._cuts.of_pools(state, entries, carrier.name if carrier and row else "")
        if read:
            lost = self._cuts.of_entries(state, CARRIERS[type], is_slow=False) or lost
            lost = lost or self._cuts.of_entries(state, (), is_slow and not self._is_from_instances(type, row))
        state = replace(state, uses={**state.uses, **uses})
        state = state.with_gap(f"used_by:{type}", self._gap(state, type, lost), unlisted=bool(lost))
        return self._with_daemons_use(state, read) if type == "storage_volume" else state

    def _gap(self, state: State, type: str, lost: Note) -> Note:
        """An earlier list's gap stays."""
        partial_view = self._visibility.lacks("can_view_projects")
        return joined(partial_view, lost) if lost else state.gaps.get(f"used_by:{type}", partial_view)

    def _alone(self, carrier: Entity | None) -> Json | None:
        """None where the list of all is the better way, or the only one. That of volumes would need every member."""
        if not carrier:
            return None
        if self._listings.in_one_request(carrier.type) and not self._visibility.fine_grained and not carrier.location:
            return None
        self._single_reads += 1
        return self._from_holder(carrier) if self._single_reads <= SINGLE_READS else None

    def _from_holder(self, carrier: Entity) -> Json | None:
        return self._members.ask(carrier.location, partial(self._listings.one, carrier.address))

    def _is_from_instances(self, type: str, row: Json | None = None) -> bool:
        listings = self._listings
        return not row and type == "profile" and listings.has_holes(type) and listings.in_one_request("instance")

    def _listed(self, state: State, type: str) -> _Uses:
        index = state.inventory[type]
        if not index:
            return {}
        if self._is_from_instances(type):
            return self._profiles_of_instances(state)
        listed = self._listings.objects("storage_volume" if type in VOLUMES else type)
        uses = {entity_at(address).ref: _entries(address, row) for address, row in listed if address.type == type}
        if type == "storage_volume":
            uses |= self._namesakes(state)
        if type in VOLUMES and self._listings.in_one_request("storage_volume") and any(map(_is_shared, index)):
            for volume, profile in self._volumes_in_profiles(state, type):
                if profile not in uses.get(volume.ref, ()):
                    uses[volume.ref] = (*uses.get(volume.ref, ()), profile)
        return uses

    def _lost_rows(self, state: State, type: str) -> Note:
        """Why the list behind `_listed` lacks whole objects."""
        if not state.inventory[type] or type in ("storage_pool", "cluster_group"):
            return NO_NOTE
        source = "instance" if self._is_from_instances(type) else type
        source = TYPES[source].parent if TYPES[source].parent in ("network", "storage_volume") else source
        rows, is_slow = self._listings.timed(lambda: list(self._listings.objects(source)))
        unread = unread_instances([row for _, row in rows]) if source == "instance" else NO_NOTE
        refs = {entity_at(address).ref for address, _ in rows if address.type == source}
        return unread or self._cuts.of_list(state, source, refs, is_slow)

    def _namesakes(self, state: State) -> _Uses:
        """The list takes another member's volume for this member's own store, if it has that one's name."""
        uses: _Uses = {}
        for volume in state.inventory["storage_volume"]:
            if self._members.is_other(volume.location) and setting_for(volume) in self._daemon_volumes.own:
                row = self._from_holder(volume)
                uses[volume.ref] = _entries(volume.address, row) if row else ()
        return uses

    def _with_daemons_use(self, state: State, volumes: list[Entity]) -> State:
        if not self._visibility.lacks("can_edit"):
            doubled = [one.location for one in volumes if setting_for(one) in self._daemon_volumes.own]
            state = state.with_gap("used_by:storage_volume", self._members.gap(doubled), unlisted=True)
            return self._daemon_volumes.marked(state, volumes)
        # LXD gives the server as the only user, and then filters it out. So a volume with an instance is not in doubt.
        unused = [one for one in volumes if all(user.type == "profile" for user in state.uses.get(one.ref, ()))]
        doubted = [one for one in unused if can_serve_daemon(one)]
        state = replace(state, gaps={**state.gaps, **{f"used_by:{one.ref}": _OWN_USE_HIDDEN for one in doubted}})
        here = {setting_for(one) for one in doubted if not self._members.is_other(one.location)}
        if any(self._members.is_other(one.location) and setting_for(one) in here for one in unused):
            return state.with_gap("used_by:storage_volume", self._gap(state, "storage_volume", _NAMESAKES_HIDDEN), True)
        return state

    def _profiles_of_instances(self, state: State) -> _Uses:
        """An instance's profile is its project's of that name if there is one, and otherwise is borrowed."""
        profiles, uses = state.inventory["profile"].by_address, dict[str, list[Entity]]()
        for address, row in self._listings.objects("instance"):
            for name in texts(row, "profiles"):
                found = (profiles.get(Address("profile", (name,), home)) for home in (address.project, "default"))
                if profile := next(filter(None, found), None):
                    uses.setdefault(profile.ref, []).append(entity_at(address))
        return {ref: tuple(users) for ref, users in uses.items()}

    def _volumes_in_profiles(self, state: State, type: str) -> Iterator[tuple[Entity, Entity]]:
        """The list of volumes across projects leaves out the profiles that use them."""
        index = state.inventory[type]
        for address, row in self._profiles(state):
            for disk in (row["devices"] or {}).values():
                name = "/".join(filter(None, (disk.get("source"), disk.get("source.snapshot"))))
                kind = disk.get("source.type") or "custom"
                named = [v for v in index.by_name.get(name, ()) if (v.pool, v.volume_type) == (disk.get("pool"), kind)]
                own = [volume for volume in named if volume.project == address.project]
                if named and not own and self._with_all_settings().borrows(address.project, type, kind):
                    own = [volume for volume in named if volume.project == "default"]
                yield from ((volume, entity_at(address)) for volume in own if disk.get("type") == "disk")

    def _profiles(self, state: State) -> Listed:
        """Profiles that the list leaves out are read one by one, since nothing else has their devices."""
        listed = dict(self._listings.objects("profile"))
        yield from listed.items()
        if not self._visibility.lacks("can_view_projects"):
            for profile in state.inventory.indexes.get("profile", ()):
                if profile.address not in listed and (row := self._listings.one(profile.address)):
                    yield profile.address, row


def _is_shared(volume: Entity) -> bool:
    return volume.volume_type in ("custom", "virtual-machine")


def _entries(carrier: Address, row: Json) -> tuple[Entity, ...]:
    found = addresses(items(row.get("used_by") if carrier.type.startswith("cluster_") else row["used_by"]))
    if carrier.type == "network_zone":  # Its entries never name their project.
        found = (address._replace(project=carrier.project) for address in found)
    return tuple(map(entity_at, found))
