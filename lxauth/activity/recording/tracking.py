"""Tracks since when each identity, membership and grant has been there, through renames and renewed certificates.

LXD keeps no such dates, so each reading of its access is compared with the reading before.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import grants_of
from lxauth.activity.recording.rows import (
    UPGRADED_AT,
    EntityUrl,
    RecordedEntity,
    RecordedServer,
    Recording,
    Relationship,
)
from lxauth.errors import FileError
from lxauth.state.address import parse_url
from lxauth.state.entity import SERVER, Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import UNRESTRICTED, Identity, RightsSource
from lxauth.state.state import State

MEMBER = "member"
"""The relation of an identity or an IdP group to a group that it is in."""
REACHES = "reaches"
"""The relation of an identity to a group that it is or may be in, by itself or through an IdP group."""
LISTS = "lists"
"""The relation of a restricted certificate to a project on its list."""
UNRESTRICTED_ON = "unrestricted"
"""The relation of an unrestricted certificate to the server."""
_ALWAYS_RECORDED = ("project", "group", "identity", "certificate", "identity_provider_group")


class Reading(NamedTuple):
    """A server's access at one time."""

    state: State
    entities: Mapping[str, Entity]
    """The entities that a recording tracks, by ref."""
    relationships: Collection[tuple[str, str, str]]
    """The grants, memberships and mappings: each is a holder's ref, a relation and a target's ref."""


def reading_of(context: Context) -> Reading:
    """Collect what a recording tracks of a state: its entities, and their grants, memberships and mappings."""
    state = context.state
    entities = {entity.ref: entity for type in _ALWAYS_RECORDED for entity in state.inventory[type]}
    relationships: set[tuple[str, str, str]] = set()
    for ref, idp_group in state.idp_groups.items():
        relationships.update((ref, MEMBER, group_ref) for group_ref in idp_group.groups)
    for ref, identity in state.identities.items():
        relationships.update((ref, MEMBER, group_ref) for group_ref in identity.groups)
        relationships.update((ref, REACHES, group_ref) for group_ref in groups_reached(context, identity))
        if identity.kind.power is RightsSource.PROJECTS:
            relationships.update((ref, LISTS, project_ref) for project_ref in identity.projects)
        if identity.kind == UNRESTRICTED:
            entities[SERVER.ref] = SERVER
            relationships.add((ref, UNRESTRICTED_ON, SERVER.ref))
    for ref, group in state.groups.items():
        for entity, entitlement in grants_of(state, group):
            entities.setdefault(entity.ref, entity)
            relationships.add((ref, entitlement, entity.ref))
    in_sight = {(holder, relation, target) for holder, relation, target in relationships if target in entities}
    return Reading(state, entities, in_sight)


def groups_reached(context: Context, identity: Identity) -> dict[str, bool]:
    """Return the ref of each group that an identity may be in, with whether it is known to be in it."""
    if identity.kind.method != "oidc":
        return dict.fromkeys(identity.groups, True)
    state, actor = context.state, context.actor_of(context.subjects.of(identity))
    possible = (group for ref in actor.open_idp_groups for group in state.idp_groups[ref].groups)
    return dict.fromkeys(possible, False) | dict.fromkeys(effective_groups(state, actor), True)


def require_same_server(recording: Recording, state: State, is_recorder: bool = False) -> None:
    """Raise `FileError` if the recording is of another server, since that would make everything look unused.

    Only the recorder accepts a server that seems to be the same with a new certificate.
    """
    uuid = _server_uuid(state)
    for recorded in recording.origins:
        has_uuids = bool(recorded.uuid and uuid)
        is_same = recorded.uuid == uuid if has_uuids else recorded.fingerprint == state.server.fingerprint
        if is_same:
            continue
        hint = "each server needs a recording of its own"
        if _may_have_new_certificate(recording, recorded, state):
            if is_recorder:
                continue
            hint += "; if this one only has a new certificate, run `lxauth record` on the file again first"
        raise FileError(f"`{recording.label}` is a recording of another server, `{recorded.name}`", hint)


