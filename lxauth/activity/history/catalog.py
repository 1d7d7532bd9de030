"""The entities and callers of a recording, by the names that they have today or had last."""

from __future__ import annotations

from functools import cached_property

from lxauth.activity.recording.rows import RecordedEntity, Recording, Relationship
from lxauth.errors import FileError
from lxauth.state.address import Address, parse_url
from lxauth.state.entity import Entity, entity_at
from lxauth.state.inventory import grouped

LOGINS = ("identity", "certificate")
PRINCIPALS = (*LOGINS, "group", "identity_provider_group")
_PREFIXES = {"group": "group", "identity_provider_group": "idp-group"}


class Catalog:
    """Looks up what a recording holds by the recording's own IDs."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.things = {thing.id: thing for thing in recording.things}
        if not self.things.keys() >= {id for tie in recording.ties for id in (tie.holder, tie.target)}:
            raise FileError(f"the recording `{recording.label}` is damaged: it lacks entities that its grants name")
        self._entities: dict[int, Entity | None] = {}
        self._renames_by_old_url = grouped((rename.old_url, rename) for rename in recording.renames)

    def entity(self, id: int) -> Entity | None:
        """Return a recorded entity under its latest name, or None if lxauth does not know its type."""
        if id not in self._entities:
            thing = self.things.get(id)
            address = parse_url(self._latest_url(thing)) if thing else None
            self._entities[id] = entity_at(address, _own_name(address, thing)) if address and thing else None
        return self._entities[id]

    def _latest_url(self, thing: RecordedEntity) -> str:
        """Return an entity's URL after the renames since it was last tracked, which ends with its last grant."""
        url, moment = thing.url, thing.until
        if not moment or url.startswith("/1.0/auth/"):
            return url
        while later := [rename for rename in self._renames_by_old_url.get(url, ()) if rename.at > moment]:
            moment, url = min((rename.at, rename.url) for rename in later)
        return url

    def type_of(self, id: int) -> str:
        """Return the type of a recorded entity, or "" if lxauth does not know it."""
        entity = self.entity(id)
        return entity.type if entity else ""

    def name(self, id: int) -> str:
        """Return the name of a recorded entity, or its URL if lxauth does not know its type."""
        entity = self.entity(id)
        return entity.name if entity else self.things[id].url

    def label(self, id: int) -> str:
        """Return a principal as a subject, such as `tls/ci` or `group/dbas`."""
        return self.things[id].label or f"{_PREFIXES.get(self.type_of(id), '')}/{self.name(id)}"

    @cached_property
    def ids_by_label(self) -> dict[str, list[int]]:
        """The identities, certificates, groups and IdP groups with each label. One that was made again has several."""
        ids = (thing.id for thing in self.recording.things if thing.url.startswith(("/1.0/auth/", "/1.0/cert")))
        return grouped((self.label(id), id) for id in ids)

    @cached_property
    def urls_by_id(self) -> dict[int, list[str]]:
        """Each URL that a recorded entity has had."""
        return grouped((id, url) for url, id in self.recording.names)

    def identifiers(self, id: int) -> list[str]:
        """Return each fingerprint, email address or UUID that an identity has had."""
        addresses = filter(None, map(parse_url, self.urls_by_id.get(id, ())))
        return [address.key[-1] for address in addresses if address.type in LOGINS]

    @cached_property
    def ids_by_identifier(self) -> dict[str, list[int]]:
        """The identities that have had each identifier, the latest last."""
        logins = sorted(thing.id for thing in self.recording.things if thing.label)
        return grouped((identifier, id) for id in logins for identifier in self.identifiers(id))

    def caller_label(self, protocol: str, identifier: str) -> str:
        """Return a logged caller's name as messages show it. The protocol may be empty if it is not known."""
        ids = [] if protocol == "unix" else self.ids_by_identifier.get(identifier, [])
        if ids:
            return self.label(ids[-1])
        return f"{protocol}/{identifier}" if protocol else identifier

    @cached_property
    def ties_of(self) -> dict[int, list[Relationship]]:
        """The grants, memberships and mappings that each holder has had."""
        return grouped((tie.holder, tie) for tie in self.recording.ties)

    @cached_property
    def ties_to(self) -> dict[int, list[Relationship]]:
        """The grants on each entity, and the memberships and mappings to each group, at any time."""
        return grouped((tie.target, tie) for tie in self.recording.ties)


def held_during(tie: Relationship, window: tuple[float, float]) -> bool:
    """Return whether a relationship held in the window of a change: the reading that ends it showed it, or its end."""
    _, end = window
    return tie.since <= end and not 0 < tie.until < end


def _own_name(address: Address, thing: RecordedEntity) -> str:
    """Return the name by which a command selects an identity or a certificate, or "" for any other entity."""
    return thing.label.removeprefix("tls/") if address.type == "certificate" else thing.label
