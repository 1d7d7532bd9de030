"""Since when each identity, membership and grant has been there, through renames and renewed certificates.

LXD keeps no such dates, so each reading of its access is held against the one before.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from lxauth.access.actor import effective_groups
from lxauth.access.context import Context
from lxauth.access.groups import grants_of
from lxauth.activity.recording.rows import Name, RecordedServer, Recording, Thing, Tie
from lxauth.errors import FileError
from lxauth.state.address import parse_url
from lxauth.state.entity import Entity
from lxauth.state.inventory import grouped
from lxauth.state.principals import Identity
from lxauth.state.state import State

MEMBER = "member"
"""Of an identity or an IdP group, to a group."""
REACHES = "reaches"
"""Of an identity, to a group that it is or may be in, by itself or through an IdP group."""


class Reading(NamedTuple):
    """A server's access at one time."""

    state: State
    entities: Mapping[str, Entity]
    ties: Collection[tuple[str, str, str]]
    """A holder's ref, a relation and a target's ref."""


def reading_of(context: Context) -> Reading:
    state = context.state
    entities = {
        entity.ref: entity
        for type in ("project", "group", "identity", "certificate", "identity_provider_group")
        for entity in state.inventory[type]
    }
    ties = {(ref, MEMBER, group) for ref, one in state.idp_groups.items() for group in one.groups}
    for ref, identity in state.identities.items():
        ties.update((ref, MEMBER, group) for group in identity.groups)
        ties.update((ref, REACHES, group) for group in groups_reached(context, identity))
    for ref, group in state.groups.items():
        for entity, entitlement in grants_of(state, group):
            entities.setdefault(entity.ref, entity)
            ties.add((ref, entitlement, entity.ref))
    return Reading(state, entities, {tie for tie in ties if tie[2] in entities})


def groups_reached(context: Context, identity: Identity) -> dict[str, bool]:
    """The ref of each group that it may be in, and whether it is known to be."""
    if identity.kind.method != "oidc":
        return dict.fromkeys(identity.groups, True)
    state, actor = context.state, context.actor_of(context.subjects.of(identity))
    possible = (group for ref in actor.open_idp_groups for group in state.idp_groups[ref].groups)
    return dict.fromkeys(possible, False) | dict.fromkeys(effective_groups(state, actor), True)


def require_same_server(recording: Recording, state: State, is_recorder: bool = False) -> None:
    """Another server's recording would make everything look unused. Only the recorder follows a new certificate."""
    server, uuid = state.server, _uuid(state)
    for origin in recording.origins:
        was, now = (origin.uuid, uuid) if origin.uuid and uuid else (origin.fingerprint, server.fingerprint)
        if was == now:
            continue
        hint = "each server needs a recording of its own"
        if _may_be_renewed(recording, origin, state):
            if is_recorder:
                continue
            hint += "; if this one only has a new certificate, run `lxauth record` on the file again first"
        raise FileError(f"`{recording.label}` is a recording of another server, `{origin.name}`", hint)


def _may_be_renewed(recording: Recording, origin: RecordedServer, state: State) -> bool:
    """With no UUID to go by, a server with the same name and a client in common may just have a new certificate."""
    if origin.name != state.server.name or (origin.uuid and state.server.settings is not None):
        return False
    urls = {name.url for name in recording.names}
    return any(one.entity.url in urls for one in state.identities.values() if one.kind.method != "oidc")


def _uuid(state: State) -> str:
    return (state.server.settings or {}).get("volatile.uuid", "")