def _may_have_new_certificate(recording: Recording, recorded: RecordedServer, state: State) -> bool:
    """Return whether the server may be the recorded server with a new certificate.

    That takes the same name, a client in common, and no UUID to go by.
    """
    has_uuid_to_go_by = recorded.uuid and state.server.settings is not None
    if recorded.name != state.server.name or has_uuid_to_go_by:
        return False
    recorded_urls = {row.url for row in recording.names}
    clients = (identity for identity in state.identities.values() if identity.kind.method != "oidc")
    return any(client.entity.url in recorded_urls for client in clients)


def _server_uuid(state: State) -> str:
    """Return the server's `volatile.uuid`, or "" if it has none or its settings are hidden."""
    return (state.server.settings or {}).get("volatile.uuid", "")


class AccessHistory:
    """The entities and relationships that a recording holds to be there now, kept up to date from readings."""

    def __init__(self, recording: Recording) -> None:
        self._entities = {recorded.id: recorded for recorded in recording.things if not recorded.until}
        self.relationships = {(row.holder, row.relation, row.target): row for row in recording.ties if not row.until}
        self.urls = {recorded.url for recorded in self._entities.values()}
        self._server = recording.origins[0] if recording.origins else None
        self._tracks_certificates = recording.mark(UPGRADED_AT) is not None
        """Whether the rights of certificates were recorded before, which they were not in version 1."""
        self._last_id = max((recorded.id for recorded in recording.things), default=0)

    def match(
        self, reading: Reading, renamed: Mapping[str, str] = {}, created: Collection[str] = ()
    ) -> dict[str, RecordedEntity]:
        """Return the recorded entity for each ref in a reading, matched by LXD's ID, else by URL, else by name.

        `renamed` maps a URL to the entity's earlier URL, and `created` has the URLs of entities that were made anew.
        """
        matched: dict[str, RecordedEntity] = {}
        candidates = list(self._entities.values())
        if reading.state.server.ids == "database":
            matched = {recorded.ref: recorded for recorded in candidates if recorded.ref in reading.entities}
            candidates = [recorded for recorded in candidates if not recorded.ref]

        by_url = {recorded.url: recorded for recorded in candidates}
        unmatched = [
            entity for ref, entity in reading.entities.items() if ref not in matched and entity.url not in created
        ]
        renamed_first = sorted(unmatched, key=lambda entity: entity.url not in renamed)
        for entity in renamed_first:
            earlier_url = renamed.get(entity.url, entity.url)
            if earlier_url in by_url:
                matched[entity.ref] = by_url.pop(earlier_url)

        # A renewed certificate keeps nothing but its name.
        by_label = grouped((recorded.label, recorded) for recorded in by_url.values() if recorded.label)
        for entity in unmatched:
            if entity.ref not in matched:
                namesakes = by_label.pop(_identity_label(reading.state, entity), [])
                if len(namesakes) == 1:
                    matched[entity.ref] = namesakes[0]
        return matched

    def update(
        self, reading: Reading, began: float, ended: float, renamed: Mapping[str, str], created: Collection[str]
    ) -> Iterator[RecordedServer | RecordedEntity | EntityUrl | Relationship]:
        """Bring the history up to a new reading, and yield the rows that this adds or changes.

        What is not in sight counts as gone, and as new when it is back.
        """
        state, matched = reading.state, self.match(reading, renamed, created)
        previous_reading = self._server.read_at if self._server else 0.0
        since = ended if self._server else 0.0  # What the first reading finds is older than the recording.

        ids: dict[str, int] = {}
        current: dict[int, RecordedEntity] = {}
        for ref, entity in reading.entities.items():
            old = matched.get(ref)
            if old is None:
                self._last_id += 1
                old = RecordedEntity(self._last_id, url="", label="", ref="", since=since, until=0.0)
            database_ref = ref if state.server.ids == "database" else old.ref
            new = old._replace(url=entity.url, label=_identity_label(state, entity), ref=database_ref)
            ids[ref], current[new.id] = new.id, new
            if new != old:
                yield new
                yield EntityUrl(new.url, new.id)

        keys = {(ids[holder], relation, ids[target]) for holder, relation, target in reading.relationships}
        for key in sorted(self.relationships.keys() - keys):
            yield self.relationships.pop(key)._replace(last=previous_reading, until=ended)
        for key in sorted(keys - self.relationships.keys()):
            is_older = key[1] in (LISTS, UNRESTRICTED_ON) and not self._tracks_certificates
            self.relationships[key] = Relationship(*key, since=0.0 if is_older else since, absent=previous_reading)
            yield self.relationships[key]
        self._tracks_certificates = True

        for recorded in self._entities.values():
            if recorded.id not in current:
                yield recorded._replace(until=ended)
        self._entities = current
        self.urls = {recorded.url for recorded in current.values()}

        known_uuid = self._server.uuid if self._server else ""
        uuid = _server_uuid(state) or known_uuid
        self._server = RecordedServer(1, state.server.name, uuid, state.server.fingerprint, began)
        yield self._server


