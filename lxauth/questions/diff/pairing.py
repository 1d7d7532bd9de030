"""Makes two states comparable.

It decides which entity of the earlier state is which of the later. And since the two may have been read in different
ways, it takes what only one of them knows to hold for both.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from lxauth.state.address import parse_url
from lxauth.state.configs import Configs, DiskSizes
from lxauth.state.entity import Entity, is_raw_ref, raw_ref
from lxauth.state.inventory import EntityIndex, Inventory
from lxauth.state.principals import Grant, Group, Identity, IdpGroup
from lxauth.state.server import Caller, Server
from lxauth.state.state import State
from lxauth.state.types import GRANTABLE, TYPES

_TYPES_BY_RAW_PREFIX = {raw_ref(row.code, ""): row.name for row in TYPES.values() if row.code}


class Pairing(NamedTuple):
    """The outcome of matching an earlier state's entities with a later one's."""

    earlier: State
    """The earlier state, under the later one's IDs."""
    recreated: frozenset[str]
    """The refs of entities that have an old name and a new ID."""
    by_id: bool
    """Whether LXD's own IDs were compared. Only they tell renames and re-creations."""


def is_same_server(first: Server, second: Server) -> bool:
    """Return whether two readings are of one server: by its UUID if both show it, and else by its certificate."""
    first_uuid = (first.settings or {}).get("volatile.uuid")
    second_uuid = (second.settings or {}).get("volatile.uuid")
    if first_uuid and second_uuid:
        return first_uuid == second_uuid
    return first.fingerprint == second.fingerprint


def pair_entities(old: State, new: State) -> Pairing:
    """Match the old state's entities with the new one's: by ID where both have LXD's own, and otherwise by name.

    IDs of two kinds, or of two servers, are never compared.
    """
    by_id = old.server.ids == new.server.ids == "database" and is_same_server(old.server, new.server)
    refs_compare = by_id or old.server.ids == new.server.ids == "url"
    new_refs: dict[str, str] = {}
    for type in GRANTABLE - {"server"}:
        was, now = old.inventory[type], new.inventory[type]
        unmatched = {
            _matching_name(new, entity): entity for entity in now if not (refs_compare and entity.ref in was.by_ref)
        }
        for entity in was:
            if refs_compare and entity.ref in now.by_ref:
                continue
            if namesake := unmatched.pop(_matching_name(old, entity), None):
                new_refs[entity.ref] = namesake.ref
            elif not refs_compare:  # Its old ref may by chance be that of another entity in the new state.
                new_refs[entity.ref] = f"{type}:gone-{entity.id}"
    earlier = _with_refs_replaced(old, new_refs) if new_refs else old
    recreated = frozenset(new_refs.values()) if by_id else frozenset()
    return Pairing(earlier, recreated, by_id)


def _matching_name(state: State, entity: Entity) -> str:
    """Return the name by which an entity is matched across states: an identity's label, or else the URL.

    An identity that is made again has a new certificate, and so a new URL, but is the same person.
    """
    return state.label(state.identities[entity.ref]) if entity.ref in state.identities else entity.url