class Register:
    def __init__(self, recording: Recording) -> None:
        self.things = {thing.id: thing for thing in recording.things if not thing.until}
        self.ties = {(tie.holder, tie.relation, tie.target): tie for tie in recording.ties if not tie.until}
        self.urls = {thing.url for thing in self.things.values()}
        self._origin = next(iter(recording.origins), None)
        self._last_id = max((thing.id for thing in recording.things), default=0)

    def match(
        self, reading: Reading, renamed: Mapping[str, str] = {}, created: Collection[str] = ()
    ) -> dict[str, Thing]:
        """What each entity was, by its ref. `renamed` gives a URL's earlier one, and `created` has those made anew."""
        state, found = reading.state, dict[str, Thing]()
        has_ids = state.server.ids == "database"
        left = dict(self.things)
        if has_ids:
            found = {thing.ref: thing for thing in left.values() if thing.ref in reading.entities}
            left = {id: thing for id, thing in left.items() if not thing.ref}
        by_url = {thing.url: thing for thing in left.values()}
        old = [one for ref, one in reading.entities.items() if ref not in found and one.url not in created]
        for entity in sorted(old, key=lambda entity: entity.url not in renamed):
            if thing := by_url.pop(renamed.get(entity.url, entity.url), None):
                found[entity.ref] = thing
        # A renewed certificate keeps nothing but its name.
        by_label = grouped((thing.label, thing) for thing in by_url.values() if thing.label)
        for entity in old:
            if entity.ref not in found and len(namesakes := by_label.pop(_label(state, entity), [])) == 1:
                found[entity.ref] = namesakes[0]
        return found

    def update(
        self, reading: Reading, began: float, ended: float, renamed: Mapping[str, str], created: Collection[str]
    ) -> Iterator[RecordedServer | Thing | Name | Tie]:
        """The rows that the reading changes. What is not in sight counts as gone, and as new when it is back."""
        state, was = reading.state, self.match(reading, renamed, created)
        absent, since = (self._origin.read_at, ended) if self._origin else (0.0, 0.0)
        things: dict[str, Thing] = {}
        for ref, entity in reading.entities.items():
            if (old := was.get(ref)) is None:
                self._last_id += 1
                old = Thing(self._last_id, "", "", "", since, 0.0)
            own_ref = ref if state.server.ids == "database" else old.ref
            things[ref] = thing = old._replace(url=entity.url, label=_label(state, entity), ref=own_ref)
            if thing != old:
                yield from (thing, Name(thing.url, thing.id))
        keys = {(things[holder].id, relation, things[target].id) for holder, relation, target in reading.ties}
        for key in sorted(self.ties.keys() - keys):
            yield self.ties.pop(key)._replace(last=absent, until=ended)
        for key in sorted(keys - self.ties.keys()):
            yield self.ties.setdefault(key, Tie(*key, since, absent))
        kept = {thing.id: thing for thing in things.values()}
        yield from (thing._replace(until=ended) for id, thing in self.things.items() if id not in kept)
        self.things, self.urls = kept, {thing.url for thing in kept.values()}
        uuid = _uuid(state) or (self._origin.uuid if self._origin else "")
        self._origin = RecordedServer(1, state.server.name, uuid, state.server.fingerprint, began)
        yield self._origin


def _label(state: State, entity: Entity) -> str:
    return state.label(state.identities[entity.ref]) if entity.ref in state.identities else ""


class Matched:
    """A recording, as it bears on a state that may have been read later, or in another way."""

    def __init__(self, recording: Recording, context: Context) -> None:
        self._state = state = context.state
        require_same_server(recording, state)
        self._register, reading = Register(recording), reading_of(context)
        self._things = self._register.match(reading)
        entities = {thing.id: reading.entities[ref] for ref, thing in self._things.items()}
        self._named = grouped((name.url, entities[name.thing]) for name in recording.names if name.thing in entities)
        self._identified = grouped((one.identifier, ref) for ref, one in state.identities.items())
        self._labels: dict[str, str] = {}
        labels = {thing.id: thing.label for thing in recording.things if thing.label}
        for name in recording.names:
            if name.thing in labels and (address := parse_url(name.url)) and address.key:
                self._labels[address.key[-1]] = labels[name.thing]
                if name.thing in entities:
                    self._identified.setdefault(address.key[-1], []).append(entities[name.thing].ref)

    def since(self, entity: Entity) -> float | None:
        """None if the recording does not know it."""
        return self._things[entity.ref].since if entity.ref in self._things else None

    def tied_since(self, holder: Entity, relation: str, target: Entity) -> float | None:
        one, other = self._things.get(holder.ref), self._things.get(target.ref)
        tie = self._register.ties.get((one.id, relation, other.id)) if one and other else None
        return tie.since if tie else None

    def once_at(self, url: str) -> list[Entity]:
        """The entities that have had this canonical URL."""
        return self._named.get(url, [])

    def identities(self, identifier: str) -> list[Identity]:
        """Those that have or have had the identifier."""
        return [self._state.identities[ref] for ref in dict.fromkeys(self._identified.get(identifier, ()))]

    def label(self, protocol: str, identifier: str) -> str:
        """Also of one that is gone."""
        if protocol != "unix" and (found := self.identities(identifier)):
            return self._state.label(found[0])
        return self._labels.get(identifier) or f"{protocol}/{identifier}"