def _identity_label(state: State, entity: Entity) -> str:
    """Return an identity's name as messages show it, or "" for any other entity."""
    return state.label(state.identities[entity.ref]) if entity.ref in state.identities else ""


class MatchedRecording:
    """A recording whose entities are matched with those of a state, which may have been read later or another way."""

    def __init__(self, recording: Recording, context: Context) -> None:
        self._state = state = context.state
        require_same_server(recording, state)
        reading = reading_of(context)
        self._history = AccessHistory(recording)
        self._recorded = self._history.match(reading)
        entity_by_id = {recorded.id: reading.entities[ref] for ref, recorded in self._recorded.items()}
        self._entities_by_url = grouped((url, entity_by_id[id]) for url, id in recording.names if id in entity_by_id)
        self._refs_by_identifier = grouped((identity.identifier, ref) for ref, identity in state.identities.items())
        self._label_by_identifier: dict[str, str] = {}
        label_by_id = {recorded.id: recorded.label for recorded in recording.things if recorded.label}
        for url, id in recording.names:
            address = parse_url(url) if id in label_by_id else None
            if address is None or not address.key:
                continue
            identifier = address.key[-1]
            self._label_by_identifier[identifier] = label_by_id[id]
            if id in entity_by_id:
                self._refs_by_identifier.setdefault(identifier, []).append(entity_by_id[id].ref)

    def first_seen(self, entity: Entity) -> float | None:
        """Return when the recording first saw an entity: 0 if it was there from the start, None if it never did."""
        recorded = self._recorded.get(entity.ref)
        return recorded.since if recorded else None

    def related_since(self, holder: Entity, relation: str, target: Entity) -> float | None:
        """Return since when a grant, membership or mapping has held: 0 if from the start, None if not recorded."""
        recorded_holder, recorded_target = self._recorded.get(holder.ref), self._recorded.get(target.ref)
        if recorded_holder is None or recorded_target is None:
            return None
        relationship = self._history.relationships.get((recorded_holder.id, relation, recorded_target.id))
        return relationship.since if relationship else None

    def entities_ever_at(self, url: str) -> list[Entity]:
        """Return today's entities that have or once had this canonical URL."""
        return self._entities_by_url.get(url, [])

    def identities(self, identifier: str) -> list[Identity]:
        """Return today's identities that have or once had this identifier."""
        refs = dict.fromkeys(self._refs_by_identifier.get(identifier, ()))
        return [self._state.identities[ref] for ref in refs]

    def label(self, protocol: str, identifier: str) -> str:
        """Return a logged caller's name as messages show it, also if the identity is gone."""
        identities = [] if protocol == "unix" else self.identities(identifier)
        if identities:
            return self._state.label(identities[0])
        return self._label_by_identifier.get(identifier) or f"{protocol}/{identifier}"