def _with_refs_replaced(state: State, new_refs: dict[str, str]) -> State:
    """Return the state with these refs replaced in all that it holds, and without dead grants."""

    def convert_ref(ref: str) -> str:
        """Return the ref that the entity has in the other state."""
        return new_refs.get(ref, ref)

    def convert_refs(refs: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(convert_ref, refs))

    def convert_entity(entity: Entity) -> Entity:
        """Return the entity, and its ancestors, under their refs in the other state."""
        parent = convert_entity(entity.parent) if entity.parent else None
        if entity.ref not in new_refs and parent is entity.parent:
            return entity
        return entity._replace(ref=convert_ref(entity.ref), parent=parent)

    def convert_identity(identity: Identity) -> Identity:
        """Return the identity with the other state's refs for itself, its groups and its projects."""
        return identity._replace(
            entity=convert_entity(identity.entity),
            groups=convert_refs(identity.groups),
            projects=convert_refs(identity.projects),
            mapped_groups=None if identity.mapped_groups is None else convert_refs(identity.mapped_groups),
        )

    def convert_group(group: Group) -> Group:
        """Return the group with the other state's refs, and without its grants on entities that are gone."""
        live = (grant for grant in group.grants if is_raw_ref(grant.ref) or state.inventory.get(grant.ref))
        grants = tuple(Grant(grant.entitlement, convert_ref(grant.ref)) for grant in live)
        return group._replace(entity=convert_entity(group.entity), grants=grants)

    def convert_idp_group(idp_group: IdpGroup) -> IdpGroup:
        """Return the IdP group with the other state's refs for itself and its groups."""
        return IdpGroup(convert_entity(idp_group.entity), convert_refs(idp_group.groups))

    def convert_profiles() -> dict[str, tuple[str, ...]]:
        """Return each instance's profiles under the other state's refs."""
        return {convert_ref(ref): convert_refs(profiles) for ref, profiles in configs.profiles.items()}

    indexes = {type: EntityIndex(map(convert_entity, index)) for type, index in state.inventory.indexes.items()}
    configs, sizes = state.configs(), state.known_disk_sizes
    own_configs = {convert_ref(ref): config for ref, config in configs.own.items()}
    if sizes:
        sizes = DiskSizes({convert_ref(ref): size for ref, size in sizes.volumes.items()}, sizes.pool_drivers)
    return replace(
        state,
        inventory=Inventory(indexes, state.inventory.known_by_url),
        identities={identity.entity.ref: identity for identity in map(convert_identity, state.identities.values())},
        groups={group.entity.ref: group for group in map(convert_group, state.groups.values())},
        idp_groups={group.entity.ref: group for group in map(convert_idp_group, state.idp_groups.values())},
        public_images=frozenset(map(convert_ref, state.public_images or ())),
        known_configs=Configs(own_configs, frozenset(convert_refs(configs.virtual_machines)), convert_profiles),
        known_disk_sizes=sizes,
    )


def completed_from(state: State, counterpart: State) -> State:
    """Return the state with no caller, and with the facts that it lacks taken from the state it is compared with.

    Those are the server's CA, tokens, IdP groups, and the types of raw grants.
    """
    server = state.server
    if server.authority is None and server.ids == "url":
        server = replace(server, authority=counterpart.server.authority)
    identities = {
        ref: _completed_identity(identity, counterpart.identities.get(ref), state)
        for ref, identity in state.identities.items()
    }
    groups = state.groups
    if state.has_raw_grants:
        groups = {ref: _with_raw_grants_resolved(group, counterpart) for ref, group in groups.items()}
    return replace(state, server=server, caller=Caller(), identities=identities, groups=groups)


def _completed_identity(identity: Identity, counterpart: Identity | None, state: State) -> Identity:
    """Return the identity with its token and IdP groups, where they are unknown, as the other state has them."""
    if counterpart is None or counterpart == identity:
        return identity
    if identity.has_token is None and identity.token_expiry is None and identity.kind == counterpart.kind:
        identity = identity._replace(has_token=counterpart.has_token)
    if identity.idp_groups is not None or identity.mapped_groups is not None:
        return identity
    mapped = counterpart.mapped_groups
    if mapped:
        mapped = tuple(ref for ref in mapped if ref in state.groups)
    return identity._replace(idp_groups=counterpart.idp_groups, mapped_groups=mapped)


def _with_raw_grants_resolved(group: Group, counterpart: State) -> Group:
    """Return the group with each raw grant put on the entity that it names in the other state, if there is one.

    An earlier lxauth may have saved a grant raw, on a type that this one knows.
    """

    def resolve(ref: str) -> str:
        """Return the ordinary ref of the entity that a raw ref names, if this state knows it, or else the ref."""
        if not is_raw_ref(ref):
            return ref
        prefix, _, id_or_url = ref.partition(":")
        if type := _TYPES_BY_RAW_PREFIX.get(f"{prefix}:"):
            entity = counterpart.inventory.get(f"{type}:{id_or_url}")
        else:
            address = parse_url(id_or_url)
            entity = counterpart.inventory.at(address) if address else None
        return entity.ref if entity else ref

    return group._replace(grants=tuple(Grant(entitlement, resolve(ref)) for entitlement, ref in group.grants))
