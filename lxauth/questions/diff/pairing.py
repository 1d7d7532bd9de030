"""Decides which entity of an earlier state is which of a later one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from lxauth.state.entity import Entity, is_raw_ref
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Grant, Group, IdpGroup
from lxauth.state.server import Server
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES


class Pairing(NamedTuple):
    earlier: State
    """The earlier state, under the later one's IDs."""
    recreated: frozenset[str]
    """The refs of entities that have an old name and a new ID."""
    by_id: bool


def is_same_server(one: Server, other: Server) -> bool:
    uuids = [(server.settings or {}).get("volatile.uuid") for server in (one, other)]
    return uuids[0] == uuids[1] if all(uuids) else one.fingerprint == other.fingerprint


def paired(old: State, new: State) -> Pairing:
    """By ID where both have LXD's own, and by name for the rest. IDs of two kinds or servers are never compared."""
    by_id = old.server.ids == new.server.ids == "database" and is_same_server(old.server, new.server)
    comparable = by_id or old.server.ids == new.server.ids == "url"
    refs: dict[str, str] = {}
    for type in GRANTABLE - {"server"}:
        was, now = old.inventory[type], new.inventory[type]
        appeared = {_name(new, e): e for e in now if not (comparable and e.ref in was.by_ref)}
        for entity in (e for e in was if not (comparable and e.ref in now.by_ref)):
            heir = appeared.pop(_name(old, entity), None)
            if heir or not comparable:
                refs[entity.ref] = heir.ref if heir else f"{type}:gone-{entity.id}"
    return Pairing(_rekeyed(old, refs) if refs else old, frozenset(refs.values() if by_id else ()), by_id)


def _name(state: State, entity: Entity) -> str:
    """An identity that is made again has a new certificate, but is the same person."""
    return state.label(state.identities[entity.ref]) if entity.ref in state.identities else entity.url


def _rekeyed(state: State, refs: dict[str, str]) -> State:
    def ref_of(ref: str) -> str:
        return refs.get(ref, ref)

    def moved(entity: Entity) -> Entity:
        parent = entity.parent and moved(entity.parent)
        if entity.ref not in refs and parent is entity.parent:
            return entity
        return entity._replace(ref=ref_of(entity.ref), parent=parent)

    def refs_of(old_refs: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(ref_of, old_refs))

    def grants(group: Group) -> tuple[Grant, ...]:
        live = (one for one in group.grants if is_raw_ref(one.ref) or state.inventory.get(one.ref))
        return tuple(Grant(one.entitlement, ref_of(one.ref)) for one in live)

    indexes = {type: EntityIndex(map(moved, state.inventory[type])) for type in TYPES if type in GRANTABLE}
    identities = (
        one._replace(
            entity=moved(one.entity),
            groups=refs_of(one.groups),
            projects=refs_of(one.projects),
            mapped_groups=one.mapped_groups and refs_of(one.mapped_groups),
        )
        for one in state.identities.values()
    )
    groups = (one._replace(entity=moved(one.entity), grants=grants(one)) for one in state.groups.values())
    idp_groups = (IdpGroup(moved(one.entity), refs_of(one.groups)) for one in state.idp_groups.values())
    return replace(
        state,
        inventory=Inventory(indexes, state.inventory.known_by_url),
        identities={one.entity.ref: one for one in identities},
        groups={one.entity.ref: one for one in groups},
        idp_groups={one.entity.ref: one for one in idp_groups},
        public_images=frozenset(map(ref_of, state.public_images or ())),
    )
